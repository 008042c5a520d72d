"""Result files: a solved case in HDF5, and the same read back. docs/result-files.md has the layout."""

import json
import threading
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fvsmp.measures.arguments import AXES
from fvsmp.case import STANDARD_TIMES, Measure, Outcome, Result
from fvsmp.errors import AccuracyWarning, InputError
from fvsmp.files.results import hdf5
from fvsmp.files.results import tables
from fvsmp.files.atomic import PathLike
from fvsmp.files.results.densities import snapshot_times, time_edges, write_densities
from fvsmp.model.start import index_of
from fvsmp.piecewise import Array
from fvsmp.settings import Settings
from fvsmp.solution import Solution
from fvsmp.solver.densities.history import Density, History

FORMAT, FORMAT_VERSION = "fvsmp", 1
_MOST_PROBABILITIES = 2_000_000
"""Values in probability[time, state]. A very large model gets fewer times."""
_LISTENING = threading.Lock()
"""Warning filters belong to the whole process, so one thread at a time may change them."""


@dataclass(frozen=True, eq=False, repr=False)
class StoredResult:
    """What a result file holds. `probability[time, state]` runs along `times` and `states`.

    `results` are the measures with their estimates, `snapshots` the times of the stored densities,
    and `text` the case file. `version` is the release that wrote the file. `note` is empty, unless the
    probabilities or the densities fall short of the tolerance.
    """

    path: Path
    name: str
    title: str
    time_unit: str
    text: str
    parameters: Mapping[str, Any]
    settings: Settings
    version: str
    grid: str
    horizon: float
    discrete: bool
    states: tuple[str, ...]
    down: tuple[str, ...]
    times: Array
    probability: Array
    results: tuple[Result, ...]
    snapshots: Array
    note: str
    _flux: Mapping[str, Any] = field(repr=False)

    @cached_property
    def history(self) -> History:
        """The boundary fluxes, from which every density follows."""
        if self.note:
            warnings.warn(f"{self.path}: {self.note}", AccuracyWarning, stacklevel=3)
        try:
            return History.from_arrays(self.states, self._flux)
        except (LookupError, TypeError, ValueError) as problem:
            raise InputError(f"{self.path}: flux/ is damaged ({problem}); run the case again") from None

    def density(self, state: str, t: float) -> Density:
        """The density over age of `state`, at any time up to the horizon."""
        return self.history.density(index_of(state, self._index), t)

    @cached_property
    def _index(self) -> dict[str, int]:
        return {state: index for index, state in enumerate(self.states)}

    def __repr__(self) -> str:
        counts = f"{len(self.states)} states, {len(self.results)} measures"
        return f"StoredResult({self.name!r}, {counts}, horizon={self.horizon:g})"


def measure_keys(names: Iterable[str]) -> list[str]:
    """A distinct name for each measure: its own, with a number from the second of a kind on.

    >>> measure_keys(["mttf", "mut", "mttf"])
    ['mttf', 'mut', 'mttf_2']
    """
    seen: Counter[str] = Counter()
    keys = []
    for name in names:
        seen[name] += 1
        keys.append(name if seen[name] == 1 else f"{name}_{seen[name]}")
    return keys


