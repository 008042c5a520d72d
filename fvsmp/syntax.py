"""The grammar of formulas: text in, a postfix program out.

Python's own parser is not used: it would refuse the commonest name of a rate, `lambda`, and give
`^` the wrong precedence. A flat program is evaluated without recursion, however long it is.
"""

import math
import re
from functools import lru_cache
from typing import Any, NamedTuple

from fvsmp import limits, units
from fvsmp.errors import InputError, excerpt


class Step(NamedTuple):
    """One step of a program. An operation takes its `count` arguments from the steps before it.

    `kind` is "value", "name", "list" or "call"; an operator is a call, named by its sign.
    `keywords` name the last arguments of a call.
    """

    kind: str
    item: Any
    count: int = 0  # type: ignore[assignment]
    keywords: tuple[str, ...] = ()


COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
BINDING = {"or": 2, "and": 3, **dict.fromkeys(COMPARISONS, 5), "+": 6, "-": 6, "*": 7, "/": 7, "**": 9}
PREFIXES = {"not": ("not", 4), "-": ("negative", 8), "+": ("positive", 8)}
_UNIT_BINDING = 8
"""A unit multiplies what stands before it: 1 / 3 years is 1 / (3 years), and 10^3 h is (10^3) h."""
KEYWORDS = ("if", "else", "and", "or", "not")
NAME = re.compile(r"[^\W\d]\w*")

_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<name>{NAME.pattern})|(?P<text>"[^"]*"|'[^']*')|(?P<sign>\*\*|[<>=!]=|\S)""",
    re.VERBOSE,
)
_SPELLINGS = {"^": "**", "−": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">="}


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [
            (match.lastgroup, _SPELLINGS.get(match[0], match[0]), match.start())
            for match in _TOKEN.finditer(text)
        ]
        self.tokens += [("end", "", len(text))] * 2
        self.position = 0
        self.program: list[Step] = []

    @property
    def next(self) -> str:
        return self.tokens[self.position][1]

    @property
    def binding(self) -> int:
        """How tightly the next token binds, as an operator."""
        return _UNIT_BINDING if self.next in units.FORMULA_NAMES else BINDING.get(self.next, 0)

    def take(self, word: str) -> bool:
        found = self.next == word
        self.position += found
        return found

    def unexpected(self, wanted: str) -> InputError:
        kind, word, start = self.tokens[self.position]
        if kind == "end":
            return InputError(f"the formula {excerpt(self.text)} ends where {wanted} should follow")
        hint = ""
        if word == "," and self.text[start - 1 : start + 2].replace(",", "").isdigit():
            hint = "; in a formula, decimals are written with a point"
        elif kind == "name" and (unit := units.unit_named(word)):
            hint = f'; if this is a unit, write "{unit}s"'
        place = f"character {start + 1} of {excerpt(self.text)}"
        return InputError(f"expected {wanted}, got {excerpt(word)} at {place}{hint}")

    def expression(self, depth: int, floor: int = 0) -> None:
        """An operand, and all operators after it that bind more tightly than `floor`."""
        if depth > limits.FORMULA_NESTING:
            raise InputError(
                f"the formula is nested deeper than the limit of {limits.FORMULA_NESTING}; simplify it"
            )
        self.operand(depth)
        while (binding := self.binding) > floor:
            sign = "*" if self.next in units.FORMULA_NAMES else self.next
            self.take(sign)
            self.expression(depth + 1, binding - (sign == "**"))
            self.program.append(Step("call", sign, 2))
            if sign in COMPARISONS and self.next in COMPARISONS:
                raise InputError(f'{excerpt(self.text)}: join two comparisons with "and"')
        if floor == 0 and self.take("if"):
            self.expression(depth + 1, 1)
            if not self.take("else"):
                raise self.unexpected('"else"')
            self.expression(depth + 1)
            self.program.append(Step("call", "if", 3))

    def operand(self, depth: int) -> None:
        kind, word, _ = self.tokens[self.position]
        if word in PREFIXES:
            self.position += 1
            name, binding = PREFIXES[word]
            self.expression(depth + 1, binding)
            self.program.append(Step("call", name, 1))
        elif self.take("("):
            self.expression(depth + 1)
            if not self.take(")"):
                raise self.unexpected('an operator or ")"')
        elif self.take("["):
            self.program.append(Step("list", None, self.arguments(depth, "]")[0]))
        elif kind == "name" and word not in KEYWORDS:
            self.position += 1
            called = self.take("(")
            self.program.append(
                Step("call", word, *self.arguments(depth, ")")) if called else Step("name", word)
            )
        elif kind in ("number", "text"):
            self.position += 1
            self.program.append(Step("value", _literal(word) if kind == "number" else word[1:-1]))
        else:
            raise self.unexpected("a number, a name or a bracket")

    def arguments(self, depth: int, closing: str) -> tuple[int, tuple[str, ...]]:
        count, keywords = 0, {}
        while not self.take(closing):
            kind, word, _ = self.tokens[self.position]
            if closing == ")" and kind == "name" and self.tokens[self.position + 1][1] == "=":
                if word in keywords:
                    raise InputError(f'{excerpt(self.text)}: "{word}" is given twice')
                keywords[word] = count
                self.position += 2
            elif keywords and kind != "end":
                raise self.unexpected("name=value, as an earlier argument has a name")
            self.expression(depth + 1)
            count += 1
            if not self.take(",") and self.next != closing:
                raise self.unexpected(f'an operator, "," or "{closing}"')
        return count, tuple(keywords)


def _literal(word: str) -> float:
    value = float(word)
    if math.isinf(value) or (value == 0 and word.lower().partition("e")[0].strip("0._")):
        raise InputError(f"the number {excerpt(word)} is beyond the range of double precision")
    return value


def parse(text: str) -> tuple[Step, ...]:
    """The program of a formula.

    >>> [step.item for step in parse("lambda * 2^3")]
    ['lambda', 2.0, 3.0, '**', '*']
    """
    if len(text) > limits.FORMULA_LENGTH:
        raise InputError(
            f"a formula of {len(text)} characters exceeds the limit of {limits.FORMULA_LENGTH}; "
            'keep a long sample in a file, and read it with column("file.csv")'
        )
    return _remembered(text) if len(text) < 1000 else _parse(text)


def _parse(text: str) -> tuple[Step, ...]:
    parser = _Parser(text)
    parser.expression(0)
    if parser.next:
        raise parser.unexpected("an operator")
    return tuple(parser.program)


_remembered = lru_cache(maxsize=4096)(_parse)


def names_in(text: str) -> list[str]:
    """The parameters and constants that a formula refers to."""
    return [step.item for step in parse(text) if step.kind == "name"]
