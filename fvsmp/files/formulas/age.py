"""A formula in `age`, as a function that the solver can call on arrays."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fvsmp.files.formulas.functions import ELEMENTWISE
from fvsmp.syntax import BINDING, COMPARISONS, PREFIXES, Step

_Chain = tuple[tuple[str, float, bool], ...]
"""What was done to the age, in order: an operation, its constant, and whether that stood first."""

_LONGEST_CHAIN = 8
_INVERSES: dict[str, Any] = {
    "+": lambda y, c, first: y - c,
    "-": lambda y, c, first: c - y if first else y + c,
    "*": lambda y, c, first: y / c,
    "/": lambda y, c, first: c / y if first else y * c,
    "**": lambda y, c, first: np.log(y) / np.log(c) if first else np.outer((1, -1), y ** np.divide(1, c)),
    "negative": lambda y, c, first: -y,
    "abs": lambda y, c, first: np.outer((1, -1), y),
    "sqrt": lambda y, c, first: y**2,
    "exp": lambda y, c, first: np.log(y),
    "log": lambda y, c, first: np.exp(y),
    "log10": lambda y, c, first: 10**y,
}
_SYNONYMS = {"pow": "**", "ln": "log"}
_ATOM = 10


@dataclass(frozen=True, repr=False)
class AgeFormula:
    """A program in which every parameter is already a number, so that only the age is left."""

    program: tuple[Step, ...]

    def __call__(self, age: Any) -> Any:
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for kind, item, count, _ in self.program:
                if kind == "call":
                    stack[-count:] = [ELEMENTWISE[item][0](*stack[-count:])]
                else:
                    stack.append(item if kind == "value" else np.asarray(age, dtype=float))
        return stack[0]

    @cached_property
    def breaks(self) -> tuple[float, ...]:
        """The ages at which a part of the formula passes through 0, or a comparison turns.

        Jumps, kinks and the centres of narrow peaks lie there, and sampling alone could miss them.
        """
        with np.errstate(all="ignore"):
            ages = {age for chain, level in self._crossings() for age in _solutions(chain, level)}
        return tuple(sorted(age for age in ages if 0 < age < np.inf))

    def _crossings(self) -> Iterator[tuple[_Chain, float]]:
        stack: list[float | _Chain | None] = []
        for kind, item, count, _ in self.program:
            if kind != "call":
                stack.append(item if kind == "value" else ())
                continue
            name, arguments = _SYNONYMS.get(item, item), stack[-count:]
            chains = [argument for argument in arguments if isinstance(argument, tuple)]
            constants = [argument for argument in arguments if isinstance(argument, float)]
            stack[-count:] = [None]
            if name in (*COMPARISONS, "min", "max"):
                yield from ((chain, level) for chain in chains[:20] for level in constants[:20])
            elif name in _INVERSES and len(chains) == 1 and len(constants) == count - 1:
                link = (name, constants[0] if constants else 0.0, isinstance(arguments[0], float))
                chain = (*chains[0], link)
                stack[-1] = chain if len(chain) < _LONGEST_CHAIN else None
                yield chain, 0.0

    def __repr__(self) -> str:
        """The formula, with numbers in place of its parameters."""
        stack: list[tuple[str, int]] = []
        for kind, item, count, _ in self.program:
            if kind == "call":
                stack[-count:] = [_written(item, stack[-count:])]
            else:
                text = repr(item).removesuffix(".0") if kind == "value" else item
                stack.append((text, PREFIXES["-"][1] if text.startswith("-") else _ATOM))
        return stack[0][0]


def _solutions(chain: _Chain, level: float) -> list[float]:
    values = np.array([level])
    for name, constant, first in reversed(chain):
        values = _INVERSES[name](values, constant, first).ravel()
    return values.tolist()


def _written(name: str, arguments: list[tuple[str, int]]) -> tuple[str, int]:
    """An operation as text, and how tightly that text binds."""

    def operand(position: int, least: int) -> str:
        text, binding = arguments[position]
        return text if binding >= least else f"({text})"

    if name in BINDING:
        binding = BINDING[name]
        left = operand(0, binding + (name == "**" or name in COMPARISONS))
        return f"{left} {name} {operand(1, binding + 1)}", binding
    if name == "if":
        return f"{operand(0, 2)} if {operand(1, 2)} else {operand(2, 1)}", 1
    for sign, (prefix, binding) in PREFIXES.items():
        if name == prefix:
            return f"{sign}{' ' * sign.isalpha()}{operand(0, binding + 1)}", binding
    return f"{name}({', '.join(text for text, _ in arguments)})", _ATOM
