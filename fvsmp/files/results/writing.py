"""Writing result files: a solved case in HDF5. docs/result-files.md has the layout."""

import json
from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np

from fvsmp.asked import coordinates, measure_keys
from fvsmp.case import Outcome
from fvsmp.files.atomic import PathLike
from fvsmp.files.results import hdf5, tables
from fvsmp.files.results.clocks import write_clocks
from fvsmp.files.results.contents import Contents, contents_of
from fvsmp.files.results.curves import write_curve, write_outline
from fvsmp.files.results.densities import time_edges, write_densities
from fvsmp.files.results.plants import write_plant
from fvsmp.measures.arguments import ARGUMENTS
from fvsmp.results import Result
from fvsmp.safety import safety_band
from fvsmp.settings import Settings
from fvsmp.values import plain

FORMAT, FORMAT_VERSION = "fvsmp", 3
_WITHOUT_CLOCKS, _WITHOUT_SYSTEM = 1, 2
"""A file has the first version that can hold it, so that earlier releases read it."""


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
    solved = contents_of(outcome.solution, case.snapshots)
    curves = [result.curve for result in outcome.results]  # traced before the file is opened
    version = FORMAT_VERSION if solved.plant else _WITHOUT_SYSTEM if solved.has_clocks else _WITHOUT_CLOCKS
    with hdf5.writing(path, FORMAT, version) as (file, check):
        hdf5.describe(
            file,
            name=case.name,
            title=case.title,
            time_unit=case.time_unit,
            units=json.dumps(case.units) if case.units else None,
            origin=origin,
            case=case.text,
            parameters=json.dumps(plain(case.parameters)),
            scheme=settings.scheme,
            steps=settings.steps,
            degree=settings.degree,
            order=settings.order,
            tolerance=settings.tolerance,
            horizon=outcome.solution.horizon,
            timing=case.model.time,
            safety=safety_band(case.model, outcome.results) or None,
        )
        _write_solved(file, solved, settings, check)
        measures = file.create_group("measures")
        keys = measure_keys(result.measure.name for result in outcome.results)
        for number, (key, result) in enumerate(zip(keys, outcome.results, strict=True), 1):
            _write_measure(measures.create_group(key), number, result)
            if curve := curves[number - 1]:
                write_curve(file.create_group(f"curves/{key}"), curve, result.time_unit, result.unit)
    return "; ".join(solved.notes())


def state_axis(group: h5py.Group) -> str:
    """To xarray, a group shares the axes of those above it. So each level of parts names its own."""
    return "part_" * group.name.count("/parts/") + "state"


def _write_solved(group: h5py.Group, solved: Contents, settings: Settings, check: hdf5.Check) -> None:
    """Each part has the same layout as the whole, under parts/ and its position."""
    states, down, history = solved.subject.states, set(solved.subject.down), solved.history
    hdf5.describe(group, note="; ".join(solved.notes()), grid=_grid_text(settings, solved))
    time = hdf5.scale(group, "time", solved.times)
    state = hdf5.scale(group, state_axis(group), states)
    hdf5.variable(group, "probability", solved.probability, [time, state])
    hdf5.variable(group, "down", np.array([name in down for name in states], np.int8), [state])
    if solved.outline:
        write_outline(group.create_group("outline"), solved.outline, group.file.attrs["time_unit"])
    if history:
        write_densities(group.create_group("density"), history, solved.snapshots, check)
        _write_flux(group.create_group("flux"), history.to_arrays())
    if solved.over_clocks:
        write_clocks(group.create_group("clocks"), solved.subject.clocks, solved.over_clocks, check)
    if solved.plant:
        write_plant(group, solved.plant)
    for position, (name, part) in enumerate(solved.parts.items()):
        own = group.create_group(f"parts/{position}")
        hdf5.describe(own, name=name)
        _write_solved(own, part, settings, check)


def _grid_text(settings: Settings, solved: Contents) -> str:
    if solved.over_clocks:
        if settings.order:
            return f"the order {settings.order}, fixed"
        return "fixed" if settings.fixes_grid(discrete=False) else "chosen by the solver"
    if not (history := solved.history):
        return ""
    cells = len(time_edges(history)) - 1
    if history.discrete:
        return f"the lattice of {history.horizon:.0f} steps"
    fixed = settings.steps or settings.scheme == "upwind"
    return f"{cells} time cells, {'fixed' if fixed else 'chosen by the solver'}"


def _write_measure(group: h5py.Group, number: int, result: Result) -> None:
    measure, flat = result.measure, tables.Flat.of(result)
    value, given = flat.value, coordinates(measure)
    curve = {name: np.broadcast_to(array, value.shape) for name, array in given.items() if array.ndim}
    others = {name: argument for name, argument in measure.args.items() if name not in curve}
    hdf5.describe(group, measure=measure.name, number=number, arguments=json.dumps(plain(others)))
    hdf5.describe(group, converged=flat.converged, note=flat.note)
    if value.ndim == 1 and curve:
        first = next(iter(curve))
        axes = [hdf5.scale(group, first, curve.pop(first))]
    else:
        axes = [hdf5.scale(group, f"axis_{k}", np.arange(size)) for k, size in enumerate(value.shape)]
    for name, values in {**curve, "value": value, "error": flat.error}.items():
        hdf5.variable(group, name, values, axes)
    units = {"value": result.unit, "error": result.unit}
    units |= {name: result.time_unit for name in given if name in group and ARGUMENTS[name].is_time}
    for name, unit in units.items():
        hdf5.describe(group[name], unit=unit or None)
    if measure.expected is not None:
        hdf5.variable(group, "expected", np.asarray(measure.expected, float).reshape(value.shape), axes)
        hdf5.describe(group, within=measure.within)


def _write_flux(group: h5py.Group, arrays: Mapping[str, Any]) -> None:
    """The arrays differ in length and their positions mean nothing, so each length has one empty scale."""
    axes = {size: hdf5.dimension(group, f"length_{size}", size) for size in set(map(len, arrays.values()))}
    for name, values in arrays.items():
        hdf5.variable(group, name, values, [axes[len(values)]])
