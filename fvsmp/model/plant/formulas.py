"""From the formulas of a system to its `Structure`."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from fvsmp.errors import InputError, excerpt, located, unknown, whole
from fvsmp.model.classes import components
from fvsmp.model.plant.structure import (
    FAILED,
    LEAST,
    MOST,
    NOT,
    NUMBER,
    PRODUCT,
    SUM,
    VOTE,
    WORKING,
    Structure,
    Term,
)
from fvsmp.syntax import KEYWORDS, NAME, Step, parse

TRUTHS = {"false": 0.0, "true": 1.0}
_ARITHMETIC: dict[str, Callable[..., float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "negative": operator.neg,
}


class _Chain(NamedTuple):
    """Terms joined by "and" or by "or", which may yet go on."""

    word: str
    inputs: list[int]


Operand = float | int | _Chain
"""A number, the position of a term, or a chain."""


def quoted(name: str) -> str:
    """A name as a formula has it.

    >>> quoted("pump"), quoted("pump A")
    ('pump', "'pump A'")
    """
    if NAME.fullmatch(name) and name not in KEYWORDS:
        return name
    return f'"{name}"' if "'" in name else f"'{name}'"


def offered(units: Mapping[str, range]) -> list[str]:
    """The names to suggest: a component that is one unit needs no number."""
    return list({own: name for name, own in reversed(list(units.items()))}.values())[::-1]


def _program(formula: Any, names: Sequence[Mapping[str, Any]]) -> list[Step]:
    """A name that is the whole formula needs no quotes, whatever is in it."""
    if not isinstance(formula, str):
        raise InputError(f"expected a formula in quotes, got {formula!r:.60}")
    if any(formula in own for own in names):
        return [Step("name", formula)]
    return [
        Step("name", step.item) if isinstance(step.item, str) and step.kind == "value" else step
        for step in parse(formula)
    ]


class _TermWriter:
    """What the two kinds of formula share. `units` are those that each name stands for."""

    def __init__(self, units: Mapping[str, range]) -> None:
        self.terms: list[Term] = []
        self._units = units

    def _add(self, term: Term) -> int:
        self.terms.append(term)
        return len(self.terms) - 1

    def _run(self, program: Sequence[Step]) -> Operand:
        stack: list[Operand] = []
        for step in program:
            arguments = stack[len(stack) - step.count :]
            del stack[len(stack) - step.count :]
            if step.keywords:
                raise InputError(f"{step.item} takes its arguments without names")
            if step.kind == "list":
                raise InputError("list the names with no square brackets, as in at_least(2, a, b, c)")
            if step.kind == "value":
                stack.append(step.item)
            elif step.kind == "name":
                stack.append(self._named(step.item))
            elif step.item in _ARITHMETIC and all(type(own) is float for own in arguments):
                stack.append(_folded(step.item, arguments))
            else:
                stack.append(self._call(step.item, arguments))
        return stack[0]

    def _named(self, name: str) -> Operand:
        raise NotImplementedError

    def _call(self, name: str, arguments: list[Operand]) -> Operand:
        raise NotImplementedError

    def _refuse_several(self, term: Term, forms: str) -> None:
        if len(term.units) > 1:
            raise InputError(
                f'"{term.name}" is {len(term.units)} units, so say which count: '
                f"{forms.replace('#', quoted(term.name))}, or one unit such as {quoted(term.name + '_1')}"
            )


def _folded(sign: str, numbers: Sequence[Any]) -> float:
    if sign == "/" and not numbers[1]:
        raise InputError("a number is divided by 0")
    return _ARITHMETIC[sign](*numbers)


class _Logic(_TermWriter):
    """With `works`, a name means that the unit works. Terms always hold for a failure."""

    def __init__(self, units: Mapping[str, range], works: bool, gates: Sequence[str]) -> None:
        super().__init__(units)
        self._works, self._gates = works, gates
        self._known: dict[str, int] = {}
        self._leaves: dict[range, int] = {}

    def read(self, program: Sequence[Step], name: str = "") -> int:
        first_new = len(self.terms)
        top = self._single(self._run(program))
        if top < first_new or self.terms[top].kind != VOTE:
            top = self._add(Term(VOTE, (top,), 1))
        self.terms[top] = self.terms[top]._replace(name=name)
        self._known[name] = top
        return top

    def _named(self, name: str) -> Operand:
        if name in self._known:
            return self._known[name]
        if name in self._units:
            units = self._units[name]
            if units not in self._leaves:
                self._leaves[units] = self._add(Term(FAILED, units=units, name=name))
            return self._leaves[units]
        if name in TRUTHS:
            return TRUTHS[name]
        raise unknown("component or gate", name, [*self._gates, *offered(self._units)])

    def _call(self, name: str, arguments: list[Operand]) -> Operand:
        if name in ("and", "or"):
            first, second = arguments
            if not (isinstance(first, _Chain) and first.word == name):
                first = _Chain(name, [self._single(first)])
            first.inputs.append(self._single(second))
            return first
        if name == "not":
            return self._add(Term(NOT, (self._single(arguments[0]),)))
        if name == "at_least":
            return self._at_least(arguments)
        if name in ("any", "all"):
            if not arguments:
                raise InputError(f"{name} needs some names, as in {name}(a, b)")
            inputs = [self._term(own) for own in arguments]
            return self._vote(1 if name == "any" else self._width(inputs), inputs)
        if name.isidentifier() and name not in (*_ARITHMETIC, *KEYWORDS):
            raise unknown("function", name, ("at_least", "any", "all"))
        hint = "; a name with a sign in it stands in quotes, as in 'K-5'" * (name == "-")
        raise InputError(f'{excerpt(name)} has no meaning here; use "and", "or" and "not"{hint}')

    def _at_least(self, arguments: list[Operand]) -> int:
        if len(arguments) < 2 or type(arguments[0]) is not float:
            raise InputError("at_least takes a number and then names, as in at_least(2, a, b, c)")
        needed = whole("the number in at_least", arguments[0])
        inputs = [self._term(own) for own in arguments[1:]]
        if needed > (width := self._width(inputs)):
            raise InputError(
                f"at_least asks for {needed}, but there {'are' if width > 1 else 'is'} only {width}"
            )
        return self._vote(needed, inputs)

    def _width(self, inputs: Sequence[int]) -> int:
        return sum(len(self.terms[own].units) or 1 for own in inputs)

    def _vote(self, needed: int, inputs: Sequence[int]) -> int:
        failures = self._width(inputs) - needed + 1 if self._works else needed
        return self._add(Term(VOTE, tuple(inputs), failures))

    def _term(self, operand: Operand) -> int:
        if isinstance(operand, _Chain):
            return self._vote(1 if operand.word == "or" else len(operand.inputs), operand.inputs)
        if isinstance(operand, int):
            return operand
        if operand not in (0, 1):
            raise InputError(f"expected a name, true or false, got the number {operand:g}")
        return self._vote(0 if operand else 1, [])

    def _single(self, operand: Operand) -> int:
        position = self._term(operand)
        self._refuse_several(self.terms[position], "any(#), all(#), at_least(2, #)")
        return position


def read_structure(top: Any, works: bool, gates: Mapping[str, Any], units: Mapping[str, range]) -> Structure:
    """`top` is the formula for "up" if the names mean `works`, and else for "down"."""
    programs = {}
    for name, formula in gates.items():
        with located(f"gate {excerpt(name)}"):
            programs[name] = _program(formula, (gates, units))
    logic = _Logic(units, works, list(gates))
    for name in _inputs_first(programs):
        with located(f"gate {excerpt(name)}"):
            logic.read(programs[name], name)
    with located("up" if works else "down"):
        position = logic.read(_program(top, (gates, units)))
    return Structure(tuple(logic.terms), position)


def _inputs_first(programs: Mapping[str, Sequence[Step]]) -> list[str]:
    names = list(programs)
    index = {name: position for position, name in enumerate(names)}
    uses = [
        [index[step.item] for step in program if step.kind == "name" and step.item in index]
        for program in programs.values()
    ]
    ordered = components(uses)
    for members in ordered:
        if len(members) > 1 or members[0] in uses[members[0]]:
            raise InputError(f"the gates form a ring: {' -> '.join(names[k] for k in _ring(uses, members))}")
    return [names[members[0]] for members in ordered]


def _ring(uses: Sequence[Sequence[int]], members: Sequence[int]) -> list[int]:
    """A closed walk among gates that all lead to each other."""
    inside, walk, gate = set(members), dict[int, int](), min(members)
    while gate not in walk:
        walk[gate] = len(walk)
        gate = next(other for other in uses[gate] if other in inside)
    return [*list(walk)[walk[gate] :], gate]


class _Output(_TermWriter):
    def __init__(self, units: Mapping[str, range], capacity: Callable[[int], float | None]) -> None:
        super().__init__(units)
        self._capacity = capacity

    def read(self, program: Sequence[Step]) -> int:
        return self._call("+", [self._run(program)])

    def _named(self, name: str) -> Operand:
        if name not in self._units:
            raise unknown("component", name, offered(self._units))
        if self._capacity(self._units[name].start) is None:
            raise InputError(f'"{name}" has no capacity; give it one')
        return self._add(Term(WORKING, units=self._units[name], name=name))

    def _call(self, name: str, arguments: list[Operand]) -> int:
        if name not in ("+", PRODUCT, SUM, LEAST, MOST):
            raise InputError(f"{excerpt(name)} has no meaning here; use sum, min, max, + and *")
        if not arguments:
            raise InputError(f"{name} needs some names, as in {name}(a, b)")
        inputs = tuple(self._amount(own, name) for own in arguments)
        return self._add(Term(SUM if name == "+" else name, inputs))

    def _amount(self, operand: Any, within: str) -> int:
        """What an argument of the function `within` delivers."""
        if isinstance(operand, float):
            if not 0 <= operand < math.inf:
                raise InputError(f"an output has no negative or infinite parts, got {operand:g}")
            return self._add(Term(NUMBER, number=operand))
        term = self.terms[operand]
        if term.kind != WORKING:
            return operand
        if within not in (SUM, LEAST, MOST):
            self._refuse_several(term, "sum(#), min(#), max(#)")
        if within in (LEAST, MOST):
            operand = self._add(Term(VOTE, (operand,), len(term.units) if within == LEAST else 1))
        capacity = self._add(Term(NUMBER, number=self._capacity(term.units.start) or 0.0))
        return self._add(Term(PRODUCT, (operand, capacity)))


def read_output(
    formula: Any, units: Mapping[str, range], capacity: Callable[[int], float | None]
) -> Structure:
    """`capacity` gives that of a unit."""
    output = _Output(units, capacity)
    with located("output"):
        top = output.read(_program(formula, (units,)))
    return Structure(tuple(output.terms), top)
