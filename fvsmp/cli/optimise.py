"""`fvsmp optimise`: the best values of some parameters, within constraints."""

import argparse
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from fvsmp.cli import deciding, options
from fvsmp.cli.figures import panels
from fvsmp.cli.sweep import values_of
from fvsmp.cli.sweep_table import add_goal
from fvsmp.cli.terminal import printable, table
from fvsmp.digits import error_text, point_text, rounded
from fvsmp.errors import counted, located, number
from fvsmp.files.formulas.scope import Scope
from fvsmp.files.results import tables
from fvsmp.piecewise import Array
from fvsmp.studies.decisions.optimisation import SCAN_POINTS, Optimum, optimum_of
from fvsmp.studies.decisions.study import ParameterStudy

_CURVE_ROWS = 11
_AROUND = np.array([0.25, 0.5, 0.7, 0.85, 1, 1.2, 1.5, 2, 4])
"""The multiples of the best value near which a table shows the curve."""


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser)
    parser.add_argument(
        "--vary",
        action="append",
        required=True,
        metavar="NAME=RANGE",
        help="an interval (10..5000), or choices (1:12 or 2,4,8); may be repeated",
    )
    add_goal(
        parser, "make this {}: a measure's name or number, a parameter, or a formula of them", required=True
    )
    parser.add_argument(
        "--subject-to",
        action="append",
        default=[],
        metavar='"X <= LIMIT"',
        help="a constraint; may be repeated",
    )
    parser.add_argument(
        "--points",
        type=int,
        default=SCAN_POINTS,
        metavar="N",
        help=f"of the first scan of each range (default: {SCAN_POINTS})",
    )
    deciding.add_options(parser, "every point that was tried", "the curve along each parameter")


def main(args: argparse.Namespace) -> int:
    with deciding.studying(args) as study:
        vary = {
            name: _range(name, text, study) for name, text in options.assignments("--vary", args.vary).items()
        }
        best = optimum_of(study, vary, args.minimise, args.maximise, args.subject_to, args.points)
    if args.csv:
        tables.write_table(args.csv, best)
    if args.plot:
        _draw(best, args.plot)
    deciding.show(args, _as_json(best), _blocks(best), best.warnings)
    return 0


def _range(name: str, text: str, study: ParameterStudy) -> tuple[float, float] | Sequence[float]:
    """Its numbers may be formulas, such as "1 month..5 years"."""
    with located(f"--vary {name}={text:.60}"):
        low, dots, high = text.partition("..")
        scope = Scope(study.numbers, time_unit=study.base.time_unit)
        if not dots:
            return values_of(text, scope.value)
        start, end = (scope.value(own) if own else own for own in (low, high))
        return number("its start", start), number("its end", end)


def _as_json(best: Optimum) -> dict[str, Any]:
    keys = ("parameters", "value", "error", "objective", "near", "nearest", "standing", "solves")
    constraints = [
        {"constraint": text, "value": own.value, "error": own.error} for text, own in best.constraints.items()
    ]
    curves = {name: vars(profile) for name, profile in best.profiles.items()}
    return {**{key: getattr(best, key) for key in keys}, "constraints": constraints, "curves": curves}


def _blocks(best: Optimum) -> Iterator[str]:
    if best.parameters is None:
        lines = [f"Nothing meets the constraints. The nearest: {point_text(best.nearest or {}, 5)}"]
    else:
        lines = [f"Best: {point_text(best.parameters, best._digits)}"]
        if best.objective not in best.parameters:
            standing = "" if best.standing is None else f"; as the case stands, {best.standing:.6g}"
            lines.append(
                f"{best.objective} = {rounded(best.value, best.error)} ± {error_text(best.error)}{standing}"
            )
    lines += [f"{text}: it is {own.value:.6g}" for text, own in best.constraints.items()]
    lines += [
        f"Within 1% of the best: {name} from {low:.4g} to {high:.4g}"
        for name, (low, high) in best.near.items()
        if low < high
    ]
    yield "\n".join(map(printable, lines))
    for name in best.profiles:
        yield _curve(best, name)
    yield f"It took {counted(best.solves, 'solve')}."


def _curve(best: Optimum, name: str) -> str:
    profile, centre = best.profiles[name], (best.parameters or best.nearest or {})[name]
    values, middle = profile.values, int(np.abs(profile.values - centre).argmin())
    shown = {0, middle, len(values) - 1, *_rows_around(values, middle)}
    rows = [
        [
            f"{values[k]:.5g}",
            "" if best.objective == name else f"{profile.objective[k]:.6g}",
            *(f"{own[k]:.6g}" for own in profile.constraints.values()),
            "not allowed" if not profile.feasible[k] else "best" if k == middle else "",
        ]
        for k in sorted(shown)
    ]
    return table([name, best.objective, *profile.constraints, ""], rows)


def _rows_around(values: Array, middle: int) -> Iterable[int]:
    """A search crowds its points about the best one, so a table takes those nearest to even steps."""
    centre = values[middle]
    if len(values) <= _CURVE_ROWS:
        return range(len(values))
    if np.issubdtype(values.dtype, np.integer):
        return range(max(middle - _CURVE_ROWS // 2, 0), min(middle + _CURVE_ROWS // 2 + 1, len(values)))
    is_wide = centre > 0 and values[-1] > _AROUND[-1] * values[0] >= 0
    wanted = centre * _AROUND if is_wide else np.linspace(values[0], values[-1], _CURVE_ROWS)
    nearest = np.abs(values[:, None] - wanted).argmin(axis=0).tolist()
    return [k for k in nearest if f"{values[k]:.3g}" != f"{centre:.3g}"]


def _draw(best: Optimum, path: str) -> None:
    from fvsmp.plots.decisions import plot_optimum

    with panels(path, len(best.profiles)) as axes:
        for ax, name in zip(axes, best.profiles, strict=True):
            plot_optimum(best, name, ax)
