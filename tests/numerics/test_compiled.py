import errno

import numba
import pytest
from numba.core import caching

from napari_ttm.numerics import compiled


def double(x):
    return 2 * x


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    compiled._note_once.cache_clear()


def test_a_full_disk_costs_only_the_cache(monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(caching.IndexDataCacheFile, "_open_for_write", full)
    with pytest.warns(RuntimeWarning, match="NUMBA_CACHE_DIR"):
        assert compiled.compiled(double)(2) == 4


def test_a_damaged_cache_is_written_anew(tmp_path):
    compiled.compiled(double)(2)
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(index.read_bytes()[:30])
    assert compiled.compiled(double)(2) == 4
    again = compiled.compiled(double)
    assert again(2) == 4 and again.stats.cache_hits
