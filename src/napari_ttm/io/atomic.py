"""Write a file whole or not at all, and explain what the file system refuses."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import TypeVar

from napari_ttm.errors import InputError

PathLike = str | os.PathLike[str]
_Content = TypeVar("_Content")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn the system's errors while reading `path` into InputError."""
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{path} does not exist; check the path.") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder; choose a file.") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be read ({error.strerror or error}); check that the file is "
            "whole and that you may read it."
        ) from error


def remembered(read: Callable[[Path], _Content]) -> Callable[[Path], _Content]:
    """Read a file that many tomograms share only once, unless it changes."""
    cached = lru_cache(maxsize=8)(lambda path, *_: read(path))
    return lambda path: cached(path.absolute(), path.stat().st_mtime_ns, path.stat().st_size)


def files_in(folder: Path, pattern: str) -> list[Path]:
    """Sorted matches of a glob, without the ._ files that macOS leaves on other disks."""
    return sorted(path for path in folder.glob(pattern) if not path.name.startswith("._"))


@contextmanager
def atomic_write(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path, which replaces `path` once the block has succeeded."""
    target = Path(path).resolve()
    with _temporary_beside(target) as temporary:
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        try:
            temporary.replace(target)
        except PermissionError as error:  # Windows keeps a file that is open or mapped
            raise InputError(
                f"{target} cannot be replaced ({error.strerror}); close it in napari or any "
                "other program that has it open, or choose another name.",
                "output",
            ) from error


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 atomically."""
    with atomic_write(path) as temporary:
        temporary.write_bytes(text.encode(errors="replace"))


def make_folder(path: Path) -> None:
    """Make a folder for results, and its parents."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"The folder {path} cannot be made ({error.strerror}); choose another.", "output"
        ) from error


def check_writable(path: PathLike, inputs: Iterable[PathLike | None] = ()) -> None:
    """Raise InputError unless `path` can be written without harm to any of `inputs`."""
    target = Path(path)
    with _temporary_beside(target.resolve()) as temporary:
        if target.is_dir():
            raise InputError(f"{target} is a folder; give a file name.", "output")
        for source in inputs:
            if source and target.exists() and Path(source).exists() and target.samefile(source):
                raise InputError(f"{target} is an input; choose another output name.", "output")
        temporary.write_bytes(b"\0")


@contextmanager
def _temporary_beside(target: Path) -> Iterator[Path]:
    temporary = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        yield temporary
    except OSError as error:
        raise InputError(
            f"{target} cannot be written ({error.strerror or error}); choose a folder "
            "that exists, has room and may be written to.",
            "output",
        ) from error
    finally:
        with suppress(OSError):
            temporary.unlink()
