"""`fvsmp inspect`: show, export or draw what a result file holds."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from fvsmp.cli import options, sweep_table
from fvsmp.cli.density_tables import COLUMNS, density_rows, density_text
from fvsmp.cli.figures import check_figure, panels
from fvsmp.cli.measure_table import measure_table, remarks
from fvsmp.cli.ranking_table import ranking_text
from fvsmp.cli.selection import Selection
from fvsmp.cli.terminal import printable, say, table, titled
from fvsmp.errors import InputError, counted, located, unknown
from fvsmp.files.results import tables
from fvsmp.files.results.reading import StoredResult, load_result
from fvsmp.files.results.stored_sweeps import is_sweep, read_sweep
from fvsmp.progress import step
from fvsmp.solver.densities.snapshots import JointDensity
from fvsmp.studies.best_row import best_row

_MOST_TIMES = 12


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT.h5", help="a file that `fvsmp run` or `fvsmp sweep` wrote")
    parser.add_argument(
        "--part", metavar="NAME", help="of a system: the component or group that the rest is about"
    )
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
        "--clock",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME",
        help="the densities over this named clock, or over two together (default: over each)",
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
    sweep_table.add_goal(parser, "of a sweep: the best row has the {} of this measure")


def main(args: argparse.Namespace) -> int:
    if is_sweep(args.result):
        return _inspect_sweep(args)
    stored = load_result(args.result)
    if args.minimise or args.maximise:
        raise InputError(f"{args.result} holds one result; --minimise and --maximise are for a sweep")
    at_times = bool(args.time or args.clock)
    needs_densities = bool(at_times or args.map or (args.plot and args.state))
    if args.part is not None:
        with located(f"{args.result}: --part"):
            stored = _part(stored, args.part)
    elif needs_densities and stored.components:
        parts = ", ".join(stored.parts) or "it has none"
        raise InputError(
            f"{args.result}: the densities are those of its parts; choose with --part: {parts:.300}"
        )
    if needs_densities and stored.clocks:
        _ = stored.over_clocks  # its refusal names the file itself
    with located(args.result):
        times = options.listed("--time", args.time)
        chosen = Selection(stored, args.state, times, args.clock, needs_densities)
    if args.map and len(chosen.clocks) == 2:
        raise InputError("--map is over time and one clock; --plot draws two")
    if args.csv:
        options.check_csv(args.csv, {Path(args.result): "the result file itself"})
    for path in filter(None, (args.plot, args.map)):
        check_figure(path)

    _write_files(args, stored, chosen)  # first, since a reader such as `head` may cut the output short
    states = chosen.shown
    if args.case:
        print(stored.text, end="")
    elif chosen.times or chosen.clocks:
        with step("working out the densities"):
            texts = [density_text(density, stored.time_unit) for density in chosen.densities(states)]
        print("\n\n".join(texts))
    else:
        print(_summary(stored, states))
        for remark in remarks(stored.results):
            say(remark)
    if len(states) < len(chosen.states):
        say(f"showing the {len(states)} likeliest of {len(chosen.states)} states; choose others with --state")
    return 0


def _inspect_sweep(args: argparse.Namespace) -> int:
    for name in ("part", "time", "state", "clock", "map", "csv"):
        if getattr(args, name):
            advice = "its CSV table was written beside it" if name == "csv" else "it holds only measures"
            raise InputError(f"{args.result}: --{name} does not apply to a sweep; {advice}")
    sweep = read_sweep(args.result)
    with located(args.result):
        best = best_row(sweep, args.minimise, args.maximise)
    if args.plot:
        check_figure(args.plot)
        sweep_table.draw(sweep, best, args.plot)
    if args.case:
        print(sweep.text, end="")
        return 0
    print(
        printable(f"{sweep.name}: a sweep of {counted(sweep.failed.size, 'point')}"),
        sweep_table.overview(sweep, best),
        sep="\n\n",
    )
    for shortfall in sweep.shortfalls():
        say(f"warning: {shortfall}")
    return 0


def _part(stored: StoredResult, name: str) -> StoredResult:
    """A group is also found by any of its components."""
    by_component = {own: part for key, part in stored.parts.items() for own in key.split(" + ")}
    if name not in (parts := by_component | dict(stored.parts)):
        if name in stored.components:
            raise InputError(
                f'"{name}" has no densities: it is a fixed probability, or past the solver\'s reach'
            )
        raise unknown("part", name, stored.parts)
    return parts[name]


def _write_files(args: argparse.Namespace, stored: StoredResult, chosen: Selection) -> None:
    at_times = chosen.times or chosen.clocks
    if args.csv and at_times:
        lines = (tables.csv_line(row) for one in chosen.densities(chosen.states) for row in density_rows(one))
        tables.write_csv(args.csv, COLUMNS[len(chosen.clocks) or bool(stored.clocks)], lines)
    elif args.csv:
        _export(stored, args.state, args.csv)
    if args.plot and len(chosen.clocks) == 2:
        _draw_joint(stored, chosen, args.plot)
    elif args.plot and (at_times or args.state):
        _draw_densities(stored, chosen, args.plot)
    elif args.plot:
        _draw_measures(stored, args.plot)
    if args.map:
        _draw_maps(stored, chosen, args.map)


def _snapshots_text(stored: StoredResult) -> str:
    count = len(stored.snapshots)
    if not stored.clocks:
        return f"{count}; --time gives the densities at any time up to the horizon"
    if not count:
        return "0, so there are no densities; snapshots under [solve] asks for them"
    times = [f"{t:.15g}" for t in stored.snapshots]
    listed = times if count <= _MOST_TIMES else [*times[:3], "...", times[-1]]
    return f"{count}; --time gives the densities at {', '.join(listed)}"


def _summary(stored: StoredResult, states: Sequence[str]) -> str:
    settings, down = stored.settings, set(stored.down)
    accuracy = (
        "" if settings.order or settings.fixes_grid(discrete=False) else f", tolerance {settings.tolerance:g}"
    )
    facts = {
        "case": titled(stored.name, stored.title),
        "parameters": ", ".join(f"{name} = {value}" for name, value in stored.parameters.items()),
        "states": "" if stored.components else f"{len(stored.states)}, of which {len(down)} down",
        "parts": f"{', '.join(stored.parts):.300}" + "; --part shows one" * bool(stored.parts),
        "clocks": ", ".join(f'"{name}"' for name in stored.clocks),
        "horizon": f"{stored.horizon:.10g} {stored.time_unit}" + " (discrete time)" * stored.discrete,
        "scheme": f"{settings.scheme}{accuracy}; {stored.grid}".removesuffix("; "),
        "snapshots": "" if stored.components else _snapshots_text(stored),
        "warning": stored.note,
        "written by": f"fvsmp {stored.version}",
    }
    ends = {state: stored.probability[[0, -1], stored.states.index(state)] for state in states}
    rows = [
        [state, "down" if state in down else "up", *(f"{p:.6g}" for p in ends[state])] for state in states
    ]
    sections = [
        "\n".join(printable(f"{name:<11} {fact}") for name, fact in facts.items() if fact),
        table(["state", "", "probability at 0", f"at {stored.times[-1]:.10g}"], rows),
        measure_table(stored.results, stored.time_unit) if stored.results else "",
        stored.safety,
        ranking_text(stored.ranking, stored.time_unit) if stored.ranking else "",
    ]
    return "\n\n".join(filter(None, sections))


def _export(stored: StoredResult, states: Sequence[str], path: str) -> None:
    if states:
        curves = {state: stored.probability[:, stored.states.index(state)] for state in states}
        rows = ((state, *pair) for state in curves for pair in zip(stored.times, curves[state], strict=True))
        tables.write_csv(path, ["state", "t", "probability"], map(tables.csv_line, rows))
    else:
        flats = [tables.Flat.of(result) for result in stored.results]
        along = tables.arguments_in_use(flats)
        lines = (line for flat in flats for line in flat.csv_lines([stored.name], along))
        tables.write_csv(path, ["case", *tables.result_columns(along)], lines)


def _draw_densities(stored: StoredResult, chosen: Selection, path: str) -> None:
    from fvsmp.plots.densities import plot_density, spread_times

    source = stored.over_clocks if stored.clocks else stored.history
    times = chosen.times or spread_times(stored.snapshots if stored.clocks else stored.times)
    views = chosen.views(chosen.shown)
    with panels(path, len(views)) as axes:
        for (state, clock), ax in zip(views, axes, strict=True):
            plot_density(source, state, times, ax=ax, time_unit=stored.time_unit, clock=clock)


def _draw_joint(stored: StoredResult, chosen: Selection, path: str) -> None:
    from fvsmp.plots import plot_joint_density

    densities = [one for one in chosen.densities(chosen.shown) if isinstance(one, JointDensity)]
    with panels(path, len(densities)) as axes:
        for joint, ax in zip(densities, axes, strict=True):
            plot_joint_density(joint, ax=ax, time_unit=stored.time_unit)


def _draw_maps(stored: StoredResult, chosen: Selection, path: str) -> None:
    from fvsmp.plots import plot_age_map

    source = stored.over_clocks if stored.clocks else stored.history
    views = chosen.views(chosen.shown)
    with panels(path, len(views)) as axes:
        for (state, clock), ax in zip(views, axes, strict=True):
            plot_age_map(source, state, ax=ax, time_unit=stored.time_unit, clock=clock)


def _draw_measures(stored: StoredResult, path: str) -> None:
    from fvsmp.plots.over_time import drawings

    planned = drawings(stored)
    with panels(path, len(planned)) as axes:
        for (_, draw), ax in zip(planned, axes, strict=True):
            draw(ax)
