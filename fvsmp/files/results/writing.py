"""Writing result files: a solved case in HDF5. docs/result-files.md has the layout."""

import json
import threading
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import h5py
import numpy as np

from fvsmp.case import STANDARD_TIMES, Outcome, Result
from fvsmp.errors import AccuracyWarning
from fvsmp.files.atomic import PathLike
from fvsmp.files.results import hdf5, tables
from fvsmp.files.results.densities import snapshot_times, time_edges, write_densities
from fvsmp.model.subject import Subject
from fvsmp.piecewise import Array
from fvsmp.settings import Settings
from fvsmp.solution import Solution
from fvsmp.solver.densities.history import History

FORMAT, FORMAT_VERSION = "fvsmp", 1
_MOST_PROBABILITIES = 2_000_000
"""Values in probability[time, state]. A very large model gets fewer times."""
_LISTENING = threading.Lock()
"""Warning filters belong to the whole process, so one thread at a time may change them."""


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


class _Solved(NamedTuple):
    """What a file keeps of one solution, apart from its measures."""

    subject: Subject
    times: Array
    probability: Array
    history: History | None
    snapshots: Array
    note: str
    parts: Mapping[str, "_Solved"]

    def notes(self) -> Iterator[str]:
        if self.note:
            yield self.note
        for name, part in self.parts.items():
            yield from (f'in "{name}", {note}' for note in part.notes())


def save_result(outcome: Outcome[Any], path: PathLike, *, origin: str | None = None) -> str:
    """Write a solved case, and return the file's `note`. An earlier file stays until the new one is whole.

    `origin` is the case file's path as seen from the result's folder. It is how `fvsmp run` tells a
    repeated run from another case of the same name.

    >>> import fvsmp as fv
    >>> unit = fv.markov_chain([[-1, 1], [9, -9]], initial=0, down=[1])
    >>> fv.save_result(fv.Case(unit).run(), "results/unit.h5")
    ''
    """
    case, settings = outcome.case, outcome.case.settings
    solved = _solved(outcome.solution, case.snapshots)
    with hdf5.writing(path, FORMAT, FORMAT_VERSION) as (file, check):
        hdf5.describe(
            file,
            name=case.name,
            title=case.title,
            time_unit=case.time_unit,
            origin=origin,
            case=case.text,
            parameters=json.dumps(tables.plain(case.parameters)),
            scheme=settings.scheme,
            steps=settings.steps,
            degree=settings.degree,
            tolerance=settings.tolerance,
            horizon=outcome.solution.horizon,
            timing=case.model.time,
        )
        _write_solved(file, solved, settings, check)
        measures = file.create_group("measures")
        keys = measure_keys(result.measure.name for result in outcome.results)
        for number, (key, result) in enumerate(zip(keys, outcome.results, strict=True), 1):
            _write_measure(measures.create_group(key), number, result)
    return "; ".join(solved.notes())


def _solved(solution: Solution[Any], snapshots: int | str | Sequence[float] | None) -> _Solved:
    """Warnings on accuracy become text, which can stay with the file."""
    subject = solution.model
    times = solution.times(min(STANDARD_TIMES, _MOST_PROBABILITIES // len(subject.states) + 1))
    with _LISTENING, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        history = None if subject.parts else solution.history()
        probability = solution.probabilities(times)
    notes = []
    for each in caught:
        if each.category is AccuracyWarning:
            notes.append(str(each.message))
        else:
            warnings.showwarning(each.message, each.category, each.filename, each.lineno)
    return _Solved(
        subject,
        times,
        probability,
        history,
        snapshots=snapshot_times(snapshots, solution, history) if history else np.empty(0),
        note="; ".join(dict.fromkeys(notes)),
        parts={name: _solved(part, snapshots) for name, part in solution.parts.items()},
    )


def state_axis(group: h5py.Group) -> str:
    """To xarray, a group shares the axes of those above it. So each level of parts names its own."""
    return "part_" * group.name.count("/parts/") + "state"


def _write_solved(group: h5py.Group, solved: _Solved, settings: Settings, check: hdf5.Check) -> None:
    """Each part has the same layout as the whole, under parts/ and its position."""
    states, down, history = solved.subject.states, set(solved.subject.down), solved.history
    hdf5.describe(
        group, note="; ".join(solved.notes()), grid=_grid_text(settings, history) if history else ""
    )
    time = hdf5.scale(group, "time", solved.times)
    state = hdf5.scale(group, state_axis(group), states)
    hdf5.variable(group, "probability", solved.probability, [time, state])
    hdf5.variable(group, "down", np.array([name in down for name in states], np.int8), [state])
    if history:
        write_densities(group.create_group("density"), history, solved.snapshots, check)
        _write_flux(group.create_group("flux"), history.to_arrays())
    for position, (name, part) in enumerate(solved.parts.items()):
        own = group.create_group(f"parts/{position}")
        hdf5.describe(own, name=name)
        _write_solved(own, part, settings, check)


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
