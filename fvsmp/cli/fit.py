"""`fvsmp fit`: fit laws to lifetimes or to a log, and write them as a case file."""

import argparse
import json
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fvsmp.cli import options
from fvsmp.cli.figures import check_figure, panels
from fvsmp.cli.terminal import printable, say, table
from fvsmp.digits import rounded
from fvsmp.errors import InputError
from fvsmp.fitting.case_file import check_replaceable
from fvsmp.fitting.choice import has_mean
from fvsmp.fitting.families import FAMILIES, USUAL
from fvsmp.fitting.fits import Fit, quiet_fit
from fvsmp.fitting.fitted_law import FittedLaw
from fvsmp.fitting.records.headings import ROLES
from fvsmp.fitting.records.options import FitOptions
from fvsmp.progress import step
from fvsmp.values import plain


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "data",
        nargs="?",
        metavar="DATA",
        help="a CSV or xlsx table of lifetimes, stays, state changes or outages",
    )
    parser.add_argument(
        "--law",
        nargs="+",
        action="extend",
        metavar="NAME",
        help=f"{', '.join(FAMILIES)}; of several, the best by AIC (default: the first {len(USUAL)})",
    )
    parser.add_argument(
        "--kernel", action="store_true", help="draw a stay's target first, in place of a race"
    )
    parser.add_argument(
        "--column",
        action="append",
        default=[],
        metavar="ROLE=HEADING",
        help=f"the column of a role: {', '.join(ROLES)}; may be repeated",
    )
    parser.add_argument(
        "--out", "-o", metavar="CASE", help="the case to write (default: DATA's stem with .toml)"
    )
    parser.add_argument(
        "--plot", metavar="FILE", help="draw each law against the data, as .png, .svg or .pdf"
    )
    parser.add_argument("--json", action="store_true", help="print one line of JSON")
    parser.add_argument(
        "--confidence", type=float, default=0.95, metavar="C", help="of the intervals (default: 0.95)"
    )
    parser.add_argument(
        "--time-unit", default="", metavar="UNIT", help="of the results (default: hours for a log)"
    )
    parser.add_argument("--initial", metavar="STATE", help="the state in which a unit is new")
    parser.add_argument(
        "--down", nargs="+", action="extend", metavar="STATE", help="the states that are down"
    )
    log = parser.add_argument_group("for a log")
    log.add_argument(
        "--start", metavar="TIME", help="when all units were new; without it, first spells are dropped"
    )
    log.add_argument(
        "--end", metavar="TIME", help="until when they were watched (default: the last time in the log)"
    )
    log.add_argument("--units", type=int, metavar="N", help="how many there are, with those that have no row")
    log.add_argument("--timezone", metavar="ZONE", help="of the log's clock, such as Europe/Paris")
    log.add_argument(
        "--dates", metavar="SPELLING", help='dmy, mdy, ymd, or a format such as "%%d/%%m/%%Y %%H:%%M"'
    )
    file = parser.add_argument_group("for reading the file")
    options.add_table_format(file)


def main(args: argparse.Namespace) -> int:
    if args.data is None:
        if len(args.law or ()) < 2:
            raise InputError("name the table to fit, as in: fvsmp fit log.csv")
        args.data = args.law.pop()  # --law takes all the words after it
    path = Path(args.out or f"{Path(args.data).stem}.toml")
    check_replaceable(path)
    if args.plot:
        check_figure(args.plot)
    given = {key: value for key, value in vars(args).items() if key in FitOptions._fields}
    reading = FitOptions(columns=options.assignments("--column", args.column), **given)
    with step(args.data):
        done = quiet_fit(args.data, args.law, args.kernel, args.confidence, reading)
    with step(f"writing {path}"):
        done.save(path)
    account, *notes = done.notes
    say(f"read {args.data} as {account}")
    for note in notes:
        say(note)
    print(
        json.dumps(plain(_as_json(done, path))) if args.json else "\n\n".join(_blocks(done, path)), flush=True
    )
    for warning in done.warnings:
        say(f"warning: {warning}")
    if args.plot:
        _draw(done, args.plot)
    return 0


def _as_json(done: Fit, path: Path) -> dict[str, Any]:
    of_each = ("events", "censored", "probability", "parameters", "standard_errors", "intervals", "aic")
    laws = [
        {"from": own.source, "to": own.target, "law": own.name, **{key: getattr(own, key) for key in of_each}}
        for own in done.laws
    ]
    of_all = ("log_likelihood", "aic", "time_unit", "confidence", "notes", "warnings")
    downtime = done.downtime and vars(done.downtime)
    return {
        "case": str(path),
        **{key: getattr(done, key) for key in of_all},
        "laws": laws,
        "downtime": downtime,
    }


def _blocks(done: Fit, path: Path) -> Iterator[str]:
    unit = f" {done.time_unit}" * bool(done.time_unit)
    for own in done.laws:
        mean = f"a mean of {own.law.mean:.5g}{unit}" if has_mean(own.law) else "no finite mean"
        heading = (
            f"{own.arrow}: {own.name}, with {mean}, from {own.events:,} seen and {own.censored:,} censored"
        )
        header = ["parameter", "estimate", "standard error", f"{100 * done.confidence:g}% interval"]
        yield "\n".join([printable(heading), table(header, _rows(own)), *_comparison(own)])
    closing = [f"Log-likelihood {done.log_likelihood:.4f}, AIC {done.aic:.2f}."]
    if done.downtime:
        observed, modelled, long_run = (
            "unknown" if x is None else f"{100 * x:.3g}%" for x in vars(done.downtime).values()
        )
        closing.append(
            f"Downtime: {observed} observed. "
            f"The model has {modelled} over the same time, and {long_run} in the long run."
        )
    yield "\n".join(closing)
    yield printable(f"Wrote {path}. Next: {shlex.join(['fvsmp', 'report', str(path)])}")


def _rows(fitted: FittedLaw) -> Iterator[list[str]]:
    values = {
        **fitted.parameters,
        **({"probability": fitted.probability} if fitted.probability not in (None, 1) else {}),
    }
    for name, value in values.items():
        error, interval = fitted.standard_errors[name], fitted.intervals[name]
        if error is None or interval is None:
            yield [name, f"{value:.6g}", "", ""]
        else:
            low, high = (rounded(end, min(error, abs(end)) / 20) for end in interval)
            yield [name, rounded(value, error / 20), f"{float(f'{error:.2g}'):g}", f"{low} to {high}"]


def _comparison(fitted: FittedLaw) -> Iterator[str]:
    best, rivals = fitted.aic[fitted.name] or 0.0, fitted._choice.rivals[fitted._way]
    behind = [
        f"{name} {rival.aic - best:+.1f}" + " (no finite mean)" * (not has_mean(rival.laws[fitted._way]))
        for name, rival in sorted(rivals.items(), key=lambda pair: pair[1].aic if pair[1] else 0)
        if rival and name != fitted.name
    ]
    if behind:
        yield f"AIC beside it: {', '.join(behind)}"
    if lacking := [name for name, rival in rivals.items() if rival is None]:
        yield f"No maximum for: {', '.join(lacking)}"


def _draw(done: Fit, path: str) -> None:
    from fvsmp.plots.fits import plot_fit

    with panels(path, len(done.laws)) as axes:
        for ax, own in zip(axes, done.laws, strict=True):
            plot_fit(done, own.source, own.target, ax)
