"""Options that several commands share."""

import argparse
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fvsmp.cli.terminal import say
from fvsmp.errors import InputError, number
from fvsmp.files.atomic import check_writable
from fvsmp.progress import step

if TYPE_CHECKING:
    from fvsmp.case import Case
    from fvsmp.files.cases.reading import CaseSource


def add_set(parser: argparse.ArgumentParser) -> None:
    """Add --set, which `overrides` reads."""
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="give a parameter another value, a number or a formula; may be repeated",
    )


def add_case(parser: argparse.ArgumentParser) -> None:
    """Add one case file and --set, which `chosen_case` reads."""
    parser.add_argument("case", metavar="CASE", help="a case file, TOML or Python")
    add_set(parser)


def add_table_format(parser: argparse._ActionsContainer) -> None:
    """Add what a table's file may leave open, to a parser or to a group of its options."""
    parser.add_argument("--sheet", help="the sheet of a workbook")
    parser.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    parser.add_argument("--encoding", help="a code page such as cp1250, for a file that is not Unicode")


def overrides(args: argparse.Namespace) -> dict[str, Any]:
    """The parameters that --set changes: numbers, or the text of formulas."""
    return {name: scalar(text) for name, text in assignments("--set", args.set).items()}


def chosen_source(args: argparse.Namespace) -> "CaseSource":
    """The case file on the command line. A command's --csv must not replace it, nor a file that it reads."""
    from fvsmp.files.cases.reading import read_case

    source = read_case(args.case)
    if csv := getattr(args, "csv", None):
        inputs = {Path(args.case).parent / name: "a file that the case reads" for name in source.files}
        check_csv(csv, {Path(args.case): "the case itself", **inputs})
    return source


def chosen_case(args: argparse.Namespace) -> "Case":
    """The case on the command line, with --set applied. How its files were read goes to standard error."""
    with step(f"reading {args.case}"):
        source = chosen_source(args)
        case = source.case(overrides(args))
    for note in source.notes:
        say(str(note))
    return case


def check_csv(path: str, inputs: Mapping[Path, str]) -> None:
    """Refuse a table that cannot be written, or would replace one of the `inputs`, each with what it is."""
    for other, what in inputs.items():
        if os.path.exists(path) and other.exists() and other.samefile(path):
            raise InputError(f"{path} is {what}; choose another name")
    check_writable(path)


def assignments(option: str, items: Iterable[str]) -> dict[str, str]:
    """The NAME=VALUE pairs of a repeated option."""
    pairs: dict[str, str] = {}
    for item in items:
        name, _, text = (part.strip() for part in item.partition("="))
        if not name or not text:
            raise InputError(f'{option} takes NAME=VALUE, got "{item:.60}"')
        if name in pairs:
            raise InputError(f'{option} names "{name}" twice; give it once')
        pairs[name] = text
    return pairs


def scalar(text: str) -> int | float | str:
    """`text` as a number if it is one. A whole number stays whole, since a Python case may count with it."""
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text


def listed(option: str, items: Iterable[str]) -> list[float]:
    """The numbers of an option that takes several, apart by spaces or commas."""
    return [number(option, scalar(part)) for item in items for part in item.split(",") if part.strip()]
