"""A diagram as sums of products of its factors' probabilities and fluxes.

The mean of a diagram needs the probability of each value of each factor. Values that no node tells apart are
asked for together. The rate at which a truth turns from false to true is, at each node,

    flow = Σ_v p_v · (flow of child v) + Σ_(v → w) flux(v → w) · P(child v is false and child w is true).

That last event gets a diagram of its own, so nothing is subtracted, and negations need no care.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from fvsmp.approximation import Approximation
from fvsmp.doubles import EPSILON
from fvsmp.piecewise import Array, Indices
from fvsmp.progress import progress
from fvsmp.systems.building import Diagram
from fvsmp.systems.kernels import sums
from fvsmp.systems.kernels.nodes import FALSE, ONLY_SECOND
from fvsmp.systems.sources.source import Source

_CACHED = 1 << 18
"""Cost: the nodes × columns that are evaluated together."""
_FEWEST_COLUMNS = 4
"""Cost: fewer would leave the processor's lanes empty."""
_BINARY = np.arange(2)


class Chances(NamedTuple):
    """The `rows` of the inputs that hold the probability of each of the `classes` of a source's values."""

    source: Source
    classes: Indices
    rows: range


class Flux(NamedTuple):
    """The `row` that holds the rate of jumps from the class `before` to the class `after`."""

    chances: Chances
    before: int
    after: int
    row: int


class _Addends(NamedTuple):
    parents: Indices
    rows: Indices
    children: Indices


