"""`fvsmp sweep`: solve one case over lists, ranges or grids of its parameters."""

import argparse
from collections.abc import Callable, Sequence
from itertools import islice
from typing import Any

import numpy as np

from fvsmp.cli import options, parallel, sweep_table
from fvsmp.cli.figures import check_figure
from fvsmp.cli.terminal import printable, say
from fvsmp.errors import InputError, counted, located, number, whole
from fvsmp.files.cases.reading import read_case
from fvsmp.files.results.stored_sweeps import read_sweep
from fvsmp.progress import step
from fvsmp.studies.best_row import best_row, check_goal
from fvsmp.studies.evaluation import take_notes
from fvsmp.studies.points import check_count
from fvsmp.studies.sweeps import Sweep, describe, sweep_source

_FORMS = "a list (2,4,8), LOW:HIGH:COUNT, LOW:HIGH:COUNT:log, or LOW:HIGH for the whole numbers"
_MOST_FAILURES = 10


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser)
    parser.add_argument(
        "--vary",
        action="append",
        required=True,
        metavar="NAME=VALUES",
        help=f"{_FORMS}; repeat it for a grid",
    )
    sweep_table.add_goal(parser, "the best row has the {} of this measure (default: of a cost, or the first)")
    parser.add_argument("--plot", metavar="FILE", help="draw each measure over the parameters")
    parallel.add_options(parser)


def main(args: argparse.Namespace) -> int:
    vary = {}
    for name, text in options.assignments("--vary", args.vary).items():
        with located(f"--vary {name}={text:.60}"):
            vary[name] = values_of(text)
    if args.plot:
        check_figure(args.plot)
    display, parameters = parallel.Display("points", args.status), options.overrides(args)
    with parallel.session(args, display) as keywords:
        with step(f"reading {args.case}"):
            source = read_case(args.case)
            case = take_notes(source, parameters)
            if goal := args.minimise or args.maximise:
                with located(args.case):
                    check_goal(goal, case, vary)
        for note in source.notes:
            say(str(note))
        with step(source.name):
            done = sweep_source(source, vary, parameters=parameters, **keywords)
    for note in source.notes if source.is_python else ():  # which has only now been run
        say(str(note))
    stored = read_sweep(done.hdf5)
    with located(f"{done.hdf5} is written, but"):
        best = best_row(stored, args.minimise, args.maximise)
    if args.plot:
        sweep_table.draw(stored, best, args.plot)
    print(
        sweep_table.overview(stored, best),
        printable(f"Tables: {done.csv} and {done.hdf5}"),
        sep="\n\n",
        flush=True,
    )
    _summarise(done, display.total)
    return 1 if done.failures else 0


def values_of(text: str, read: Callable[[str], Any] = options.scalar) -> Sequence[float]:
    """The values that the right side of --vary stands for.

    >>> values_of("2, 4.5"), values_of("0.1:0.3:3"), values_of("1:100:3:log"), values_of("1:3")
    ([2.0, 4.5], [0.1, 0.2, 0.3], [1.0, 10.0, 100.0], range(1, 4))
    """
    parts = [part.strip() for part in text.split(":")]
    if ".." in text:
        raise InputError(f"an interval is for optimise; give {_FORMS}")
    if len(parts) == 1:
        return [number("each value", read(item)) for item in text.strip("[]").split(",")]
    if parts[3:] not in ([], ["log"]):
        raise InputError(f"give {_FORMS}")
    low, high = number("LOW", read(parts[0])), number("HIGH", read(parts[1]))
    if len(parts) == 2:
        if low > high:
            raise InputError("the range is empty, since LOW:HIGH counts up through whole numbers")
        if not (low.is_integer() and high.is_integer()):
            raise InputError("LOW:HIGH counts up through whole numbers; for others, give LOW:HIGH:COUNT")
        check_count(int(high) - int(low) + 1)
        return range(int(low), int(high) + 1)
    count = whole("COUNT, the number of points (not a step),", read(parts[2]), low=2)
    check_count(count)
    if parts[3:] and min(low, high) <= 0:
        raise InputError("a log range needs positive ends")
    number("HIGH - LOW", high - low)
    spaced = (np.geomspace if parts[3:] else np.linspace)(low, high, count).tolist()
    if not parts[3:]:
        spaced = [0.0 if abs(value) < 1e-15 * min(abs(low), abs(high)) else value for value in spaced]
    # Rounded, so that a table shows 0.3 and xarray finds it.
    return [low, *(float(f"{value:.14g}") for value in spaced[1:-1]), high]


def _summarise(done: Sweep, total: int) -> None:
    for key, (count, first) in done.remarks.items():
        say(f"warning: {key}, at {counted(count, 'point')}: {first}")
    for point, failure in islice(done.failures.items(), _MOST_FAILURES):
        say(f"failed at {describe(done.axes, point)}: {failure.message}")
    if len(done.failures) > _MOST_FAILURES:
        say(f"{len(done.failures) - _MOST_FAILURES} more points failed; {done.csv} has each cause")
    resumed = f"; {done.resumed} of them by an earlier run" if done.resumed else ""
    say(f"{total - len(done.failures)} of {counted(total, 'point')} solved{resumed}")
