"""The HDF5 table of a sweep, read back."""

import json
from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from typing import Any, NamedTuple

import h5py
import numpy as np

from fvsmp.errors import counted
from fvsmp.files.atomic import PathLike
from fvsmp.files.results import hdf5
from fvsmp.files.results.sweeps import FORMAT, FORMAT_VERSION, mapped
from fvsmp.frames import Columns, Labelled, Variable, free_name, in_unit, parameter_heading, stacked
from fvsmp.measures.arguments import AXES
from fvsmp.piecewise import Array


class SweptMeasure(NamedTuple):
    """`values` and `errors` are [point, value], in the grid's order. `converged` is by the point."""

    name: str
    arguments: str
    values: Array
    errors: Array
    converged: Array
    moves: bool
    """Whether its times differ between the points."""
    unit: str

    @property
    def is_curve(self) -> bool:
        return self.values.shape[1] > 1

    def last(self, points: Array | slice = slice(None)) -> tuple[Array, Array]:
        """At these points, the last value that is defined, and its error."""
        values, errors = self.values[points], self.errors[points]
        last = values.shape[1] - 1 - np.argmax(~np.isnan(values[:, ::-1]), axis=1)
        return values[np.arange(len(values)), last], errors[np.arange(len(values)), last]


class StoredSweep(NamedTuple):
    """`failed` is shaped like the grid."""

    name: str
    text: str
    axes: Mapping[str, Array]
    measures: Mapping[str, SweptMeasure]
    failed: Array
    version: str
    fixed: Mapping[str, Any]
    """The parameters that were set to one value."""
    units: Mapping[str, str]
    """Those that its case names."""

    def shortfalls(self) -> Iterator[str]:
        if failed := int(self.failed.sum()):
            yield f"{counted(failed, 'point')} could not be solved; the CSV table has each cause"
        for key, own in self.measures.items():
            if short := int((~own.converged & ~self.failed.ravel()).sum()):
                yield f"{key} did not converge at {counted(short, 'point')}"

    def point(self, row: int) -> dict[str, float]:
        places = np.unravel_index(row, self.failed.shape)
        return {name: float(axis[k]) for (name, axis), k in zip(self.axes.items(), places, strict=True)}


def is_sweep(path: PathLike) -> bool:
    """Whatever is wrong with a file is left for its reader to say."""
    try:
        with open(path, "rb") as raw, h5py.File(raw, "r") as file:
            return file.attrs.get("format") == FORMAT
    except (OSError, RuntimeError, LookupError, TypeError, ValueError):
        return False


def read_sweep(path: PathLike) -> StoredSweep:
    with hdf5.reading(path, FORMAT, FORMAT_VERSION) as file:
        failed = _part(file, "failed")
        axes = {own[0].name.removeprefix("/"): own[0][()] for own in failed.dims}
        # Measures are written in the case's order.
        keys = sorted(
            (key for key in file if "measure" in file[key].attrs), key=lambda key: file[key].id.get_offset()
        )
        about = {key: (file[key].attrs["measure"], file[key].attrs["arguments"]) for key in keys}
        errors = [_part(file, f"{key}_error").name for key in keys]
        converged = [_part(file, f"{key}_converged")[()].ravel() != 0 for key in keys]
        moves = [f"{key}_t" in file and file[f"{key}_t"].shape == file[key].shape for key in keys]
        units = [file[key].attrs.get("unit", "") for key in keys]
        of_file, failed = dict(file.attrs), failed[()] != 0
        fixed, of_case = dict(json.loads(of_file["set"])), hdf5.case_units(file)
    arrays = [own.reshape(failed.size, -1) for own in mapped(path, [*keys, *errors])]
    measures = {
        key: SweptMeasure(*about[key], arrays[k], arrays[len(keys) + k], converged[k], moves[k], units[k])
        for k, key in enumerate(keys)
    }
    return StoredSweep(
        of_file["name"], of_file["case"], axes, measures, failed, of_file["program_version"], fixed, of_case
    )


def _part(file: h5py.File, name: str) -> h5py.Dataset:
    """It has a number if a parameter has its name."""
    candidates = (file[name if number == 1 else f"{name}_{number}"] for number in count(1))
    return next(own for own in candidates if not own.is_scale)


def labelled_sweep(path: PathLike) -> Labelled:
    """The whole file. Its large arrays are read as they are used."""
    with hdf5.reading(path, FORMAT, FORMAT_VERSION) as file:
        large = [
            name
            for name, own in file.items()
            if own.dtype == float and own.id.get_offset() and not own.is_scale
        ]
        arrays = dict(zip(large, mapped(path, large), strict=True))
        coordinates, variables, of_case = {}, {}, hdf5.case_units(file)
        for name, own in sorted(file.items(), key=lambda pair: pair[1].id.get_offset() or 0):  # as written
            values = arrays[name] if name in arrays else own[()]
            if own.dtype == np.int8:  # as which the file holds booleans
                values = values != 0
            if own.is_scale:
                coordinates[name] = Variable((name,), values, in_unit(of_case.get(name, "")))
                continue
            about = {key: given for key, given in own.attrs.items() if key not in ("DIMENSION_LIST", "unit")}
            about |= in_unit(own.attrs.get("unit", ""))
            variables[name] = Variable(
                tuple(axis[0].name.removeprefix("/") for axis in own.dims), values, about
            )
    return Labelled(coordinates, variables)


def tidy_sweep(table: Labelled, parameters: Sequence[str]) -> Columns:
    """A row for each value, as in the CSV table. `parameters` are the names of the grid's axes."""
    measures = [key for key, own in table.variables.items() if "measure" in own.about]
    return stacked([_rows_of(table, key, parameters) for key in measures])


def _rows_of(table: Labelled, key: str, parameters: Sequence[str]) -> Columns:
    value = table.variables[key]
    grid, curve = value.axes[: len(parameters)], value.axes[len(parameters) :]
    own = {
        "measure": Variable((), value.about["measure"]),
        "arguments": Variable((), value.about["arguments"]),
    }
    own |= {axis.partition("_")[0]: table.coordinates[axis] for axis in curve}
    own |= {name: Variable((), value.about[name]) for name in AXES if name in value.about}
    own |= {name: table.variables[f"{key}_{name}"] for name in AXES if f"{key}_{name}" in table.variables}
    own["value"] = value
    own |= {
        part: table.variables[free_name(f"{key}_{part}", table.coordinates)]
        for part in ("error", "converged")
    }
    own["unit"] = Variable((), value.about.get("units", ""))
    places = {
        parameter_heading(name, (*own, *AXES)): table.coordinates[axis]
        for name, axis in zip(parameters, grid, strict=True)
    }
    return Labelled(places, own).columns()
