"""A measure as a case asks for it, and what it is called in tables."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from fvsmp.errors import positive
from fvsmp.measures.arguments import AXES
from fvsmp.measures.catalogue import MEASURES
from fvsmp.piecewise import Array
from fvsmp.values import plain

if TYPE_CHECKING:
    from fvsmp.measures.methods import MeasureArguments

OUTPUT = "output"
"""Among a case's `units`, the key of what a system delivers. The others are the names of rewards
and parameters."""


@dataclass(frozen=True, init=False)
class Measure:
    """A measure by its name and arguments. With `expected`, a run checks it to the relative `within`.

    >>> import fvsmp as fv
    >>> fv.Measure("availability", t=[500, 3000]).args
    {'t': [500, 3000]}
    """

    name: str
    args: Mapping[str, Any]
    expected: Any
    within: float

    def __init__(
        self, name: str, /, *, expected: Any = None, within: float = 1e-6, **args: "Unpack[MeasureArguments]"
    ) -> None:
        own = {key: _copied(given) for key, given in args.items()}
        vars(self).update(name=name, args=own, expected=_copied(expected), within=positive("within", within))


def _copied(given: Any) -> Any:
    """A list, a dict or an array may be changed by its owner after a case has checked it."""
    if isinstance(given, list) and given and isinstance(given[0], list):
        return [_copied(row) for row in given]
    return given.copy() if isinstance(given, (list, dict, np.ndarray)) else given


def coordinates(measure: Measure) -> dict[str, Array]:
    """Those of the `AXES` that the measure was given."""
    args = measure.args
    return {name: np.asarray(args[name], float) for name in AXES if args.get(name) is not None}


def arguments_text(measure: Measure) -> str:
    """The arguments other than the `coordinates`.

    >>> arguments_text(Measure("state_probability", state="repair", t=[1, 2], down=["a", "b"]))
    'state=repair, down=["a", "b"]'
    """
    others = {name: plain(value) for name, value in measure.args.items() if name not in AXES}
    return ", ".join(
        f"{name}={value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)}"
        for name, value in others.items()
    )


def place_of(number: int, measure: Measure) -> str:
    """What messages call it. The first of a case has the number 1."""
    return f"measure {number} ({measure.name})"


def measure_keys(names: Iterable[str]) -> list[str]:
    """A distinct name for each measure: its own, with a number from the second of a kind on.

    >>> measure_keys(["mttf", "mut", "mttf"])
    ['mttf', 'mut', 'mttf_2']
    """
    seen: Counter[str] = Counter()
    keys = []
    for name in names:
        seen[name] += 1
        keys.append(name if seen[name] == 1 else f"{name}_{seen[name]}")
    return keys


def unit_of(measure: Measure, time_unit: str, units: Mapping[str, str]) -> str:
    """Empty for a pure number, and where the case does not say.

    >>> unit_of(Measure("steady_reward", reward="cost"), "h", {"cost": "EUR"})
    'EUR/h'
    """
    if (definition := MEASURES.get(measure.name)) is None:
        return ""
    amount = measure.args.get("reward", OUTPUT if definition.needs == OUTPUT else "")
    return definition.quantity.unit_in(time_unit, units.get(amount, ""))
