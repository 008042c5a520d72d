"""Replace a file in one step, so that its name never stands for half a file."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from fvsmp.errors import InputError

PathLike = str | os.PathLike[str]

_PREFIX = ".fvsmp-unfinished-"
_ABANDONED_AFTER = 24 * 3600
_unfinished: set[Path] = set()


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Give a temporary path to write to, which takes the place of `path` if the block ends well.

    Missing folders are made. The temporary path keeps the suffix, from which writers infer a format.
    """
    if _is_stream(path):
        yield Path(path)
        return
    temporary = _begin(path)
    try:
        yield temporary
        with open(temporary, "rb+") as written:
            os.fsync(written.fileno())
        target = os.path.realpath(path)
        with suppress(OSError):
            os.chmod(temporary, os.stat(target).st_mode)
        os.replace(temporary, target)
    except OSError as problem:
        if problem.errno is None:
            raise
        raise OSError(problem.errno, f"cannot write {path}: {os.strerror(problem.errno)}") from None
    finally:
        _discard(temporary)


def check_writable(path: PathLike) -> None:
    """Refuse a path that cannot be written, before any long work is done for it."""
    if not _is_stream(path):
        _discard(_begin(path))


def discard_unfinished() -> None:
    """Remove this process's temporary files, ahead of an exit that runs no `finally`."""
    for temporary in list(_unfinished):
        _discard(temporary)


def _is_stream(path: PathLike) -> bool:
    """A pipe or a device is written to, and never replaced."""
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def _begin(path: PathLike) -> Path:
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f"{_PREFIX}{os.urandom(8).hex()}{Path(path).suffix}")
    try:
        if target.is_dir():
            raise InputError(f"cannot write {path}: it is a folder")
        target.parent.mkdir(parents=True, exist_ok=True)
        _unfinished.add(temporary)
        temporary.touch(exist_ok=False)
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"cannot write {path}: {Path(path).parent} is not a folder") from None
    except OSError as problem:
        raise InputError(f"cannot write {path}: {problem.strerror}; choose another place") from None
    _clear_abandoned(target.parent)
    return temporary


def _discard(temporary: Path) -> None:
    with suppress(OSError):
        temporary.unlink()
    _unfinished.discard(temporary)


@cache
def _clear_abandoned(folder: Path) -> None:
    """Remove what killed processes left behind. A recent file may belong to one that still runs."""
    for leftover in folder.glob(f"{_PREFIX}*"):
        with suppress(OSError):
            if time.time() - leftover.stat().st_mtime > _ABANDONED_AFTER:
                leftover.unlink()
