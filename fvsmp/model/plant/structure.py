"""When a system is down, and what it delivers, as terms over its numbered units.

A term stands after its inputs, so one pass evaluates them all, however deep the gates go. A block diagram is
held as the fault tree that it amounts to: k of n work unless n − k + 1 have failed.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

FAILED, VOTE, NOT = "failed", "vote", "not"
"""How many of the `units` have failed; whether the inputs add up to `number`; the opposite of the input."""
WORKING, NUMBER, SUM, PRODUCT, LEAST, MOST = "working", "number", "sum", "*", "min", "max"
"""The terms of an output. The first is how many of the `units` work."""


class Term(NamedTuple):
    kind: str
    inputs: tuple[int, ...] = ()
    number: float = 0
    units: range = range(0)
    """One unit, or all of a component."""
    name: str = ""
    """That of its gate, unit or component."""


class Branch(NamedTuple):
    """A term, or with `negated` its opposite. A term that counts units stands for any one of them."""

    term: int
    negated: bool = False


class Structure(NamedTuple):
    terms: tuple[Term, ...]
    top: int

    def width(self, term: Term) -> int:
        """The most that the inputs of a vote can add up to."""
        return sum(len(self.terms[own].units) or 1 for own in term.inputs)

    def below(self, roots: Iterable[int] | None = None) -> list[int]:
        """The terms that the top or these roots depend on, in order."""
        found = {self.top} if roots is None else set(roots)
        waiting = list(found)
        while waiting:
            new = set(self.terms[waiting.pop()].inputs) - found
            found |= new
            waiting += new
        return sorted(found)

    def leaves(self, roots: Iterable[int] | None = None) -> list[Term]:
        return [term for position in self.below(roots) if (term := self.terms[position]).units]

    def rule(self) -> Callable[[Callable[[range], int]], bool]:
        """A function that tells whether the top holds, from one that counts the failed among some units."""
        used = [(position, self.terms[position]) for position in self.below()]

        def holds(failed: Callable[[range], int]) -> bool:
            values: dict[int, int] = {}
            for position, term in used:
                total = sum(values[own] for own in term.inputs)
                if term.kind == FAILED:
                    values[position] = failed(term.units)
                else:
                    values[position] = not total if term.kind == NOT else total >= term.number
            return bool(values[self.top])

        return holds

    def _spread(self, roots: Iterable[Branch], opens: Callable[[Branch], bool]) -> Iterator[Branch]:
        """The branches that are reached through negations, and through the votes that `opens` picks."""
        waiting, seen = list(roots), set()
        while waiting:
            branch = waiting.pop()
            if branch in seen:
                continue
            seen.add(branch)
            term = self.terms[branch.term]
            if term.kind == NOT or (term.kind == VOTE and opens(branch)):
                negated = branch.negated != (term.kind == NOT)
                waiting += [Branch(own, negated) for own in reversed(term.inputs)]
            else:
                yield branch

    def causes(self) -> list[Branch]:
        """The smallest branches of which any one makes the top hold: the blocks that are in series."""

        def needs_only_one(branch: Branch) -> bool:
            term = self.terms[branch.term]
            return term.number == (self.width(term) if branch.negated else 1)

        return list(self._spread([Branch(self.top)], needs_only_one))

    def helpful(self, roots: Iterable[Branch]) -> list[Term]:
        """The leaves under a negation, whose failure may bring the system up."""
        return [self.terms[own.term] for own in self._spread(roots, lambda _: True) if own.negated]
