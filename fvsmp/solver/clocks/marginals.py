"""The densities over each named clock and over any two, from the tensors at some times.

A clock that has run since the start has a point mass, which no polynomial can hold. So the states are split by
which clocks those are. Their ages are known while they keep their speeds. Once one has not, its probability
is put at the same age all the same, and counts as an error. The rest of the error is

    SAFETY · (the most by which two orders differ on the probability below any edges of cells).
"""

from collections.abc import Sequence
from functools import cache
from itertools import takewhile

import numpy as np

from fvsmp.approximation import LEAST_SHARE, SAFETY, relative
from fvsmp.errors import OutOfReach
from fvsmp.model.aged_clocks import from_start, started_at_zero
from fvsmp.model.classes import reachable
from fvsmp.model.graph import Graph
from fvsmp.piecewise import Array, Mask
from fvsmp.progress import progress
from fvsmp.solver.clocks.density_axes import DensityStore
from fvsmp.solver.clocks.generator import TensorLaw
from fvsmp.solver.clocks.orders import Axes
from fvsmp.solver.clocks.process import ClockProcess
from fvsmp.solver.clocks.window import WINDOW, Window, window_of_laws
from fvsmp.solver.clocks.wiring import wire
from fvsmp.solver.densities.age_cells import (
    ClockCells,
    distance,
    empty_marginal,
    joined,
    one_after_another,
    subsets,
)
from fvsmp.solver.densities.snapshots import Marginal

_ORDERS = (6, 12, 18, 24, 36, 54)
"""Error: each is so far above the last that its error is several times smaller."""
_ENOUGH = 8e-4
"""Cost: the probability that a density may misplace. If only its state is asked for, the share of that."""
_OUTLIVED = 9.0
"""Cost: an age is out of reach once the cumulative hazard is this."""
_WORK = 2e7
_WORK_OF_ONE = 4e7
"""Cost: the most products in one sweep for each batch of times, for the densities of all states and for those of one."""
_TOLERANCE = 1e-4
"""Cost: that to which the resolvents are solved is a share of this."""


class Marginals:
    """Those of some `states` of a graph, at these times."""

    def __init__(
        self, graph: Graph, cells: dict[str, ClockCells], times: Array, states: Sequence[int]
    ) -> None:
        self._cells, self._times = cells, times
        self._wanted = [(state, clocks) for state in states for clocks in subsets(graph, state)]
        self._all_states = len(states) > 1
        self._graph = split = started_at_zero(graph, every_clock=True)
        wiring = wire(split, read=set(cells))
        self._dial_of = {
            name: k for k, dial in enumerate(wiring.dials) for name in dial.names if name in cells
        }
        marks: dict[int, Array] = {}
        for name, dial in self._dial_of.items():
            marks[dial] = np.append(marks.get(dial, ()), cells[name].edges)
        self._store = DensityStore(wiring, marks)
        self._process = ClockProcess.of(split, wiring, self._store)
        self._process.check_delays(start_matters=split.start is not None)
        if split.start is None:
            self._process = self._process.in_long_run(_TOLERANCE)
        self._strayed = {name: self._off_speed(name) for name in cells}

    def _off_speed(self, name: str) -> set[int]:
        """The states in which a clock may be the one from the start, and may have changed its speed."""
        first, clocks = self._cells[name].first_speed, self._graph.clocks
        own = from_start(name)
        changed = [
            k for k, listed in enumerate(clocks) if any(c.name == own and c.speed != first for c in listed)
        ]
        return set(reachable(self._process.wiring.successors, changed))

    def _batches(self) -> list[Mask]:
        """The times that are solved together.

        No clock is older than its speed times t, and its density has a kink there. While that age can be
        reached, each time gets lines of its own, which end at it.
        """
        times, store = self._times, self._store
        if self._graph.start is None:
            return [np.ones(len(times), bool)]
        smooth = np.ones(len(times), bool)
        for dial in set(self._dial_of.values()):
            smooth &= (
                store.wiring.dials[dial].race.cumulative_hazard(times * store.top_speed[dial]) > _OUTLIVED
            )
        batches, left = [], np.ones(len(times), bool)
        while left.any():
            latest = times[left].max()
            batches.append(left & ((times == latest) | (smooth & (times >= latest / WINDOW))))
            left &= ~batches[-1]
        return batches

    @np.errstate(all="ignore")
    def solve(self) -> list[Marginal]:
        """At the highest orders that are needed, or are within reach. It may raise `OutOfReach`."""
        batches = self._batches()
        most = (_WORK if self._all_states else _WORK_OF_ONE) / len(batches)
        parts = [self._converged(self._times[inside], most) for inside in reversed(batches)]
        return [one_after_another(own) for own in zip(*parts, strict=True)]

    def _converged(self, times: Array, most_work: float) -> list[Marginal]:
        process, latest = self._process, float(times.max()) or 1.0
        orders = list(takewhile(lambda k: process.footprint_at(k, latest).work <= most_work, _ORDERS))
        if len(orders) < 2:
            raise OutOfReach("there are too many ages at once")
        rough_order, *orders = orders[1:] if len(orders) > 2 else orders
        moves = times.any() and self._graph.start is not None
        window = window_of_laws(process, times, _TOLERANCE) if moves else None
        fine = self._at_order(rough_order, times, window)
        for order in orders:
            rough, fine = fine, self._at_order(order, times, window)
            errors = [SAFETY * distance(own, other) for own, other in zip(fine, rough, strict=True)]
            if all((error <= self._allowed(own)).all() for own, error in zip(fine, errors, strict=True)):
                break
        return [
            own._replace(error=np.fmin(own.error + error, 1)) for own, error in zip(fine, errors, strict=True)
        ]

    def _allowed(self, marginal: Marginal) -> Array:
        """No order is raised for an error that is smaller than that of the clocks which changed their speed."""
        sizes = np.ones(len(marginal.error)) if self._all_states else marginal.probability
        return np.maximum(_ENOUGH * sizes, marginal.error)

    def _at_order(self, order: int, times: Array, window: Window | None) -> list[Marginal]:
        process, latest = self._process, float(times.max())
        progress(f"solving the densities up to the time {latest:g} at the order {order}")
        axes = process.axes(order, latest or 1.0)
        goal = relative(_ENOUGH, share=1 if self._all_states else LEAST_SHARE)
        laws = window.laws(axes, times, goal) if window else [process.start.law(axes)] * len(times)
        reader = _Reader(self, axes, times)
        marginals = [empty_marginal(state, clocks, self._cells, times) for state, clocks in self._wanted]
        for now, law in enumerate(laws):
            for marginal in marginals:
                reader.add(marginal, now, law)
        return marginals


