"""`fvsmp inspect`: show, export or draw what a result file holds."""

import argparse
import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fvsmp.cli import options
from fvsmp.cli.figures import check_figure, panels
from fvsmp.cli.measure_table import measure_table, remarks
from fvsmp.cli.terminal import printable, say, table
from fvsmp.errors import InputError, located, number, unknown
from fvsmp.files.atomic import check_writable
from fvsmp.files.results import tables
from fvsmp.files.results.reading import StoredResult, load_result
from fvsmp.solver.densities.history import Density

_MOST_STATES, _MOST_ATOMS, _AGES = 12, 12, 9


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT.h5", help="a file that `fvsmp run` wrote")
    parser.add_argument(
        "--time",
        nargs="+",
        action="extend",
        default=[],
        metavar="T",
        help="show the densities at these times",
    )
    parser.add_argument(
        "--state",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME",
        help="only these states (default: all)",
    )
    parser.add_argument(
        "--csv",
        metavar="FILE",
        help="export the densities at --time; else the probabilities of --state; else the measures",
    )
    parser.add_argument(
        "--plot", metavar="FILE", help="draw the densities of --state or at --time; else the measures' curves"
    )
    parser.add_argument("--map", metavar="FILE", help="draw each state's density over time and age")
    parser.add_argument("--case", action="store_true", help="print the text of the case, and nothing else")


def main(args: argparse.Namespace) -> int:
    stored = load_result(args.result)
    with located(args.result):
        times = [_time(stored, t) for t in options.listed("--time", args.time)]
        for state in args.state:
            if state not in stored.states:
                raise unknown("state", state, stored.states)
    if args.csv:
        if os.path.exists(args.csv) and os.path.samefile(args.csv, args.result):
            raise InputError(f"{args.csv} is the result file itself; choose another name")
        check_writable(args.csv)
    for path in filter(None, (args.plot, args.map)):
        check_figure(path)

    states = list(dict.fromkeys(args.state)) or _likeliest(stored)
    _write_files(args, stored, states, times)  # first, since a reader such as `head` may cut the output short
    if args.case:
        print(stored.text, end="")
    elif times:
        print(_densities(stored, states, times))
    else:
        print(_summary(stored, states))
        for remark in remarks(stored.results):
            say(remark)
    if not args.state and len(states) < len(stored.states):
        say(f"showing the {len(states)} likeliest of {len(stored.states)} states; choose others with --state")
    return 0


def _write_files(
    args: argparse.Namespace, stored: StoredResult, states: Sequence[str], times: Sequence[float]
) -> None:
    if args.csv:
        _export(stored, args.state, times, args.csv)
    if args.plot and (times or args.state):
        _draw_densities(stored, states, times, args.plot)
    elif args.plot:
        _draw_measures(stored, args.plot)
    if args.map:
        _draw_maps(stored, states, args.map)


def _time(stored: StoredResult, t: float) -> float:
    if t > stored.horizon:
        raise InputError(
            f"--time {t:g} is past the horizon {stored.horizon:.17g}; run the case with a longer one"
        )
    if stored.discrete and not t.is_integer():
        raise InputError(f"--time {t:g}: this model runs in discrete time, so give a whole number")
    return number("--time", t, low=0)


def _likeliest(stored: StoredResult) -> list[str]:
    chosen = np.argsort(-stored.probability.mean(axis=0), kind="stable")[:_MOST_STATES]
    return [stored.states[index] for index in sorted(chosen)]


def _unit(stored: StoredResult) -> str:
    return f" [{stored.time_unit}]" if stored.time_unit else ""


def _summary(stored: StoredResult, states: Sequence[str]) -> str:
    settings, down = stored.settings, set(stored.down)
    accuracy = "" if settings.steps or settings.scheme == "upwind" else f", tolerance {settings.tolerance:g}"
    facts = {
        "case": f"{stored.name}: {stored.title}" if stored.title else stored.name,
        "parameters": ", ".join(f"{name} = {value}" for name, value in stored.parameters.items()),
        "states": f"{len(stored.states)}, of which {len(down)} down",
        "horizon": f"{stored.horizon:.10g} {stored.time_unit}" + " (discrete time)" * stored.discrete,
        "scheme": f"{settings.scheme}{accuracy}; {stored.grid}",
        "snapshots": f"{len(stored.snapshots)}; --time gives the densities at any time up to the horizon",
        "warning": stored.note,
        "written by": f"fvsmp {stored.version}",
    }
    ends = {state: stored.probability[[0, -1], stored.states.index(state)] for state in states}
    rows = [
        [state, "down" if state in down else "up", *(f"{p:.6g}" for p in ends[state])] for state in states
    ]
    return "\n\n".join(
        [
            "\n".join(printable(f"{name:<11} {fact}") for name, fact in facts.items() if fact),
            table(["state", "", "probability at 0", f"at {stored.times[-1]:.10g}"], rows),
            measure_table(stored.results, stored.time_unit),
        ]
    )


