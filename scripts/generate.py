"""Write what follows from the definitions of the measures: the stub of their methods, and tables in the docs.

Run it after a measure has been added or changed.
"""

import argparse
import re
import textwrap
from collections.abc import Iterator
from itertools import starmap
from pathlib import Path

from fvsmp.measures.arguments import ARGUMENTS, Argument
from fvsmp.measures.catalogue import MEASURES, TOPICS
from fvsmp.measures.definition import Definition

ROOT = Path(__file__).parents[1]
STUB = ROOT / "fvsmp/measures/methods.pyi"
PAGE = ROOT / "docs/measures.md"

_HEAD = """\
# Written by scripts/generate.py from the definitions of the measures. Do not edit.

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fvsmp.model.transition import State

_List: TypeAlias = Sequence[float] | Sequence[Sequence[float]] | NDArray[Any]
_Values: TypeAlias = NDArray[np.float64]
_MaybeNone: TypeAlias = Any  # None, where a measure has no meaning. As Any, it forces no check on callers.

class Overrides(TypedDict, total=False):
    initial: Any
    initial_age: Any
    down: Any

class MeasureArguments(Overrides, total=False):
{arguments}

class MeasureMethods:
    def _measure(self, name: str, args: Mapping[str, Any]) -> Any: ...
"""


def stub() -> str:
    arguments = [f"    {name}: {_any_form(argument)} | None" for name, argument in ARGUMENTS.items()]
    methods = [line for definition in MEASURES.values() for line in _method(definition)]
    return _HEAD.format(arguments="\n".join(arguments)) + textwrap.indent("\n".join(methods), "    ") + "\n"


def _any_form(argument: Argument) -> str:
    return "ArrayLike" if argument.axis else argument.annotation


def _method(definition: Definition) -> Iterator[str]:
    """Single values give a float. If any argument is a list, the value is an array."""
    single = {name: argument.annotation for name, argument in definition.arguments.items()}
    general = {name: _any_form(argument) for name, argument in definition.arguments.items()}
    axes = [name for name, argument in definition.arguments.items() if argument.axis]
    forms = [(single, "float"), *(({**general, axis: "_List"}, "_Values") for axis in axes)]
    if axes:
        forms.append((general, "Any"))
    for number, (types, result) in enumerate(forms):
        parameters = ", ".join(["self", *(_parameter(definition, *pair) for pair in types.items())])
        if definition.conditional and result != "Any":
            result += " | _MaybeNone"
        if axes:
            yield "@overload"
        body = f'\n    """{definition.description}"""' if number == 0 else " ..."
        yield f"def {definition.name}({parameters}, **overrides: Unpack[Overrides]) -> {result}:{body}"


def _parameter(definition: Definition, name: str, annotation: str) -> str:
    if name not in definition.defaults:
        return f"{name}: {annotation}"
    default = definition.defaults[name]
    return f"{name}: {annotation}{' | None' * (default is None)} = {default!r}"


def page() -> str:
    """The page, with the table after each of its markers written anew."""
    return re.sub(
        r"(<!-- generated: (.*) -->\n)(\|.*\n)*", lambda m: m[1] + _table(m[2]), PAGE.read_text("utf-8")
    )


def _table(topic: str) -> str:
    if topic == "arguments":
        header = ["Argument", "Meaning", "May be a list"]
        rows = list(starmap(_argument_row, ARGUMENTS.items()))
    else:
        header = ["Measure", "Arguments", "Unit", "Definition"]
        module = TOPICS[topic].__name__
        rows = [_measure_row(own) for own in MEASURES.values() if own.function.__module__ == module]
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, ["---"] * len(header), *rows])


def _argument_row(name: str, argument: Argument) -> list[str]:
    return [f"`{name}`", argument.description, "yes" if argument.axis else ""]


def _measure_row(definition: Definition) -> list[str]:
    description = definition.description.removesuffix(".")
    return [f"`{definition.name}`", definition.usage, definition.quantity.name, description]


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    STUB.write_text(stub(), encoding="utf-8")
    PAGE.write_text(page(), encoding="utf-8")