class _Reader:
    """Reads tensors on some axes."""

    def __init__(self, owner: Marginals, axes: Axes, times: Array) -> None:
        self._owner, self._axes, self._times = owner, axes, times
        self._gauges = cache(self._gauges_of)

    def _gauges_of(self, name: str) -> tuple[Array, Array]:
        """The functionals of the probability in each of a clock's cells, and of the first moment."""
        owner = self._owner
        readable = owner._store.readable(owner._dial_of[name], self._axes.horizon, self._axes.order)
        cells = owner._cells[name]
        by_cell = np.zeros((len(cells.edges) - 1, readable.axis.order), complex)
        cell = cells.cell_of(readable.ages)
        firsts = np.flatnonzero(np.diff(cell, prepend=-1))
        by_cell[cell[firsts]] = np.add.reduceat(readable.masses, firsts)
        return by_cell, readable.ages @ readable.masses

    def add(self, marginal: Marginal, now: int, law: TensorLaw) -> None:
        """Fill in a marginal at one of its times."""
        owner, spread = self._owner, 0.0
        for state, tensor in law.items():
            if owner._graph.label[state] == marginal.state:
                spread += self._add_copy(marginal, now, state, tensor)
        # Within its error a cell may undershoot 0. The mass that clipping adds is taken back from the rest.
        masses = marginal.masses[now]
        np.maximum(masses, 0, out=masses)
        masses *= min(max(spread, 0.0), 1.0) / (masses.sum() or 1)
        marginal.atom_mass[now] = min(max(marginal.atom_mass[now], 0.0), 1.0)
        marginal.age_sum[now] = max(marginal.age_sum[now], 0.0)

    def _add_copy(self, marginal: Marginal, now: int, state: int, tensor: Array) -> float:
        """Add one of the states that a state was split into. It gives the probability that went into cells."""
        owner = self._owner
        dials = list(owner._process.wiring.speeds[state])
        names = {clock.name for clock in owner._graph.clocks[state]}
        read = [owner._dial_of[name] for name in marginal.clocks if name in names]
        for position, dial in reversed(list(enumerate(dials))):
            if dial not in read:
                tensor = np.tensordot(tensor, self._axes[dial].survival, (position, 0))
        kept = [dial for dial in dials if dial in read]
        probability = tensor
        for dial in reversed(kept):
            probability = probability @ self._axes[dial].survival
        mass = float(probability.real)

        known = {
            name: owner._cells[name].age_since_start(self._times[now])
            for name in marginal.clocks
            if name not in names
        }
        strayed = any(state in owner._strayed[name] for name in known)
        marginal.error[now] += strayed * abs(mass)
        masses = marginal.masses[now]
        if len(marginal.clocks) == 1:
            (name,) = marginal.clocks
            if not known:
                by_cell, moment = self._gauges(name)
                masses += (by_cell @ tensor).real
                marginal.age_sum[now] += (moment @ tensor).real
                return mass
            marginal.age_sum[now] += mass * known[name]
            if not strayed:
                marginal.atom_mass[now] += mass
                return 0.0
            masses[owner._cells[name].cell_of(known[name])] += mass
            return mass

        place = tuple(
            owner._cells[name].joint_cell_of(known[name]) if name in known else slice(None)
            for name in marginal.clocks
        )
        lines = [name for name in marginal.clocks if name not in known]
        if len(lines) == 2 and len(kept) == 1:  # they are always of the same age
            readable = owner._store.readable(kept[0], self._axes.horizon, self._axes.order)
            places = tuple(owner._cells[name].joint_cell_of(readable.ages) for name in lines)
            np.add.at(masses, places, (readable.masses @ tensor).real)
        elif len(lines) == 2:
            first, second = (joined(self._gauges(name)[0]) for name in lines)
            masses += (first @ (tensor if read == kept else tensor.T) @ second.T).real
        else:
            masses[place] += (joined(self._gauges(lines[0])[0]) @ tensor).real if lines else mass
        return mass
