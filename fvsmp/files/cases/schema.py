"""TOML text as a document, and the keys that each of its tables may have."""

import re
import tomllib
from collections.abc import Collection
from typing import Any

from fvsmp import limits
from fvsmp.errors import InputError, excerpt, unknown

Document = dict[str, Any]

TOP = ("title", "time_unit", "parameters", "model", "rewards", "solve", "measures")
SOURCE = ("source", "labels", "sheet", "decimal", "encoding", "layout", "values", "column")
MODEL = ("initial", "initial_age", "clock_ages", "down", "up", "time", "states", "transitions", *SOURCE)
TRANSITION = ("from", "to", "after", "rate", "probability", "keep_age", "clock", "speed")
REWARD = ("states", "transitions")
JUMP_REWARD = ("from", "to", "value")
SOLVE = ("horizon", "tolerance", "scheme", "steps", "degree", "order", "snapshots")

_HOMES = {"at the top, before any table": TOP, "under [model]": MODEL, "under [solve]": SOLVE}
_SYNONYMS = {"law": "after", "target": "to", "source": "from", "start": "initial", "solver": "solve"}
# The cost of tomllib grows with the square of a dotted key's length.
_LONG_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]{0,99}"|'[^'\n]{0,99}')[ \t]*+){200}""")


def parse_document(text: str) -> Document:
    too_deep = InputError(f"the file is nested deeper than the limit of {limits.FORMULA_NESTING}; flatten it")
    if _LONG_KEY.search(text):
        raise too_deep
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as problem:
        raise InputError(f"not valid TOML: {problem}{_advice(text, str(problem))}") from None
    level: list[Any] = [document]
    for _ in range(limits.FORMULA_NESTING):
        inner = (item for outer in level for item in (outer.values() if isinstance(outer, dict) else outer))
        level = [item for item in inner if isinstance(item, (dict, list))]
    if level:
        raise too_deep
    return document


def _advice(text: str, complaint: str) -> str:
    place = re.search(r"line (\d+), column (\d+)", complaint)
    if not place:
        return ""
    line = text.split("\n")[int(place[1]) - 1]
    start = max(int(place[2]) - 80, 0)
    advice = f", in {excerpt(line[start:].strip(' '), 120)}"
    if re.search("[“”‘’„]", line):
        return f"{advice}. Use straight quotes"
    if "\u00a0" in line:
        return f"{advice}. Replace the no-break spaces by plain ones"
    if "\\" in line:
        return f"{advice}. Write a path with / in place of the backslash"
    if re.search(r"= *\d+,\d", line):
        return f"{advice}. Write decimals with a point"
    if re.search(r"= *(?!true|false|inf)[^\W\d]|= *[\d.]+ *[*/^]", re.sub('"[^"]*"', "0", line)):
        return f"{advice}. Names, laws and formulas stand in quotes"
    return advice


def table(given: Any, keys: Collection[str] | None = None, required: Collection[str] = ()) -> Document:
    """`given`, if it is a table with no other `keys` than these."""
    if not isinstance(given, dict):
        raise InputError(f"expected a table of key = value, got {given!r:.60}")
    for key in given:
        if keys is not None and key not in keys:
            raise _misplaced(key, keys)
    for key in required:
        if key not in given:
            raise InputError(f'"{key}" is missing')
    return given


def _misplaced(key: str, keys: Collection[str]) -> InputError:
    if _SYNONYMS.get(key, "") in keys:
        return InputError(f'unknown key "{key}". Did you mean "{_SYNONYMS[key]}"?')
    for home, own in _HOMES.items():
        if key in own:
            return InputError(f'the key "{key}" belongs {home}')
    return unknown("key", key, keys)


def listed(name: str, given: Any, example: str) -> list[Any]:
    if not isinstance(given, list):
        raise InputError(f"{name} must be a list, as in {example}; got {given!r:.60}")
    return given


def words(given: Document, key: str, default: Any = None) -> Any:
    """The text under `key`."""
    if key in given and not isinstance(given[key], str):
        raise InputError(f"{key} must be text in quotes, got {given[key]!r:.60}")
    return given.get(key, default)
