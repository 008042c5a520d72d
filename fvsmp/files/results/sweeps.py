"""The HDF5 table of a sweep: one flat group, with the parameters as coordinates.

Points need not agree: a time may be a parameter, and a curve's length may change. So the points are
read twice, first to find the `SweepLayout` and then to fill it, a block at a time.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import h5py
import numpy as np

from fvsmp.asked import measure_keys
from fvsmp.files.atomic import PathLike
from fvsmp.files.results import hdf5
from fvsmp.files.results.tables import Flat
from fvsmp.frames import free_name
from fvsmp.measures.arguments import AXES
from fvsmp.piecewise import Array

FORMAT, FORMAT_VERSION = "fvsmp-sweep", 1
_BLOCK = 2**16
"""Values held in memory at once."""


@dataclass
class _MeasureColumn:
    """One measure over all points. `moving` names the arguments that differ between points."""

    first: Flat
    size: int
    curve: bool
    moving: set[str] = field(default_factory=set)
    warnings: int = 0
    warning: str = ""


class SweepLayout:
    """The measures that occur in a sweep, by their key."""

    def __init__(self) -> None:
        self.columns: dict[str, _MeasureColumn] = {}

    def add(self, flats: Sequence[Flat]) -> None:
        """Take account of one point."""
        for key, flat in zip(measure_keys(flat.measure for flat in flats), flats, strict=True):
            size = flat.numbers.shape[1]
            if (column := self.columns.get(key)) is None:
                self.columns[key] = column = _MeasureColumn(flat, size, bool(flat.shape))
            column.warnings, column.warning = column.warnings + bool(flat.note), column.warning or flat.note
            column.size, column.curve = max(column.size, size), column.curve or bool(flat.shape)
            first = column.first
            if flat.along != first.along or flat.numbers[:-2].tobytes() != first.numbers[:-2].tobytes():
                now, before = flat.given, first.given
                column.moving.update(
                    n for n in now | before if not np.array_equal(now.get(n, ()), before.get(n, ()))
                )

    @property
    def along(self) -> list[str]:
        """The arguments that need a column in the CSV table."""
        used = {"t"}.union(*({*column.first.along, *column.moving} for column in self.columns.values()))
        return [name for name in AXES if name in used]


def write_sweep(
    path: PathLike,
    axes: Mapping[str, Sequence[float]],
    layout: SweepLayout,
    points: Iterable[Sequence[Flat] | None],
    about: Mapping[str, Any],
) -> dict[str, tuple[str, str]]:
    """Write the table, and return the names of each measure's values and errors in it.

    `points` come in the grid's order, with None for one that failed.
    """
    with hdf5.writing(path, FORMAT, FORMAT_VERSION) as (file, check):
        hdf5.describe(file, **about)
        table = _SweepTable(file, axes)
        failed = table.variable("failed", [], np.int8)
        datasets = {key: table.measure(key, column) for key, column in layout.columns.items()}
        width = sum(column.size for column in layout.columns.values())
        remaining = iter(points)
        for where, shape in _blocks(failed.shape, max(1, _BLOCK // (width + 64))):
            check()
            block = [_by_key(point) for point in islice(remaining, math.prod(shape))]
            failed[where] = np.reshape([point is None for point in block], shape)
            for key, column in layout.columns.items():
                arrays = _gather([point and point.get(key) for point in block], column)
                for part, dataset in datasets[key].items():
                    dataset[where] = arrays[part].reshape(shape + dataset.shape[failed.ndim :])
        return {key: (parts["value"].name, parts["error"].name) for key, parts in datasets.items()}


def _by_key(point: Sequence[Flat] | None) -> dict[str, Flat] | None:
    return None if point is None else dict(zip(measure_keys(f.measure for f in point), point, strict=True))


def _gather(flats: Sequence[Any], column: _MeasureColumn) -> dict[str, Array]:
    """One measure's arrays for a block of points, with NaN where a point has no value."""
    arrays = {part: np.full((len(flats), column.size), np.nan) for part in ("value", "error", *column.moving)}
    converged = np.zeros(len(flats))
    for row, flat in enumerate(flats):
        if flat:
            converged[row] = flat.converged
            for part, numbers in zip([*flat.along, "value", "error"], flat.numbers, strict=True):
                if part in arrays:
                    arrays[part][row, : len(numbers)] = numbers
    return arrays | {"converged": converged}


