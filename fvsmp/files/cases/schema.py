"""TOML text as a document, and the keys that each of its tables may have."""

import re
import tomllib
from collections.abc import Collection
from typing import Any

from fvsmp import limits
from fvsmp.errors import InputError, excerpt, located, unknown
from fvsmp.model.model import check_time
from fvsmp.model.plant.component import KEYS as COMPONENT

Document = dict[str, Any]

TOP = (
    "title",
    "time_unit",
    "units",
    "warnings",
    "parameters",
    "model",
    "rewards",
    "components",
    "crews",
    "system",
    "uncertainty",
    "solve",
    "measures",
)
SOURCE = ("source", "labels", "sheet", "decimal", "encoding", "layout", "values", "column")
MODEL = ("initial", "initial_age", "clock_ages", "down", "up", "time", "states", "transitions", *SOURCE)
TRANSITION = ("from", "to", "after", "rate", "probability", "keep_age", "clock", "speed")
SYSTEM = ("up", "down", "gates", "output", "downtime_cost", "source")
REWARD = ("states", "transitions")
JUMP_REWARD = ("from", "to", "value")
SOLVE = ("horizon", "tolerance", "scheme", "steps", "degree", "order", "snapshots")

_HOMES = {
    "at the top, before any table": TOP,
    "under [model]": MODEL,
    "under [solve]": SOLVE,
    "under [system]": SYSTEM,
    "under [components.NAME]": COMPONENT,
}
_SYNONYMS = {
    "law": "after",
    "target": "to",
    "source": "from",
    "start": "initial",
    "solver": "solve",
    "component": "components",
    "crew": "crews",
    "failure": "life",
    "mttf": "life",
    "mttr": "repair",
    "test_interval": "test",
}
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
        if not level:
            return document
    raise too_deep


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


def check_model(given: Any) -> None:
    """The keys of a [model], or of a component that is one."""
    model = table(given, MODEL)
    if ("source" in model) == ("transitions" in model):
        raise InputError(
            'give exactly one of "transitions" and "source"; '
            '"fvsmp convert" turns a source into transitions to edit'
        )
    check_time(words(model, "time", "continuous"))
    for key in SOURCE:
        is_table = key == "labels" and isinstance(model.get(key), dict)
        if not is_table and words(model, key) is not None and "source" not in model:
            raise InputError(f'"{key}" describes a "source", and there is none')


def check_subject(document: Document) -> None:
    """That it has one [model] or one [system], and nothing that belongs to the other."""
    if "model" in document and "system" in document:
        raise InputError(
            "give a [model] or a [system], not both; a state model can be one of the [components]"
        )
    if "system" not in document:
        if "components" in document or "crews" in document:
            raise InputError('[components] and [crews] need a [system], with a formula such as up = "a or b"')
        if "model" not in document:
            raise InputError('there is no [model] and no [system]; "fvsmp new" writes a case to start from')
        with located("[model]"):
            return check_model(document["model"])
    if "rewards" in document:
        raise InputError(
            'a system has no [rewards]; downtime_cost and its components\' costs make the reward "cost"'
        )
    with located("[system]"):
        system = table(document["system"], SYSTEM)
        if words(system, "source") is not None and "up" in system:
            raise InputError('a "source" is a fault tree, so leave "up" out; "down" may name its top gate')
        words(system, "down")


def time_unit(document: Document) -> str:
    """A fault tree is in hours, unless the case says otherwise."""
    return words(document, "time_unit", "h" if "source" in document.get("system", {}) else "")


def warnings_in(document: Document) -> list[str]:
    """What the case's author wants every reader of its results to know."""
    given = document.get("warnings", [])
    if not isinstance(given, list) or not all(isinstance(text, str) for text in given):
        raise InputError(f'warnings must be a list of texts, as in ["a rough guess"]; got {given!r:.60}')
    return given


def listed(name: str, given: Any, example: str) -> list[Any]:
    if not isinstance(given, list):
        raise InputError(f"{name} must be a list, as in {example}; got {given!r:.60}")
    return given


def words(given: Document, key: str, default: Any = None) -> Any:
    """The text under `key`."""
    if key in given and not isinstance(given[key], str):
        raise InputError(f"{key} must be text in quotes, got {given[key]!r:.60}")
    return given.get(key, default)
