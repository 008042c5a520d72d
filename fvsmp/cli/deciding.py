"""What `optimise`, `sensitivity` and `uncertainty` share: their options, their study, and their output."""

import argparse
import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from fvsmp.cli import options, parallel
from fvsmp.cli.figures import check_figure
from fvsmp.cli.terminal import say
from fvsmp.files.results import tables
from fvsmp.progress import step
from fvsmp.studies.decisions.study import ParameterStudy
from fvsmp.values import filled, plain

MOST_PANELS = 12


def add_options(parser: argparse.ArgumentParser, csv: str, plot: str) -> None:
    parser.add_argument("--json", action="store_true", help="print one line of JSON")
    parser.add_argument("--csv", metavar="FILE", help=f"export {csv}")
    parser.add_argument("--plot", metavar="FILE", help=f"draw {plot}")
    parallel.add_workers(parser)


def add_measures(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--measure", nargs="+", action="extend", metavar="X", help="only these measures, by name or number"
    )


@contextmanager
def studying(args: argparse.Namespace) -> Iterator[ParameterStudy]:
    """The study of the case on the command line, with its progress shown."""
    if args.plot:
        check_figure(args.plot)
    parameters = options.overrides(args)
    with parallel.session(args, parallel.Display("solves", args.status)) as where:
        workers, executor, progress = map(where.get, ("workers", "executor", "progress"))
        with step(f"reading {args.case}"):
            source = options.chosen_source(args)
            study = ParameterStudy(source, parameters, workers, executor, progress)
        for note in source.notes:
            say(str(note))
        with step(source.name):
            yield study


def show(
    args: argparse.Namespace, document: dict[str, Any], blocks: Iterable[str], warnings: Sequence[str]
) -> None:
    """The JSON or the text, and then the warnings."""
    text = json.dumps(plain({**document, "warnings": warnings})) if args.json else "\n\n".join(blocks)
    print(text, flush=True)
    for warning in warnings:
        say(f"warning: {warning}")


def write_tidy(path: str, header: Sequence[str], blocks: Sequence[tuple[tables.Flat, Sequence[Any]]]) -> None:
    """A row for each value of each block's measure. Its cells are texts, or are shaped like that value."""
    along = tables.arguments_in_use(flat for flat, _ in blocks)

    def lines() -> Iterator[str]:
        for flat, cells in blocks:
            cells = [flat.measure, flat.arguments, *map(flat.given.get, along), *cells]
            columns = [_column(own, flat.value.size) for own in cells]
            yield from map(tables.csv_line, zip(*columns, strict=True))

    tables.write_csv(path, ["measure", "arguments", *along, *header], lines())


def _column(cell: Any, size: int) -> list[Any]:
    if isinstance(cell, str):
        return [cell] * size
    return np.broadcast_to(np.ravel(filled(cell)), size).tolist()


def entry(values: Any, position: int) -> float:
    """One of the values of a curve, with NaN for none."""
    flat = np.ravel(filled(values))
    return float(flat[min(position, len(flat) - 1)])