def save_result(outcome: Outcome, path: PathLike, *, origin: str | None = None) -> str:
    """Write a solved case, and return the file's `note`. An earlier file stays until the new one is whole.

    `origin` is the case file's path as seen from the result's folder. It is how `fvsmp run` tells a
    repeated run from another case of the same name.
    """
    case, solution = outcome.case, outcome.solution
    states, settings = case.model.states, case.settings
    times = solution.times(min(STANDARD_TIMES, _MOST_PROBABILITIES // len(states) + 1))
    history, probability, note = _whole_law(solution, times)
    snapshots = snapshot_times(case.snapshots, solution, history)
    grid = _grid_text(settings, history)

    with hdf5.writing(path, FORMAT, FORMAT_VERSION) as (file, check):
        hdf5.describe(file, name=case.name, title=case.title, time_unit=case.time_unit, origin=origin)
        hdf5.describe(file, case=case.text, parameters=json.dumps(tables.plain(case.parameters)))
        hdf5.describe(file, scheme=settings.scheme, steps=settings.steps, degree=settings.degree, grid=grid)
        hdf5.describe(file, tolerance=settings.tolerance, horizon=solution.horizon, timing=case.model.time)
        hdf5.describe(file, note=note)
        time, state = hdf5.scale(file, "time", times), hdf5.scale(file, "state", states)
        hdf5.variable(file, "probability", probability, [time, state])
        down = set(case.model.down)
        hdf5.variable(file, "down", np.array([name in down for name in states], np.int8), [state])

        measures = file.create_group("measures")
        keys = measure_keys(result.measure.name for result in outcome.results)
        for number, (key, result) in enumerate(zip(keys, outcome.results, strict=True), 1):
            _write_measure(measures.create_group(key), number, result)
        write_densities(file.create_group("density"), history, snapshots, check)
        _write_flux(file.create_group("flux"), history.to_arrays())
    return note


def _whole_law(solution: Solution, times: Array) -> tuple[History, Array, str]:
    """The densities and the probabilities, with their warnings as text that can stay with the file."""
    with _LISTENING, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        history, probability = solution.history(), solution.probabilities(times)
    notes = []
    for each in caught:
        if each.category is AccuracyWarning:
            notes.append(str(each.message))
        else:
            warnings.showwarning(each.message, each.category, each.filename, each.lineno)
    return history, probability, "; ".join(dict.fromkeys(notes))


def _grid_text(settings: Settings, history: History) -> str:
    cells = len(time_edges(history)) - 1
    if history.discrete:
        return f"the lattice of {history.horizon:.0f} steps"
    fixed = settings.steps or settings.scheme == "upwind"
    return f"{cells} time cells, {'fixed' if fixed else 'chosen by the solver'}"


def _write_measure(group: h5py.Group, number: int, result: Result) -> None:
    measure, flat = result.measure, tables.Flat.of(result)
    value, given = flat.value, tables.coordinates(measure)
    curve = {name: np.broadcast_to(array, value.shape) for name, array in given.items() if array.ndim}
    others = {name: argument for name, argument in measure.args.items() if name not in curve}
    hdf5.describe(group, measure=measure.name, number=number, arguments=json.dumps(tables.plain(others)))
    hdf5.describe(group, converged=flat.converged, note=flat.note)
    if value.ndim == 1 and curve:
        first = next(iter(curve))
        axes = [hdf5.scale(group, first, curve.pop(first))]
    else:
        axes = [hdf5.scale(group, f"axis_{k}", np.arange(size)) for k, size in enumerate(value.shape)]
    for name, values in {**curve, "value": value, "error": flat.error}.items():
        hdf5.variable(group, name, values, axes)
    if measure.expected is not None:
        hdf5.variable(group, "expected", np.asarray(measure.expected, float).reshape(value.shape), axes)
        hdf5.describe(group, within=measure.within)


def _write_flux(group: h5py.Group, arrays: Mapping[str, Any]) -> None:
    """The arrays differ in length and their positions mean nothing, so each length has one empty scale."""
    axes = {size: hdf5.dimension(group, f"length_{size}", size) for size in set(map(len, arrays.values()))}
    for name, values in arrays.items():
        hdf5.variable(group, name, values, [axes[len(values)]])


def load_result(path: PathLike) -> StoredResult:
    """Read a result file. Nothing is solved, no code from the file is run, and the file is not kept open."""
    with hdf5.reading(path, FORMAT, FORMAT_VERSION) as file:
        about, states = dict(file.attrs), tuple(file["state"].asstr()[()])
        times, probability = file["time"][()], file["probability"][()]
        if probability.shape != (len(times), len(states)):
            raise ValueError("probability does not match time and state")
        solver = {
            key: about[key] for key in ("horizon", "tolerance", "scheme", "steps", "degree") if key in about
        }
        measures = sorted(file["measures"].values(), key=lambda group: group.attrs["number"])
        return StoredResult(
            path=Path(path),
            name=about["name"],
            title=about["title"],
            time_unit=about["time_unit"],
            text=about["case"],
            parameters=dict(json.loads(about["parameters"])),
            settings=Settings(**solver),
            version=about["program_version"],
            grid=about["grid"],
            horizon=float(about["horizon"]),
            discrete=about["timing"] == "discrete",
            states=states,
            down=tuple(state for state, down in zip(states, file["down"][()], strict=True) if down),
            times=times,
            probability=probability,
            results=tuple(map(_read_measure, measures)),
            snapshots=file["density/0/snapshot"][()] if "density/0" in file else np.zeros(0),
            note=about.get("note", ""),
            _flux={name: data[()] for name, data in file["flux"].items() if not data.is_scale},
        )


def _read_measure(group: h5py.Group) -> Result:
    about, args = dict(group.attrs), dict(json.loads(group.attrs["arguments"]))
    for name in AXES:
        if name in group:
            args[name] = group[name][()].tolist()
        elif args.get(name) == "inf":
            args[name] = np.inf
    if "expected" in group:
        args.update(expected=group["expected"][()].tolist(), within=float(about["within"]))
    value, error = np.asarray(group["value"][()], float), np.asarray(group["error"][()], float)
    estimate = tables.stored_estimate(value, error, about["converged"], about["note"])
    return Result(Measure(about["measure"], **args), estimate)
