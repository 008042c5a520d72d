"""HDF5 in the form that netCDF readers, and so xarray, open as it is.

They want a dimension scale on every axis, variable-length UTF-8 text, flat attributes, no booleans,
and no filter but gzip. A dataset's unit is its attribute `unit`: under `units`, xarray would turn a number of
"days" into a timedelta.
"""

import json
import math
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import h5py
import numpy as np

from fvsmp.errors import InputError
from fvsmp.files.atomic import PathLike, replacing
from fvsmp.files.results.seal import is_broken, seal
from fvsmp.files.results.shield import shielded
from fvsmp.progress import step
from fvsmp.version import __version__

Check = Callable[[], None]
"""Raises a full disk or a Ctrl-C, which otherwise wait until the file is closed."""

_COMPRESS_FROM = 4096
"""Values in a dataset. Below this, the index of its chunks takes more room than gzip saves."""
_GZIP = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
_SIGNATURE = b"\x89HDF\r\n\x1a\n"


@contextmanager
def writing(path: PathLike, kind: str, version: int) -> Iterator[tuple[h5py.File, Check]]:
    """A new file of the format `kind`, which replaces `path` once it is whole, and its `Check`."""
    with step(f"writing {path}"), replacing(path) as temporary:
        with shielded(temporary) as shield, h5py.File(shield, "w") as file:
            describe(file, format=kind, format_version=version, program_version=__version__)
            yield file, shield.check
        seal(temporary)


@contextmanager
def opened(path: PathLike) -> Iterator[h5py.File]:
    """Any HDF5 file, to read. Opened by name, it would clash with this process's other handles on it."""
    with open(path, "rb") as raw:
        if is_broken(raw):
            raise ValueError("its checksum does not match")
        with h5py.File(raw, "r") as file:
            yield file


@contextmanager
def reading(path: PathLike, kind: str, version: int) -> Iterator[h5py.File]:
    """An existing file of the format `kind`. Whatever is wrong with it becomes an `InputError`."""
    try:
        with open(path, "rb") as raw:
            start = raw.read(len(_SIGNATURE))
    except OSError as problem:
        raise InputError(f"{path}: {problem.strerror}") from None
    if not _SIGNATURE.startswith(start):
        raise InputError(f"{path}: not a result file, since it is not HDF5. `fvsmp run CASE` writes one")
    try:
        with step(f"reading {path}"), opened(path) as file:
            _check_format(file, path, kind, version)
            yield file
    except InputError:
        raise
    except (OSError, RuntimeError, LookupError, TypeError, ValueError, AttributeError) as problem:
        cut = "truncated" in str(problem) or os.path.getsize(path) < 512
        state = "truncated" if cut else f"damaged ({problem!s:.120})"
        raise InputError(f"{path}: the file is {state}; copy it again, or run the case again") from None


def _check_format(file: h5py.File, path: PathLike, kind: str, version: int) -> None:
    found = str(file.attrs.get("format"))
    if found == "fvsmp-sweep" != kind:
        raise InputError(
            f"{path}: this is the table of a sweep, not one case's result; "
            "open it with xarray or fvsmp inspect"
        )
    if found != kind:
        raise InputError(f"{path}: an HDF5 file, but not a result file of fvsmp")
    if (written := int(file.attrs["format_version"])) > version:
        raise InputError(
            f"{path}: format version {written} is newer than this release reads (up to {version}); "
            "upgrade fvsmp"
        )


def describe(node: h5py.HLObject, **attributes: Any) -> None:
    """Set attributes. Those that are None are left out."""
    for name, value in attributes.items():
        if isinstance(value, str):
            node.attrs[name] = _storable(value)
        elif value is not None:
            node.attrs[name] = np.int8(value) if isinstance(value, (bool, np.bool_)) else value


def scale(group: h5py.Group, name: str, values: Any) -> h5py.Dataset:
    """A dataset that labels an axis."""
    dataset = _create(group, name, values)
    dataset.make_scale(name)
    return dataset


def dimension(group: h5py.Group, name: str, size: int) -> h5py.Dataset:
    """A scale without labels, which takes no room. netCDF knows one by this very sentence."""
    dataset = group.create_dataset(name, (size,), np.int8)
    dataset.make_scale(f"This is a netCDF dimension but not a netCDF variable.{size:10d}")
    return dataset


def variable(group: h5py.Group, name: str, values: Any, axes: Sequence[h5py.Dataset] = ()) -> h5py.Dataset:
    """A dataset along the scales `axes`."""
    return attach(_create(group, name, values), axes)


def compressed(group: h5py.Group, name: str, values: Any, axes: Sequence[h5py.Dataset]) -> h5py.Dataset:
    """The same, compressed whatever its size: for values of which many are 0."""
    return attach(group.create_dataset(name, data=values, **_GZIP), axes)


def streamed(
    group: h5py.Group,
    name: str,
    axes: Sequence[h5py.Dataset],
    dtype: Any = float,
    chunks: tuple[int, ...] | None = None,
) -> h5py.Dataset:
    """An empty dataset along the scales `axes`. It is compressed if it will be filled in whole `chunks`."""
    shape = tuple(len(axis) for axis in axes)
    options = {"chunks": chunks, **_GZIP} if chunks and math.prod(shape) >= _COMPRESS_FROM else {}
    return attach(group.create_dataset(name, shape, dtype, **options), axes)


def widening(group: h5py.Group, name: str, height: int, chunks: tuple[int, int]) -> h5py.Dataset:
    """A table of zeros, one column wide, that can be given more columns."""
    return group.create_dataset(name, (height, 1), float, maxshape=(height, None), chunks=chunks, **_GZIP)


def attach(dataset: h5py.Dataset, axes: Sequence[h5py.Dataset]) -> h5py.Dataset:
    """Put `dataset` along the scales `axes`."""
    for number, axis in enumerate(axes):
        h5py.h5ds.attach_scale(dataset.id, axis.id, number)
    return dataset


def _create(group: h5py.Group, name: str, values: Any) -> h5py.Dataset:
    if isinstance(values, (list, tuple)) and values and isinstance(values[0], str):
        return group.create_dataset(name, data=list(map(_storable, values)), dtype=h5py.string_dtype())
    data = np.asarray(values)
    return group.create_dataset(name, data=data, **(_GZIP if data.size >= _COMPRESS_FROM else {}))


def _storable(text: str) -> str:
    """HDF5 text ends at a NUL, and a file's name need not be valid Unicode."""
    return text.replace("\0", "\ufffd").encode(errors="backslashreplace").decode()


def case_units(file: h5py.File) -> dict[str, str]:
    """The `units` of its case, which an attribute holds as JSON."""
    return dict(json.loads(file.attrs.get("units", "{}")))