def _densities(stored: StoredResult, states: Sequence[str], times: Sequence[float]) -> str:
    parts = []
    for density in (stored.density(state, t) for state in states for t in times):
        age = "" if density.mean_age is None else f", mean age {density.mean_age:.6g} {stored.time_unit}"
        heading = f"{density.state} at t = {density.t:.10g}: probability {density.probability:.6g}{age}"
        parts.append(printable(heading.rstrip()))
        if rows := list(_shown(density)):
            parts.append(table([f"age{_unit(stored)}", "density", "point mass"], rows))
        if len(density.atom_mass) > _MOST_ATOMS:
            parts.append(f"These are the {_MOST_ATOMS} largest of {len(density.atom_mass)} point masses.")
    return "\n\n".join(parts)


def _shown(density: Density) -> Iterator[list[str]]:
    """A few cells, spread over the ages where the mass is, and the largest point masses."""
    mass = np.cumsum(density.density * density.age_width)
    if mass.size and mass[-1] > 0:
        first, last = np.searchsorted(mass, mass[-1] * np.array([1e-9, 0.999]))
        ages = np.linspace(density.age[first], density.age[last], _AGES)
        for cell in np.unique(np.searchsorted(density.age, ages).clip(first, last)):
            yield [f"{density.age[cell]:.6g}", f"{density.density[cell]:.6g}", ""]
    for atom in sorted(np.argsort(-density.atom_mass)[:_MOST_ATOMS]):
        yield [f"{density.atom_age[atom]:.6g}", "", f"{density.atom_mass[atom]:.6g}"]


def _export(stored: StoredResult, states: Sequence[str], times: Sequence[float], path: str) -> None:
    if times:
        densities = (stored.density(state, t) for state in states or stored.states for t in times)
        lines = (tables.csv_line(row) for density in densities for row in _density_rows(density))
        tables.write_csv(path, ["state", "t", "kind", "age", "age_width", "density", "mass"], lines)
    elif states:
        curves = {state: stored.probability[:, stored.states.index(state)] for state in states}
        rows = ((state, *pair) for state in curves for pair in zip(stored.times, curves[state], strict=True))
        tables.write_csv(path, ["state", "t", "probability"], map(tables.csv_line, rows))
    else:
        flats = [tables.Flat.of(result) for result in stored.results]
        along = tables.arguments_in_use(flats)
        lines = (line for flat in flats for line in flat.csv_lines([stored.name], along))
        tables.write_csv(path, ["case", *tables.result_columns(along)], lines)


def _density_rows(density: Density) -> Iterator[tuple[object, ...]]:
    for age, width, value in np.column_stack([density.age, density.age_width, density.density]).tolist():
        yield density.state, density.t, "cell", age, width, value, value * width
    for age, mass in zip(density.atom_age, density.atom_mass, strict=True):
        yield density.state, density.t, "point", age, None, None, mass


def _draw_densities(stored: StoredResult, states: Sequence[str], times: Sequence[float], path: str) -> None:
    from fvsmp.plots import plot_density

    quarters = stored.times[np.linspace(0, len(stored.times) - 1, 5)[1:].astype(int)]
    with panels(path, len(states)) as axes:
        for state, ax in zip(states, axes, strict=True):
            plot_density(
                stored.history, state, times or np.unique(quarters), ax=ax, time_unit=stored.time_unit
            )


def _draw_maps(stored: StoredResult, states: Sequence[str], path: str) -> None:
    from fvsmp.plots import plot_age_map

    with panels(path, len(states)) as axes:
        for state, ax in zip(states, axes, strict=True):
            plot_age_map(stored.history, state, ax=ax, time_unit=stored.time_unit)


def _draw_measures(stored: StoredResult, path: str) -> None:
    from fvsmp.plots import plot_measure, plot_probabilities
    from fvsmp.plots.jumps import with_jumps

    curves = [result for result in stored.results if np.size(result.estimate.value) > 1]
    style: dict[str, Any] = {"time_unit": stored.time_unit, "discrete": stored.discrete}
    with panels(path, len(curves) + 1) as (*axes, last):
        for result, ax in zip(curves, axes, strict=True):
            plot_measure(result, ax=ax, **style)
        times, probability = with_jumps(stored.history, stored.times, stored.probability)
        plot_probabilities(times, probability, stored.states, ax=last, **style)
