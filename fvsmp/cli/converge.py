"""`fvsmp converge`: refine the grid, and tabulate error, order and time."""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np

from fvsmp.case import Case, Measure
from fvsmp.cli import options
from fvsmp.cli.figures import check_figure, panels
from fvsmp.cli.terminal import printable, table
from fvsmp.digits import error_text, rounded
from fvsmp.errors import InputError, located, whole
from fvsmp.files.atomic import check_writable
from fvsmp.files.results import tables
from fvsmp.measures.catalogue import MEASURES
from fvsmp.settings import SCHEMES
from fvsmp.studies.convergence import Convergence, converge, curve_of

_COLUMNS = ("scheme", "degree", "steps", "step", "value", "error", "order", "seconds")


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
    parser.add_argument("--csv", metavar="FILE", help="write the table")
    parser.add_argument("--plot", metavar="FILE", help="draw the error against step and time (png, svg, pdf)")


def main(args: argparse.Namespace) -> int:
    case = options.chosen_case(args)
    keywords: dict[str, Any] = {"schemes": ",".join(args.scheme or SCHEMES[::-1]).split(",")}
    if args.degree:
        keywords["degrees"] = [
            whole("--degree", degree) for degree in options.listed("--degree", args.degree)
        ]
    if args.steps:
        keywords["steps"] = options.listed("--steps", args.steps)
    if args.csv:
        check_writable(args.csv)
    if args.plot:
        check_figure(args.plot)
    with located(args.case):
        study = converge(case, _chosen(case, args.measure), **keywords)
    try:
        print(_as_text(study), flush=True)
    finally:  # a reader such as `head` may cut the output short
        if args.csv:
            tables.write_csv(args.csv, _COLUMNS, map(tables.csv_line, _rows(study)))
        if args.plot:
            _draw(study, args.plot)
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
    return float(np.ravel(tables.filled(value))[-1])


def _rows(study: Convergence) -> Iterator[tuple[Any, ...]]:
    for series in study.series:
        for steps, step, value, error, order, seconds in series.levels:
            yield series.scheme, series.degree, steps, step, _last(value), error, order, seconds


def _as_text(study: Convergence) -> str:
    unit = f" [{study.time_unit}]" if study.time_unit else ""
    header = [f"step{unit}" if name == "step" else name for name in _COLUMNS]
    rows = []
    for scheme, degree, steps, step, value, error, order, seconds in _rows(study):
        accuracy = (f"{value:.12g}", f"{error:.2e}", "" if order is None else f"{order:.2f}")
        rows.append([scheme, degree, steps, f"{step:.4g}", *accuracy, f"{seconds:.2g}"])
    value, error = _last(study.reference.value), _last(study.reference.error)
    at = "".join(
        f" at {name} = {_last(given):g}" for name, given in tables.coordinates(study.measure).items()
    )
    heading = f"{study.measure.name}{at}: reference {rounded(value, error)}, error {error_text(error)}"
    footing = (
        "The error is the largest over all values asked, relative to the largest of them.\n"
        f"Below {error_text(10 * study.floor)} it is too near that of the reference to give an order."
    )
    return "\n\n".join([printable(heading), table(header, rows), footing])


def _draw(study: Convergence, path: str) -> None:
    from fvsmp.plots import plot_convergence

    with panels(path, 2) as (left, right):
        plot_convergence(study, against="step", ax=left)
        plot_convergence(study, against="time", ax=right)
