"""`fvsmp check`: validate a case and describe its model, without solving."""

import argparse
import json
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

from fvsmp.case import Case
from fvsmp.cli import options
from fvsmp.cli.figures import check_figure, panels
from fvsmp.cli.terminal import printable, say, table, titled
from fvsmp.description import CLOCK_HEADER, JUMP_HEADER, STATE_HEADER, Description, Fact
from fvsmp.errors import located
from fvsmp.model.plant.system import System
from fvsmp.model.slips import likely_slips
from fvsmp.progress import step
from fvsmp.values import plain

_SHOWN = 40


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser)
    parser.add_argument(
        "--all", action="store_true", help=f"list every state and jump, not only the first {_SHOWN}"
    )
    parser.add_argument("--json", action="store_true", help="print one line of JSON, with every state")
    parser.add_argument(
        "--diagram", metavar="FILE", help="draw the states, the blocks or the tree: .png, .svg or .pdf"
    )


def main(args: argparse.Namespace) -> int:
    case = options.chosen_case(args)
    if args.diagram:
        check_figure(args.diagram)
    if isinstance(case.model, System):
        return _check_system(case, args)
    with located(args.case), step(f"checking {args.case}"):
        description = Description(case.model)
        description.validate()
        text = (
            json.dumps(plain(_as_json(case, description)))
            if args.json
            else _as_text(case, description, args.all)
        )
        warnings, hints = list(description.warnings()), description.hints()
    if args.diagram:
        _draw(case, args.diagram)
    print(text)
    said = likely_slips(case.model)  # as the case was read
    for warning in warnings:
        if warning not in said:
            say(f"warning: {warning}")
    for hint in hints:
        say(f"hint: {hint}")
    return 0


def _check_system(case: Case[System], args: argparse.Namespace) -> int:
    from fvsmp.plant_description import COMPONENT_HEADER, PlantDescription

    system, description = case.model, PlantDescription(case.model, case.time_unit)
    with located(args.case), step(f"checking {args.case}"):
        description.validate()
    if args.diagram:
        _draw(case, args.diagram)
    if args.json:
        counts = {name: own.count for name, own in system.components.items()}
        about = {"components": counts, "coupled": system.groups, "nodes": description.nodes}
        print(json.dumps(plain({"case": case.name, **about, "warnings": likely_slips(system)})))
    else:
        rows = _shortened(COMPONENT_HEADER, description.component_rows, len(system.components), args.all)
        print(_page(case, description.summary(), [rows]))
    return 0


def _shortened(
    header: Sequence[str], rows: Callable[[int], Iterable[list[str]]], count: int, everything: bool
) -> str:
    if everything or count <= _SHOWN:
        return table(header, rows(count))
    return f"{table(header, rows(_SHOWN))}\nand {count - _SHOWN:,} more; --all lists them"


def _page(case: Case, summary: list[Fact], tables: list[str]) -> str:
    facts = [*summary, Fact("Measures", str(len(case.measures) or "the standard set"))]
    if case.parameters:
        values = [f"{name} = {_shown(value)}" for name, value in case.parameters.items()]
        facts.append(Fact("Parameters", ", ".join(values)))
    heading = titled(case.name, case.title)
    listing = "\n".join(printable(f"{fact.heading:<12} {fact.text}") for fact in facts)
    return "\n\n".join((heading, listing, *tables, "The case is valid."))


def _as_text(case: Case, description: Description, everything: bool) -> str:
    header = [
        f"{name} [{case.time_unit}]" if "sojourn" in name and case.time_unit else name
        for name in STATE_HEADER
    ]
    shortened = partial(_shortened, everything=everything)
    tables = [shortened(header, description.state_rows, len(case.model.states))]
    if case.model.clocks:
        tables.append(shortened(CLOCK_HEADER, description.clock_rows, len(case.model.clocks)))
    if description.changes:
        tables.append(shortened(JUMP_HEADER, description.jump_rows, len(description.changes)))
        if any(transition.clock is None for transition in case.model.transitions):
            tables[-1] += "\nA transition with no clock restarts at every jump."
    return _page(case, description.summary(), tables)


def _shown(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else f"{value!s:.60}"


def _as_json(case: Case, description: Description) -> dict[str, Any]:
    model, pairs = case.model, zip(description.classes, description.kinds, strict=True)
    return {
        "case": case.name,
        "states": model.states,
        "down": model.down,
        "mean_sojourn": [description.mean_sojourn(state) for state in model.states],
        "classes": [{"states": states, "kind": kind} for states, kind in pairs],
        "unreachable": description.unreachable,
        "warnings": list(description.warnings()),
        "hints": description.hints(),
        **(_clocks_as_json(description) if model.clocks else {}),
    }


def _clocks_as_json(description: Description) -> dict[str, Any]:
    model = description.model
    return {
        "one_age": description.one_age is not None,
        "clocks": [
            {"name": name, "age": model.clock_ages.get(name, 0.0), "speeds": speeds}
            for name, speeds in description.speeds.items()
        ],
        "jumps": [
            {
                "from": model.states[change.source],
                "to": model.states[change.target],
                "fires": change.fired.name,
                **{key: getattr(change, key) for key in ("go_on", "restart", "start", "dropped")},
            }
            for change in description.changes
        ],
    }


def _draw(case: Case, path: str) -> None:
    from fvsmp.plots import plot_diagram

    with panels(path, 1) as (ax,):
        plot_diagram(case.model, ax, resize=True)
