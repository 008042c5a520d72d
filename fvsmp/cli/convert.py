"""fvsmp convert: a spreadsheet, a PRISM or Storm model, or an Open-PSA fault tree, as a case file to edit."""

import argparse
import sys
from pathlib import Path

from fvsmp.cli.options import add_table_format
from fvsmp.cli.terminal import printable, say
from fvsmp.files.cases.conversion import converted
from fvsmp.files.cases.writing import create
from fvsmp.files.importers import Options
from fvsmp.files.importers.chain import CHOICES
from fvsmp.progress import step


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a .csv, .tsv, .xlsx, .tra, .pexp, .drn or .xml file")
    parser.add_argument(
        "--out",
        "-o",
        metavar="CASE",
        help="the file to write, or - to print (default: FILE's stem with .toml)",
    )
    parser.add_argument("--initial", metavar="STATE", help="where the process starts")
    failing = parser.add_mutually_exclusive_group()
    for name in ("down", "up"):
        failing.add_argument(
            f"--{name}",
            nargs="+",
            action="extend",
            metavar="NAME",
            help=f"the {name} states, or labels" + "; of a fault tree, its top gate" * (name == "down"),
        )
    parser.add_argument(
        "--labels", metavar="FILE", help="a label file that is not beside FILE under its stem"
    )
    parser.add_argument(
        "--time", choices=("continuous", "discrete"), help="whether the numbers are rates or probabilities"
    )
    parser.add_argument("--layout", choices=CHOICES["layout"], help="for a table that could be either")
    parser.add_argument("--values", choices=CHOICES["values"], help="what a table's numbers are")
    parser.add_argument("--column", metavar="HEADING", help="the column of a list that times its transitions")
    parser.add_argument(
        "--time-unit", default="", metavar="UNIT", help="the case's unit, to which a table's are converted"
    )
    add_table_format(parser)


def main(args: argparse.Namespace) -> int:
    path = Path(args.out or f"{Path(args.file).stem}.toml")
    options = Options(**{key: value for key, value in vars(args).items() if key in Options._fields})
    placing = {key: getattr(args, key) for key in ("initial", "down", "up") if getattr(args, key) is not None}
    with step(f"converting {args.file}"):
        text, missing, notes = converted(args.file, options, placing, path.parent)
    if args.out == "-":
        sys.stdout.buffer.write(text.encode())
    else:
        create(path, text)
        print(f"Wrote {printable(path)}")
    for note in notes:
        say(str(note))
    if missing:
        say(f"left for you to set: {'; '.join(missing)}")
    return 0
