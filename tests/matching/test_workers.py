"""What threads share: the limit on BLAS, but not each other's warnings."""

from concurrent.futures import ThreadPoolExecutor

import numpy  # noqa: F401 (loads BLAS)
import pytest
from threadpoolctl import threadpool_info

from napari_ttm.errors import InputWarning, held_warnings, warn
from napari_ttm.matching.workers import Workers, single_threaded_blas


def blas_threads():
    return [own["num_threads"] for own in threadpool_info() if own["user_api"] == "blas"]


def test_blas_is_limited_from_any_thread_and_restored_by_the_last():
    before = blas_threads()
    with single_threaded_blas():
        assert set(blas_threads()) == {1}
    with ThreadPoolExecutor(1) as pool:
        theirs = single_threaded_blas()
        pool.submit(theirs.__enter__).result()
        assert set(blas_threads()) == {1}
        with single_threaded_blas():
            pool.submit(theirs.__exit__, None, None, None).result()
            assert set(blas_threads()) == {1}
        assert blas_threads() == before


def test_held_warnings_are_those_of_the_block_and_its_workers():
    with held_warnings() as held, Workers(1) as workers, ThreadPoolExecutor(1) as stranger:
        list(workers.each(warn, ["a task's"]))
        with pytest.warns(InputWarning, match="another's"):
            stranger.submit(warn, "another's").result()
    assert held == ["a task's"]