class Circuit:
    """The mean of a diagram, or with `flow` the rate at which it turns true.

    With `only`, no other level has fluxes. A flow may raise `TooManyNodes`.
    """

    def __init__(self, diagram: Diagram, flow: bool = False, only: int | None = None) -> None:
        self._diagram = diagram.extensible() if flow else diagram
        self.chances: list[Chances] = []
        self.fluxes: list[Flux] = []
        self.row_count = 0
        self.has_negation = False
        """For a flow: whether a unit that is down can be of help."""
        self._shared: dict[tuple[Source, bytes], Chances] = {}
        self._flux_rows: dict[tuple[int, int, int], int] = {}
        forest = self._diagram.forest
        nodes = forest.below([diagram.root])
        self._by_level = _grouped(nodes, forest.nodes.level[nodes], forest.levels)
        self.at_level = {level: self._chances(level, own) for level, own in self._by_level.items()}
        critical = list(self._critical(only)) if flow else []
        self._lay_out(nodes, _joined(critical) if flow else None)

    def _rows(self, count: int) -> range:
        self.row_count += count
        return range(self.row_count - count, self.row_count)

    def _chances(self, level: int, nodes: Indices) -> Chances:
        factor, classes = self._diagram.factors[level], _BINARY
        if len(factor.failed) > 2:
            children = self._diagram.forest.children(nodes[None], np.arange(len(factor.failed))[:, None])
            seen: dict[bytes, int] = {}
            classes = np.array([seen.setdefault(own.tobytes(), len(seen)) for own in children])
        key = factor.source, classes.tobytes()
        if key not in self._shared:
            self._shared[key] = Chances(factor.source, classes, self._rows(int(classes.max()) + 1))
            self.chances.append(self._shared[key])
        return self._shared[key]

    def _critical(self, only: int | None) -> Iterator[_Addends]:
        """For each jump, the nodes at which it can turn the diagram true, and the events that it does."""
        forest = self._diagram.forest
        for level, chances in self.at_level.items():
            if only not in (None, level):
                continue
            progress(f"finding the critical states of factor {level + 1:,} of {forest.levels:,}")
            nodes, classes = self._by_level[level], chances.classes.tolist()
            jumps = {(classes[one], classes[other]) for one, other in chances.source.jumps}
            for before, after in sorted(jumps | {pair[::-1] for pair in jumps}):
                children = (forest.children(nodes, classes.index(own)) for own in (before, after))
                events = forest.each_combined(ONLY_SECOND, *children)
                matters = events != FALSE
                self.has_negation |= after < before and bool(matters.any())
                if (before, after) in jumps and matters.any():
                    row = self._flux_row(chances, before, after)
                    yield _Addends(nodes[matters], np.full(matters.sum(), row), events[matters])

    def _flux_row(self, chances: Chances, before: int, after: int) -> int:
        key = chances.rows.start, before, after
        if key not in self._flux_rows:
            self._flux_rows[key] = row = self._rows(1).start
            self.fluxes.append(Flux(chances, before, after, row))
        return self._flux_rows[key]

    def _branches(self, nodes: Indices) -> _Addends:
        """For nodes that are no numbers, a term for each class of values."""
        forest = self._diagram.forest
        counts, first_rows, first_values = np.zeros((3, forest.levels), np.int64)
        values: list[int] = []
        for level, (_, classes, rows) in self.at_level.items():
            counts[level], first_rows[level], first_values[level] = len(rows), rows.start, len(values)
            values += map(classes.tolist().index, range(len(rows)))
        sizes = counts[forest.nodes.level[nodes]]
        parents = nodes.repeat(sizes)
        levels = forest.nodes.level[parents]
        ranks = np.arange(len(parents)) - (sizes.cumsum() - sizes).repeat(sizes)
        chosen = np.array(values, np.int64)[first_values[levels] + ranks]
        return _Addends(parents, first_rows[levels] + ranks, forest.children(parents, chosen))

    def _lay_out(self, own_nodes: Indices, critical: _Addends | None) -> None:
        """First the numbers, then the means, and then the flow of each of the diagram's own nodes."""
        forest, root = self._diagram.forest, self._diagram.root
        nodes = own_nodes if critical is None else forest.below(np.append(critical.children, FALSE))
        is_number = forest.nodes.level[nodes] == forest.levels
        nodes = np.concatenate((nodes[is_number], nodes[~is_number]))
        self._leaves = int(is_number.sum())
        self.numbers = forest.nodes.number[nodes[: self._leaves]]
        self._levels = forest.nodes.level[nodes].astype(np.int64)
        place = np.zeros(len(forest), np.int64)
        place[nodes] = np.arange(len(nodes))
        means = self._branches(nodes[self._leaves :])
        groups = [_Addends(place[means.parents], means.rows, place[means.children])]
        size, self._root = len(nodes), int(place[root])
        if critical is not None:
            inner = own_nodes[forest.nodes.level[own_nodes] < forest.levels]
            flow_place = np.full(len(forest), place[FALSE])  # a number has no flow
            flow_place[inner] = size + np.arange(len(inner))
            flows = self._branches(inner)
            groups.append(_Addends(flow_place[flows.parents], flows.rows, flow_place[flows.children]))
            groups.append(_Addends(flow_place[critical.parents], critical.rows, place[critical.children]))
            size, self._root = size + len(inner), int(flow_place[root])
        terms = _joined(groups)
        order = terms.parents.argsort(kind="stable")
        starts = terms.parents[order].searchsorted(np.arange(size + 1))
        branching = np.bincount(_joined(groups[:2]).parents, minlength=size)
        self._wires = sums.Wires(starts, starts[:-1] + branching, terms.rows[order], terms.children[order])

    @property
    def size(self) -> int:
        return len(self._wires.fluxes)

    def _blocks(self, inputs: Approximation, numbers: Array) -> Iterator[tuple[slice, Array, Approximation]]:
        """For some columns at a time: their inputs, and all the nodes."""
        count = inputs.value.shape[1]
        width = min(max(_CACHED // self.size, _FEWEST_COLUMNS), count)
        value, error = np.zeros((2, self.size, width))
        value[: self._leaves] = numbers[:, None]
        for first in range(0, count, width):
            columns = slice(first, first + width)
            given, doubts = (np.ascontiguousarray(own[:, columns]) for own in inputs[:2])
            sums.forward(self._wires, self._leaves, given, doubts, value, error)
            yield columns, given, Approximation(value, error)

    def __call__(self, inputs: Approximation, numbers: Array | None = None) -> Approximation:
        """The root's value in each column of the inputs [row, column]. `numbers` replace its own."""
        value, error = np.zeros((2, inputs.value.shape[1]))
        for columns, given, nodes in self._blocks(inputs, self.numbers if numbers is None else numbers):
            value[columns], error[columns] = (own[self._root, : given.shape[1]] for own in nodes[:2])
        error += 2 * EPSILON * len(self.at_level) * np.abs(value)
        return Approximation(value, np.where(np.isinf(value), 0.0, np.fmin(error, np.inf)))

    def slopes(self, inputs: Approximation) -> Array:
        """[level, column]: the gain from the first of two values to the second. Small ones cancel."""
        slopes = np.zeros((self._diagram.forest.levels + 1, inputs.value.shape[1]))
        for columns, given, nodes in self._blocks(inputs, self.numbers):
            reach, gains = np.zeros(nodes.value.shape), np.zeros((len(slopes), given.shape[1]))
            reach[self._root] = 1
            sums.backward(self._wires, self._levels, given, nodes.value, reach, gains)
            slopes[:, columns] = gains
        return slopes[:-1]

    def only_factor(self) -> tuple[Source, Array] | None:
        """If the diagram has one factor: its source, and the diagram's number at each of its values."""
        if len(self.at_level) != 1:
            return None
        (chances,) = self.chances
        forest = self._diagram.forest
        children = forest.children(np.array(self._diagram.root), np.arange(len(chances.classes)))
        return chances.source, forest.nodes.number[children]


def _grouped(nodes: Indices, levels: Indices, last: int) -> Mapping[int, Indices]:
    """The nodes on each level before the `last`."""
    order = levels.argsort(kind="stable")
    nodes, starts = nodes[order], levels[order].searchsorted(np.arange(last + 1)).tolist()
    return {
        level: nodes[starts[level] : starts[level + 1]]
        for level in range(last)
        if starts[level] < starts[level + 1]
    }


def _joined(groups: list[_Addends]) -> _Addends:
    empty = _Addends(*np.zeros((3, 0), np.int64))
    return _Addends(*map(np.concatenate, zip(empty, *groups, strict=True)))
