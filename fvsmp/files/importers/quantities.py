"""A cell of a model's table: nothing, a number, or a formula."""

import re

from fvsmp import laws
from fvsmp.errors import InputError, excerpt
from fvsmp.files.importers.numerals import Numerals
from fvsmp.syntax import names_in, parse

NOTHING = ("", "-", "–", "—", "−", "--", ".", "*")
MISSING = ("NA", "NaN", "nan", "<NA>", "N/A", "n/a", "#N/A", "NULL", "None")
_CALL = re.compile(r"\w+(?=\s*\()")
_SHORTHAND = re.compile(r"(exp|gamma) ?\( ?[\w./]+(?:(?<=e)-\d+)? ?\)", re.IGNORECASE)
"""Exp(0.01) is a textbook's name for a law, and would pass for the rate 1.01."""


def quantity(cell: str, numerals: Numerals, line: int) -> float | str:
    """The number, 0 for an empty cell, or the text of a formula."""
    if cell in NOTHING:
        return 0.0
    if cell in ("Inf", "∞"):
        return "inf"
    try:
        value = numerals.value(cell)
        if value is not None:
            return value
        if cell.startswith("#") or cell.lower() in ("nan", "na", "n/a", "null", "none", "true", "false"):
            raise InputError(f"{excerpt(cell)} is no rate; leave the cell empty if there is no transition")
        formula = _CALL.sub(_law_name, cell.removeprefix("="))
        formula = _with_points(formula) if numerals.mark == "," else formula.replace(";", ",")
        if _SHORTHAND.fullmatch(formula) and "age" not in names_in(formula):
            raise InputError(
                f"{excerpt(cell)} may be a law or a number; write the number, "
                "or a whole law such as exponential(rate=...) or gamma(shape=..., mean=...)"
            )
        parse(formula)
    except InputError as problem:
        raise InputError(f"line {line}: {problem}") from None
    return formula


def _law_name(call: re.Match[str]) -> str:
    """Spreadsheets put a capital on what is typed."""
    return call[0].lower() if call[0].lower() in laws.BY_NAME else call[0]


def _with_points(formula: str) -> str:
    """In a table of decimal commas, weibull(1,5; 200) is clear, and weibull(1,5) is not."""
    if ";" in formula or not re.search(r"[\w)]\s*\(|\[", formula):
        return re.sub(r"(?<=\d),(?=\d)", ".", formula).replace(";", ",")
    if re.search(r"\d,\d", formula):
        raise InputError(
            f"in {excerpt(formula)} a comma may be a decimal mark or separate two arguments; "
            "write decimals with a point, and a space after each comma"
        )
    return formula


def timing_key(value: float | str) -> str:
    """The key under which a case file holds this value."""
    is_law = isinstance(value, str) and any(
        step.kind == "call" and step.item in laws.BY_NAME and (step.item != "gamma" or step.count > 1)
        for step in parse(value)
    )
    return "after" if is_law else "rate"
