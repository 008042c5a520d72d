"""The decision diagram of a structure.

Its size depends on the order of the variables far more than on anything else, and no order is always good. So
several walks through the terms are tried, each with the same small allowance of nodes, which then grows.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import reduce
from typing import NamedTuple

from fvsmp import limits
from fvsmp.model.plant import structure as kinds
from fvsmp.model.plant.structure import Structure, Term
from fvsmp.progress import progress
from fvsmp.systems.factors import Factor
from fvsmp.systems.forest import Forest, TooManyNodes
from fvsmp.systems.kernels.nodes import ADD, AND, FALSE, LARGER, MULTIPLY, OR, REACHES, SMALLER, TRUE

_FIRST_ALLOWANCE, _ALLOWANCE_GROWTH = 65_536, 16
"""Cost: the nodes that each order may take at first, and the factor for each further round."""
_ARITHMETIC = {kinds.SUM: ADD, kinds.PRODUCT: MULTIPLY, kinds.LEAST: SMALLER, kinds.MOST: LARGER}


class Diagram(NamedTuple):
    """A function of the `factors`, one on each level. Others may read its `forest`, so that must not grow."""

    forest: Forest
    root: int
    factors: Sequence[Factor]

    def extensible(self) -> "Diagram":
        """A copy to which more can be added. That raises `TooManyNodes` at the limit."""
        return self._replace(forest=self.forest.copy(limits.DIAGRAM_NODES))


def diagram_of(structure: Structure, factors: Sequence[Factor]) -> Diagram:
    """Of the top, over those of the `factors` that it names. It may raise `TooManyNodes`."""
    factor_of = {unit: factor for factor in factors for unit in factor.units}
    allowance = _FIRST_ALLOWANCE
    while True:
        allowance = min(allowance, limits.DIAGRAM_NODES)
        for order in _orders(structure, factor_of):
            progress(f"building a decision diagram of up to {allowance:,} nodes")
            with suppress(TooManyNodes):
                return _Builder(order, allowance).diagram(structure)
        if allowance == limits.DIAGRAM_NODES:
            raise TooManyNodes
        allowance *= _ALLOWANCE_GROWTH


def _orders(structure: Structure, factor_of: dict[int, Factor]) -> Iterator[list[Factor]]:
    """Depth first, so that a branch which shares nothing stays together."""
    tried: list[list[Factor]] = []
    for arranged in _arrangements(structure):
        order: dict[Factor, None] = {}
        waiting, seen = [structure.top], set()
        while waiting:
            if (position := waiting.pop()) not in seen:
                seen.add(position)
                term = structure.terms[position]
                order.update(dict.fromkeys(factor_of[unit] for unit in term.units))
                waiting += reversed(arranged(term.inputs))
        if list(order) not in tried:
            tried.append(list(order))
            yield tried[-1]


def _arrangements(structure: Structure) -> Iterator[Callable[[Sequence[int]], Sequence[int]]]:
    """Ways to order the inputs of each term: as written, reversed, and by the size of their trees."""
    yield lambda inputs: inputs
    yield lambda inputs: inputs[::-1]
    sizes: list[float] = []
    for term in structure.terms:
        sizes.append(len(term.units) + sum((sizes[own] for own in term.inputs), 0.0))
    yield lambda inputs: sorted(inputs, key=lambda own: -sizes[own])
    yield lambda inputs: sorted(inputs, key=lambda own: sizes[own])


class _Count(NamedTuple):
    """A diagram of a whole number from 0 to `most`. With 1, that is a truth."""

    node: int
    most: int = 1


class _Builder:
    def __init__(self, order: Sequence[Factor], allowance: int) -> None:
        self._order = order
        self._level_of = {unit: level for level, factor in enumerate(order) for unit in factor.units}
        self._forest = Forest([len(factor.failed) for factor in order], allowance)

    def diagram(self, structure: Structure) -> Diagram:
        summands: dict[int, list[_Count]] = {}
        for position in structure.below():
            term = structure.terms[position]
            inputs = [count for own in term.inputs for count in summands[own]]
            summands[position] = self._leaf(term) if term.units else [_Count(self._gate(term, inputs))]
            if term.kind == kinds.WORKING:
                summands[position] = [_Count(self._folded(ADD, summands[position]), len(term.units))]
        return Diagram(self._forest, summands[structure.top][0].node, self._order)

    def _leaf(self, term: Term) -> list[_Count]:
        """What each factor adds to it."""
        counts = []
        for level in dict.fromkeys(self._level_of[unit] for unit in term.units):
            failed, size = self._order[level].failed_among(term.units)
            numbers = failed if term.kind == kinds.FAILED else size - failed
            counts.append(_Count(self._forest.variable(level, numbers), size))
        return counts

    def _gate(self, term: Term, inputs: list[_Count]) -> int:
        if term.kind == kinds.VOTE:
            return self._vote(int(term.number), inputs)
        if term.kind == kinds.NOT:
            return self._forest.opposite(inputs[0].node)
        if term.kind == kinds.NUMBER:
            return self._forest.constant(term.number)
        return self._folded(_ARITHMETIC[term.kind], inputs)

    def _vote(self, needed: int, inputs: list[_Count]) -> int:
        forest, most = self._forest, sum(own.most for own in inputs)
        if not 0 < needed <= most:
            return FALSE if needed else TRUE
        if most == len(inputs) and needed in (1, most):
            return self._folded(OR if needed == 1 else AND, inputs)
        # A sum has a node for each count up to its bound, so the rarer side is counted.
        is_dual = 2 * needed > most + 1 and most == len(inputs)
        if is_dual:
            needed, inputs = most - needed + 1, [_Count(forest.opposite(own.node)) for own in inputs]
        reached = forest.combined(REACHES, self._folded(ADD, inputs, needed), FALSE, needed)
        return forest.opposite(reached) if is_dual else reached

    def _folded(self, operation: int, inputs: list[_Count], *bound: float) -> int:
        """From the lowest variables up, so that each step only puts nodes on top."""
        forest = self._forest
        lowest_first = sorted((own.node for own in inputs), key=forest.level, reverse=True)
        return reduce(lambda done, node: forest.combined(operation, node, done, *bound), lowest_first)