def _blocks(shape: tuple[int, ...], most: int) -> Iterator[tuple[tuple[Any, ...], tuple[int, ...]]]:
    """Boxes of at most `most` points that tile the grid in its order, each as an index and a shape."""
    cut = next(axis for axis in range(len(shape)) if math.prod(shape[axis + 1 :]) <= most)
    inner = shape[cut + 1 :]
    stride = most // math.prod(inner)
    for outer in np.ndindex(shape[:cut]):
        for start in range(0, shape[cut], stride):
            stop = min(start + stride, shape[cut])
            yield (*outer, slice(start, stop)), (stop - start, *inner)


class _SweepTable:
    """Makes the datasets. A parameter keeps its name, and whatever else wants that name gets a number."""

    def __init__(self, file: h5py.File, axes: Mapping[str, Sequence[float]]) -> None:
        self._file = file
        self._axes = [hdf5.scale(file, self._free(name), values) for name, values in axes.items()]
        self._curves: dict[tuple[str, bytes], h5py.Dataset] = {}

    def _free(self, name: str) -> str:
        return free_name(name.replace("/", "_").replace("\0", "_").lstrip(".") or "_", self._file)

    def variable(self, name: str, curve: list[h5py.Dataset], dtype: Any = float) -> h5py.Dataset:
        return hdf5.streamed(self._file, self._free(name), self._axes + curve, dtype)

    def measure(self, key: str, column: _MeasureColumn) -> dict[str, h5py.Dataset]:
        steady = {n: values for n, values in column.first.given.items() if n not in column.moving}
        constant = {name: values[0] for name, values in steady.items() if len(set(values)) == 1}
        curve = [self._curve(steady, constant, column.size)] if column.curve else []
        value = self.variable(key, curve)
        hdf5.describe(value, measure=column.first.measure, arguments=column.first.arguments, **constant)
        hdf5.describe(value, unit=column.first.unit or None)
        key = value.name.removeprefix("/")
        parts = {part: self.variable(f"{key}_{part}", curve) for part in ("error", *sorted(column.moving))}
        for name in [name for name in steady if name not in constant][1:]:
            hdf5.variable(self._file, self._free(f"{key}_{name}"), steady[name], curve)
        hdf5.describe(parts["error"], unit=column.first.unit or None)
        hdf5.describe(self._file, time_unit=column.first.time_unit)
        return {"value": value, **parts, "converged": self.variable(f"{key}_converged", [], np.int8)}

    def _curve(self, steady: Mapping[str, Array], constant: Mapping[str, float], size: int) -> h5py.Dataset:
        """The axis of a curve: its times where all points agree on them, and otherwise positions."""
        labels = [(name, values) for name, values in steady.items() if name not in constant or size == 1]
        name, values = labels[0] if labels else ("position", np.arange(size))
        if (name, values.tobytes()) not in self._curves:
            self._curves[name, values.tobytes()] = hdf5.scale(self._file, self._free(name), values)
        return self._curves[name, values.tobytes()]


def mapped(path: PathLike, names: Iterable[str]) -> list[Array]:
    """Datasets as arrays that are read as they are used, and outlast a replacement of the file."""
    with hdf5.reading(path, FORMAT, FORMAT_VERSION) as file:
        places = [(file[name].id.get_offset(), file[name].shape) for name in names]
    return [np.asarray(np.memmap(path, float, "c", offset, shape)) for offset, shape in places]
