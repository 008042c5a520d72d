"""`fvsmp report`: write a self-contained HTML page on a case, a result file or a sweep."""

import argparse
from pathlib import Path

from fvsmp.case import Outcome
from fvsmp.cli import options
from fvsmp.cli.measure_table import remarks
from fvsmp.cli.terminal import printable, say
from fvsmp.errors import InputError, located
from fvsmp.files.atomic import check_writable
from fvsmp.files.results.reading import StoredResult, load_result
from fvsmp.files.results.stored_sweeps import is_sweep, read_sweep
from fvsmp.progress import step

_RESULT_SUFFIXES = (".h5", ".hdf5")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", metavar="FILE", help="a case file, or the .h5 file of a run or a sweep")
    parser.add_argument(
        "--out",
        metavar="PATH",
        help="the page (.html), or a folder for it; by default results/, or beside a result file",
    )
    options.add_set(parser)


def main(args: argparse.Namespace) -> int:
    source = Path(args.case)
    stored = source.suffix.lower() in _RESULT_SUFFIXES
    target = Path(args.out or (source.parent if stored else "results"))
    if target.suffix.lower() not in (".html", ".htm"):
        if target.is_file():
            raise InputError(f"--out {target}: give a name that ends in .html, or a folder")
        target /= f"{source.stem}.html"
    solved: Outcome | StoredResult
    if stored:
        if args.set:
            raise InputError("--set cannot change a result file; give the case file instead")
        if is_sweep(source):
            return _of_sweep(source, target)
        solved = load_result(source)
    else:
        case = options.chosen_case(args)
        check_writable(target)
        with located(args.case), step(case.name):
            solved = case.run()

    from fvsmp.plots.report import write_report

    with step(source.stem):
        write_report(solved, target)
    print(printable(f"Report: {target}"))
    for remark in remarks(solved.results):
        say(remark)
    return 0


def _of_sweep(source: Path, target: Path) -> int:
    from fvsmp.plots.report.page import write_sweep_report

    write_sweep_report(read_sweep(source), target)
    print(printable(f"Report: {target}"))
    return 0
