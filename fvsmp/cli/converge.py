"""`fvsmp converge`: refine the grid or raise the order, and tabulate the error and the time."""

import argparse
import json
from typing import Any

import numpy as np

from fvsmp.asked import Measure, coordinates
from fvsmp.case import Case
from fvsmp.cli import options
from fvsmp.cli.figures import check_figure, panels
from fvsmp.cli.terminal import printable, say, table
from fvsmp.digits import error_text, rounded
from fvsmp.errors import InputError, located, whole
from fvsmp.files.results import tables
from fvsmp.measures.catalogue import MEASURES
from fvsmp.progress import step
from fvsmp.studies.convergence import converge, curve_of
from fvsmp.studies.levels import Convergence, Series
from fvsmp.values import filled, plain

_NEARLY = 0.85
"""An order falls short if it is below this share of 2 × degree + 2."""
_ROUGH = 1e-6
"""A reference that is better than this needs no warning, whatever tolerance it aimed at."""


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser)
    parser.add_argument(
        "--measure",
        metavar="NAME|NUMBER",
        help="one of the case's measures, or any curve over t (default: the first that depends on the grid)",
    )
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    parser.add_argument("--scheme", metavar="NAME", help="moment, upwind (default: both)", **several)
    parser.add_argument(
        "--degree", metavar="P", help="degrees of the moment scheme (default: 0 1 2 3)", **several
    )
    parser.add_argument("--steps", metavar="N", help="the grids (default: keep halving the step)", **several)
    parser.add_argument(
        "--order",
        metavar="M",
        help="with named clocks, the unknowns along each age (default: 4 6 8 ...)",
        **several,
    )
    parser.add_argument("--json", action="store_true", help="print one line of JSON")
    parser.add_argument("--csv", metavar="FILE", help="write the table")
    parser.add_argument(
        "--plot", metavar="FILE", help="draw the error against step or order, and time (png, svg, pdf)"
    )


def main(args: argparse.Namespace) -> int:
    case = options.chosen_case(args)
    keywords: dict[str, Any] = {}
    if args.scheme:
        keywords["schemes"] = ",".join(args.scheme).split(",")
    if args.degree:
        keywords["degrees"] = [
            whole("--degree", degree) for degree in options.listed("--degree", args.degree)
        ]
    if args.steps:
        keywords["steps"] = options.listed("--steps", args.steps)
    if args.order:
        keywords["orders"] = options.listed("--order", args.order)
    if args.plot:
        check_figure(args.plot)
    with located(args.case), step(case.name):
        study = converge(case, _chosen(case, args.measure), **keywords)
    try:
        print(json.dumps(_as_json(case, study)) if args.json else _as_text(study), flush=True)
    finally:  # a reader such as `head` may cut the output short
        if args.csv:
            tables.write_table(args.csv, study)
        if args.plot:
            _draw(study, args.plot)
    if study.note:
        say(f"warning: {study.note}")
    if study.orders and study.reference.note and study.floor > _ROUGH:
        say(f"warning: the reference: {study.reference.note}")
    return 0


def _chosen(case: Case, word: str | None) -> Measure | None:
    if word is None:
        return None
    if word.isdecimal():
        if not 1 <= int(word) <= len(case.measures):
            raise InputError(f"--measure {word}: the case lists {len(case.measures)} measures")
        return case.measures[int(word) - 1]
    for measure in case.measures:
        if measure.name == word:
            return measure
    if word in MEASURES and "t" in MEASURES[word].required:
        return curve_of(case, word)
    return Measure(word)


def _last(value: Any) -> float:
    return float(np.ravel(filled(value))[-1])


def _as_json(case: Case, study: Convergence) -> Any:
    reference = study.reference
    levels = [level._asdict() for level in study.orders]
    for series in study.series:
        levels += [
            {"scheme": series.scheme, "degree": series.degree, **own._asdict()} for own in series.levels
        ]
    return plain(
        {
            "case": case.name,
            "measure": study.measure.name,
            "args": study.measure.args,
            "over": "order" if study.orders else "grid",
            "reference": {"value": reference.value, "error": reference.error, "note": reference.note},
            "floor": study.floor,
            "levels": levels,
            "note": study.note,
        }
    )


def _table(study: Convergence) -> str:
    rows: list[list[object]] = []
    for order, value, error, seconds in study.orders:
        rows.append([order, f"{_last(value):.12g}", f"{error:.2e}", f"{seconds:.2g}"])
    if rows:
        return table(["order", "value", "error", "seconds"], rows)
    for series in study.series:
        for steps, width, value, error, slope, seconds in series.levels:
            accuracy = (f"{_last(value):.12g}", f"{error:.2e}", "" if slope is None else f"{slope:.2f}")
            rows.append([series.scheme, series.degree, steps, f"{width:.4g}", *accuracy, f"{seconds:.2g}"])
    unit = f" [{study.time_unit}]" if study.time_unit else ""
    return table(["scheme", "degree", "steps", f"step{unit}", "value", "error", "order", "seconds"], rows)


def _as_text(study: Convergence) -> str:
    value, error = _last(study.reference.value), _last(study.reference.error)
    at = "".join(f" at {name} = {_last(given):g}" for name, given in coordinates(study.measure).items())
    heading = f"{study.measure.name}{at}: reference {rounded(value, error)}, error {error_text(error)}"
    purpose = "to be measured" if study.orders else "to give an order"
    footing = (
        "The error is the largest over all values asked, relative to the largest of them.\n"
        f"Below {error_text(10 * study.floor)} it is too near that of the reference {purpose}."
    )
    if any(_falls_short(series) for series in study.series):
        footing += (
            "\nThe moment scheme's order is 2 × degree + 2 only once the steps resolve every law, "
            "and at times on the edges of cells."
        )
    return "\n\n".join([printable(heading), _table(study), footing])


def _falls_short(series: Series) -> bool:
    order = series.order
    return series.scheme == "moment" and order is not None and order < _NEARLY * (2 * series.degree + 2)


def _draw(study: Convergence, path: str) -> None:
    from fvsmp.plots import plot_convergence

    with panels(path, 2) as (left, right):
        plot_convergence(study, ax=left)
        plot_convergence(study, against="time", ax=right)
