"""`fvsmp sensitivity`: how much each measure changes with each parameter."""

import argparse
from collections.abc import Iterator

from fvsmp.cli import deciding, options
from fvsmp.cli.figures import panels
from fvsmp.cli.terminal import printable, table
from fvsmp.digits import error_text, rounded
from fvsmp.errors import excerpts
from fvsmp.files.results.tables import Flat
from fvsmp.studies.decisions.sensitivities import Sensitivity, sensitivity_of
from fvsmp.studies.decisions.study import shown_value

_PARTS = ("derivatives", "derivative_errors", "elasticities", "elasticity_errors")
_HEADER = ("parameter", "value", "elasticity", "error", "derivative", "error")
_MOST_ROWS = 25


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser)
    parser.add_argument("--vary", nargs="+", action="extend", metavar="NAME", help="only these parameters")
    deciding.add_measures(parser)
    deciding.add_options(parser, "every derivative and elasticity", "a tornado for each measure")


def main(args: argparse.Namespace) -> int:
    with deciding.studying(args) as study:
        found = sensitivity_of(study, args.vary, args.measure)
    if args.csv:
        _export(found, args.csv)
    if args.plot:
        _draw(found, args.plot)
    results = [
        {
            "measure": own.measure.name,
            "args": own.measure.args,
            "value": own.value,
            **{key: getattr(own, key) for key in _PARTS},
        }
        for own in found.results
    ]
    document = {
        "results": results,
        "parameters": found.parameters,
        "whole": found.whole,
        "solves": found.solves,
    }
    deciding.show(args, document, _blocks(found), found.warnings)
    return 0


def _blocks(found: Sensitivity) -> Iterator[str]:
    for own in found.results:
        shown, rows = shown_value(own.value), []
        for name in list(own.elasticities)[:_MOST_ROWS]:
            slope, slope_error, share, share_error = (
                deciding.entry(getattr(own, key)[name], shown) for key in _PARTS
            )
            elasticity = rounded(share, max(share_error, abs(share) * 1e-4))
            derivative = rounded(slope, max(slope_error, abs(slope) * 1e-6))
            rows.append(
                [
                    name,
                    f"{found.parameters[name]:.6g}",
                    elasticity,
                    error_text(share_error),
                    derivative,
                    error_text(slope_error),
                ]
            )
        value = deciding.entry(own.value, shown)
        heading = f"{Flat.of_value(own.measure, own.value).title(shown)}: {rounded(value, abs(value) * 1e-6)}"
        yield f"{printable(heading)}\n{table(_HEADER, rows)}"
    notes = ["An elasticity is the percent by which the measure changes for 1% more of the parameter."]
    if found.whole:
        notes.append(f"For {excerpts(found.whole, 10)}, a derivative is the change for one more.")
    if len(found.parameters) > _MOST_ROWS or any(
        Flat.of_value(own.measure, own.value).value.size > 1 for own in found.results
    ):
        notes.append("--csv and --json hold every parameter, and every time of a curve.")
    yield "\n".join(map(printable, notes))


def _export(found: Sensitivity, path: str) -> None:
    blocks = [
        (
            Flat.of_value(own.measure, own.value),
            [own.value, name, found.parameters[name], *(getattr(own, key)[name] for key in _PARTS)],
        )
        for own in found.results
        for name in own.elasticities
    ]
    header = [
        "value",
        "parameter",
        "parameter_value",
        "derivative",
        "derivative_error",
        "elasticity",
        "elasticity_error",
    ]
    deciding.write_tidy(path, header, blocks)


def _draw(found: Sensitivity, path: str) -> None:
    from fvsmp.plots.decisions import plot_tornado

    shown = found.results[: deciding.MOST_PANELS]
    with panels(path, len(shown)) as axes:
        for ax, own in zip(axes, shown, strict=True):
            plot_tornado(own, ax)
