"""The HDF5 table of a sweep, read back."""

from collections.abc import Mapping
from itertools import count
from typing import NamedTuple

import h5py
import numpy as np

from fvsmp.files.atomic import PathLike
from fvsmp.files.results import hdf5
from fvsmp.files.results.sweeps import FORMAT, FORMAT_VERSION, mapped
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
        name, text, failed = file.attrs["name"], file.attrs["case"], failed[()] != 0
    arrays = [own.reshape(failed.size, -1) for own in mapped(path, [*keys, *errors])]
    measures = {
        key: SweptMeasure(*about[key], arrays[k], arrays[len(keys) + k], converged[k], moves[k])
        for k, key in enumerate(keys)
    }
    return StoredSweep(name, text, axes, measures, failed)


def _part(file: h5py.File, name: str) -> h5py.Dataset:
    """It has a number if a parameter has its name."""
    candidates = (file[name if number == 1 else f"{name}_{number}"] for number in count(1))
    return next(own for own in candidates if not own.is_scale)
