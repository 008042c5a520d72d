"""From a query on states and jumps to the rows of the spells' tables that add up to it."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fvsmp.engine import Query
from fvsmp.piecewise import Array, Indices, Mask, sums_by
from fvsmp.solver.kernels.layout import Terms
from fvsmp.solver.spells.spell import Spell

_NO_INDICES = np.empty(0, np.int64)
_NO_TERMS = Terms(_NO_INDICES, _NO_INDICES, _NO_INDICES, np.empty(0), np.empty(0))


class _OccupancyRows(NamedTuple):
    nodes: Indices
    rows: Indices
    states: Indices


class _OutletRows(NamedTuple):
    nodes: Indices
    rows: Indices
    sources: Indices
    keeps_age: Mask
    branch_outlets: Indices
    targets: Indices
    shares: Array
    """These three are for each branch."""


class RowIndex:
    """What each row of each node stands for."""

    def __init__(self, spells: Sequence[Spell]) -> None:
        self._spells = spells

    def terms(self, query: Query) -> Terms:
        of_states = _NO_TERMS if query.states is None else self._of_states(query.states, query.outputs)
        if query.jumps is None:
            return of_states
        of_jumps = self._of_jumps(query.jumps, exits_only=query.mode == "remaining")
        return Terms(*(np.concatenate(fields) for fields in zip(of_states, of_jumps, strict=True)))

    def _of_states(self, gains: Array, outputs: Indices | None) -> Terms:
        index = self._occupancies
        (used,) = gains[index.states].nonzero()
        states = index.states[used]
        return Terms(
            nodes=index.nodes[used],
            rows=index.rows[used],
            outputs=np.zeros(len(used), np.int64) if outputs is None else outputs[states],
            weights=gains[states].astype(float),
            flows=np.zeros(len(used)),
        )

    def _of_jumps(self, gains: Callable[[Indices, Indices], Array], exits_only: bool) -> Terms:
        index = self._outlets
        is_jump = index.targets >= 0  # and not a discount
        by_branch = gains(index.sources[index.branch_outlets], index.targets) * index.shares * is_jump
        weights = sums_by(index.branch_outlets, by_branch, len(index.nodes))
        if exits_only:
            weights[index.keeps_age] = 0
        (used,) = weights.nonzero()
        return Terms(
            nodes=index.nodes[used],
            rows=index.rows[used],
            outputs=np.zeros(len(used), np.int64),
            weights=weights[used],
            flows=np.ones(len(used)),
        )

    @cached_property
    def _occupancies(self) -> _OccupancyRows:
        listed = [
            (node, row, state)
            for node, spell in enumerate(self._spells)
            for row, state in enumerate(spell.states, spell.occupancy_rows.start)
        ]
        return _OccupancyRows(*np.array(listed, np.int64).reshape(-1, 3).T)

    @cached_property
    def _outlets(self) -> _OutletRows:
        spells = self._spells
        outlets = [outlet for spell in spells for outlet in spell.outlets]
        return _OutletRows(
            nodes=np.array([node for node, spell in enumerate(spells) for _ in spell.outlets], np.int64),
            rows=np.array([1 + k for spell in spells for k in range(len(spell.outlets))], np.int64),
            sources=np.array([outlet.source for outlet in outlets], np.int64),
            keeps_age=np.array([outlet.keep_age for outlet in outlets], bool),
            branch_outlets=np.array(
                [k for k, outlet in enumerate(outlets) for _ in outlet.targets], np.int64
            ),
            targets=np.array([target for outlet in outlets for target in outlet.targets], np.int64),
            shares=np.array([share for outlet in outlets for share in outlet.shares]),
        )
