"""`fvsmp uncertainty`: an interval for each measure, from the laws of the parameters."""

import argparse
import math
from collections.abc import Iterator
from typing import Any

from fvsmp.cli import deciding, options
from fvsmp.cli.figures import panels
from fvsmp.cli.measure_table import argument_cells, label, thinned
from fvsmp.cli.terminal import printable, say, table
from fvsmp.digits import error_text, point_text, rounded
from fvsmp.errors import located
from fvsmp.files.cases.schema import parse_document
from fvsmp.files.results.tables import Flat, arguments_in_use
from fvsmp.measures.arguments import heading
from fvsmp.studies.decisions.study import shown_value
from fvsmp.studies.decisions.uncertainties import CONFIDENCE, POINTS, STATISTICS, Uncertainty, uncertainty_of

_MOST_FAILURES, _MOST_SHARES = 5, 15


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser)
    parser.add_argument(
        "--confidence",
        type=float,
        default=CONFIDENCE,
        metavar="C",
        help=f"of the intervals (default: {CONFIDENCE})",
    )
    parser.add_argument(
        "--law",
        action="append",
        default=[],
        metavar="NAME=LAW",
        help="a parameter's law, beside those of [uncertainty]",
    )
    parser.add_argument(
        "--points",
        type=int,
        default=POINTS,
        metavar="N",
        help=f"rounded up to a power of 2 (default: {POINTS})",
    )
    parser.add_argument(
        "--seed", type=int, default=0, metavar="N", help="the same seed gives the same result (default: 0)"
    )
    deciding.add_measures(parser)
    deciding.add_options(
        parser, "the intervals and the shares", "each measure's spread, and the shares of it"
    )


def main(args: argparse.Namespace) -> int:
    laws = {name: _law(text) for name, text in options.assignments("--law", args.law).items()}
    with deciding.studying(args) as study:
        found = uncertainty_of(study, laws, args.confidence, args.points, args.seed, args.measure)
    if args.csv:
        _export(found, args.csv)
    if args.plot:
        _draw(found, args.plot)
    deciding.show(args, _as_json(found), _blocks(found), found.warnings)
    for own in found.failures[1:_MOST_FAILURES]:
        say(f"failed at {point_text(own.point)}: {own.failure and own.failure.message}")
    return 0


def _law(text: str) -> Any:
    """A formula, or a table as in the case file."""
    with located("--law"):
        return parse_document(f"law = {text}")["law"] if text.startswith("{") else text


def _as_json(found: Uncertainty) -> dict[str, Any]:
    keys = ("value", *STATISTICS, "errors", "shares")
    results = [
        {"measure": own.measure.name, "args": own.measure.args, **{key: getattr(own, key) for key in keys}}
        for own in found.results
    ]
    failures = [
        {"point": own.point, "failure": own.failure and own.failure.message} for own in found.failures
    ]
    return {"results": results, "confidence": found.confidence, "points": _count(found), "failures": failures}


def _count(found: Uncertainty) -> int:
    return len(next(iter(found.points.values())))


def _blocks(found: Uncertainty) -> Iterator[str]:
    flats = [Flat.of_value(own.measure, own.value) for own in found.results]
    along, rows = arguments_in_use(flats), []
    for own, flat in zip(found.results, flats, strict=True):
        for k in thinned(flat.value.size):
            errors = [deciding.entry(own.errors[key], k) for key in STATISTICS]
            numbers = [deciding.entry(getattr(own, key), k) for key in STATISTICS]
            # The errors may be far below the digits that an interval deserves.
            finite = [own for own in numbers if math.isfinite(own)] or [0.0]
            least = max((max(finite) - min(finite)) / 100, abs(finite[0]) * 1e-9)
            cells = [rounded(value, least) for value in (deciding.entry(own.value, k), *numbers)]
            places = argument_cells(flat, along, k)
            rows.append([label(flat) if k == 0 else "", *places, *cells, error_text(max(errors))])
    tail = 50 * (1 - found.confidence)
    names = [heading(name, found.time_unit) for name in along]
    yield table(
        ["measure", *names, "value", "mean", f"{tail:.4g}%", "median", f"{100 - tail:.6g}%", "error"], rows
    )
    failed = f", of which {len(found.failures):,} failed" * bool(found.failures)
    yield (
        "The value is that at the case's own parameters. The error is the largest of the row, "
        f"from {_count(found):,} points{failed}."
    )
    if len(found.points) > 1 and (shares := list(_shares(found))):
        yield "\n".join(["The share of the spread that would go if a parameter were known:", *shares])


def _shares(found: Uncertainty) -> Iterator[str]:
    for own in found.results:
        shown = shown_value(own.median)
        shares = {name: deciding.entry(share, shown) for name, share in own.shares.items()}
        parts = [f"{name} {share:.0%}" for name, share in shares.items() if share >= 0.005][:_MOST_SHARES]
        if parts:
            yield printable(f"  {Flat.of_value(own.measure, own.value).title(shown)}: {', '.join(parts)}")


def _export(found: Uncertainty, path: str) -> None:
    names = sorted(found.results[0].shares)
    header = [
        "value",
        *STATISTICS,
        *(f"{key}_error" for key in STATISTICS),
        *(f"share of {name}" for name in names),
    ]
    blocks = [
        (
            Flat.of_value(own.measure, own.value),
            [
                own.value,
                *(getattr(own, key) for key in STATISTICS),
                *own.errors.values(),
                *map(own.shares.get, names),
            ],
        )
        for own in found.results
    ]
    deciding.write_tidy(path, header, blocks)


def _draw(found: Uncertainty, path: str) -> None:
    from fvsmp.plots.decisions import plot_shares, plot_spread

    shown, has_shares = found.results[: deciding.MOST_PANELS], len(found.points) > 1
    with panels(path, len(shown) * (1 + has_shares), columns=2 if has_shares else None) as axes:
        remaining = iter(axes)
        for own in shown:
            plot_spread(own, next(remaining), found.time_unit)
            if has_shares:
                plot_shares(own, next(remaining))
