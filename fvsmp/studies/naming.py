"""Find the cases in folders, and name their result files so that no two cases share one."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path

from fvsmp.errors import InputError
from fvsmp.files.atomic import PathLike
from fvsmp.files.results import hdf5

_DEFINES_CASE = re.compile(rb"^(\xef\xbb\xbf)?(def\s+case\b|case\s*[:=])", re.MULTILINE)


def find_cases(paths: Iterable[PathLike]) -> list[Path]:
    """The files among `paths`, and the cases in and below its folders. Each comes once."""
    found: dict[str, Path] = {}
    for path in map(Path, paths):
        cases = list(_cases_below(path)) if path.is_dir() else [path]
        if not cases:
            raise InputError(
                f"{path}: this folder holds no case (a .toml file, or a .py file that defines `case`)"
            )
        for case in cases:
            found.setdefault(os.path.realpath(case), case)
    if not found:
        raise InputError("no case was given")
    return list(found.values())


def _cases_below(top: Path) -> Iterator[Path]:
    for folder, folders, names in os.walk(top):
        if "pyvenv.cfg" in names:
            folders.clear()
            continue
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        yield from filter(_is_case, (Path(folder, name) for name in sorted(names)))


def _is_case(path: Path) -> bool:
    """A folder's other programs must not be run, so a Python file has to show that it is a case."""
    if path.name.startswith(".") or path.name == "pyproject.toml":
        return False
    if path.suffix.lower() == ".py":
        with suppress(OSError):
            return bool(_DEFINES_CASE.search(path.read_bytes()))
    return path.suffix.lower() in (".toml", ".py")


def result_names(cases: Sequence[Path], out: Path, ending: str = ".h5") -> list[str]:
    """For each case a name, such that `out / (name + ending)` is no other case's result.

    It is the file's stem where that is free, and otherwise takes in the folder, the suffix or a
    number. Names differ in more than letter case, which some file systems ignore.
    """
    stems = Counter(case.stem.casefold() for case in cases)
    taken = {stem for stem, times in stems.items() if times > 1}
    names = []
    for case in cases:
        for name in _candidates(case):
            anothers_stem = name != case.stem and name.casefold() in stems
            if not (name.casefold() in taken or anothers_stem or _is_anothers(out / f"{name}{ending}", case)):
                break
        taken.add(name.casefold())
        names.append(name)
    return names


def _candidates(case: Path) -> Iterator[str]:
    stem, folder = case.stem, Path(os.path.abspath(case)).parent.name
    yield stem
    if any(case.with_suffix(other).exists() for other in {".toml", ".py"} - {case.suffix} if case.name):
        stem = f"{stem}-{case.suffix[1:]}"
        yield stem
    yield f"{folder}-{stem}"
    yield from (f"{folder}-{stem}-{number}" for number in count(2))


def origin(case: Path, out: Path) -> str:
    """The case's path as seen from `out`, which stays true when a whole project is moved."""
    try:
        return Path(os.path.relpath(os.path.realpath(case), os.path.realpath(out))).as_posix()
    except ValueError:  # on another drive
        return os.path.realpath(case)


def _is_anothers(result: Path, case: Path) -> bool:
    """Whether `result` was made from another case file, which still exists."""
    try:
        with hdf5.opened(result) as file:
            return not os.path.samefile(result.parent / file.attrs["origin"], case)
    except (OSError, KeyError, TypeError, ValueError, RuntimeError):
        return False
