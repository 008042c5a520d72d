"""From tensors to the probability in the cells of one age or of two.

A clock that has run since the start has a point mass, which no polynomial can hold. So the states are split
by which clocks those are. The age of such a clock is known while it keeps its speed. Once it has not, its
probability is put at that age all the same, and counts as an error.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from fvsmp.model.aged_clocks import from_start, started_at_zero
from fvsmp.model.classes import reachable
from fvsmp.model.graph import Graph
from fvsmp.piecewise import Array
from fvsmp.solver.clocks.density_axes import DensityStore, Readable
from fvsmp.solver.clocks.generator import TensorLaw
from fvsmp.solver.clocks.orders import DialAxes
from fvsmp.solver.clocks.process import ClockProcess
from fvsmp.solver.clocks.wiring import wire
from fvsmp.solver.densities.age_cells import ClockCells, joined
from fvsmp.solver.densities.snapshots import Marginal

TOLERANCE = 1e-4
"""Cost: the resolvents are solved as for values of this tolerance."""


class SplitProcess:
    """A graph split by the clocks from the start. Every other named clock has a dial that can be read."""

    def __init__(self, graph: Graph, cells: dict[str, ClockCells]) -> None:
        self.cells = cells
        self.graph = started_at_zero(graph, every_clock=True)
        wiring = wire(self.graph, read=cells)
        self.dial_of = {
            name: k for k, dial in enumerate(wiring.dials) for name in dial.names if name in cells
        }
        edges: dict[int, Array] = {}
        for name, dial in self.dial_of.items():
            edges[dial] = np.append(edges.get(dial, ()), cells[name].edges)
        self.store = DensityStore(wiring, edges)
        process = ClockProcess.of(self.graph, self.store)
        self.process = process if graph.start else process.in_long_run(TOLERANCE)
        self.process.check_delays()
        self.strayed = {name: self._off_speed(name) for name in cells}

    def _off_speed(self, name: str) -> set[int]:
        """The states that can follow one in which this clock, from the start, has changed its speed."""
        original, speed = from_start(name), self.cells[name].first_speed
        changed = [
            state
            for state, clocks in enumerate(self.graph.clocks)
            if any(clock.name == original and clock.speed != speed for clock in clocks)
        ]
        return set(reachable(self.process.wiring.successors, changed))


class _Gauges(NamedTuple):
    """Functionals on a clock's axis."""

    in_cells: Array
    in_joint_cells: Array
    first_moment: Array


class MarginalReader:
    """Fills in empty marginals, from tensors on these axes."""

    def __init__(self, split: SplitProcess, axes: DialAxes, times: Array) -> None:
        self._split, self._axes, self._times = split, axes, times
        self._gauges = cache(self._new_gauges)

    def _readable(self, name: str) -> Readable:
        return self._split.store.readable(self._split.dial_of[name], self._axes.horizon, self._axes.order)

    def _new_gauges(self, name: str) -> _Gauges:
        readable, cells = self._readable(name), self._split.cells[name]
        in_cells = np.zeros((len(cells.edges) - 1, readable.axis.order), complex)
        cell = cells.cell_of(readable.ages)
        firsts = np.flatnonzero(np.diff(cell, prepend=-1))
        in_cells[cell[firsts]] = np.add.reduceat(readable.masses, firsts)
        return _Gauges(in_cells, joined(in_cells), readable.ages @ readable.masses)

    def add(self, marginal: Marginal, now: int, law: TensorLaw) -> None:
        """At the time in this position."""
        copies = [state for state in law if self._split.graph.label[state] == marginal.state]
        probability = sum(self._add_copy(marginal, now, state, law[state]) for state in copies)
        marginal.atom_mass[now] = atom = min(max(marginal.atom_mass[now], 0.0), 1.0)
        marginal.age_sum[now] = max(marginal.age_sum[now], 0.0)
        # Within its error a cell may undershoot 0. The mass that clipping adds is taken back from the rest.
        masses = marginal.masses[now]
        np.maximum(masses, 0, out=masses)
        masses *= max(min(probability, 1.0) - atom, 0.0) / (masses.sum() or 1)

    def _add_copy(self, marginal: Marginal, now: int, state: int, tensor: Array) -> float:
        """Add one of the states into which a state was split, and give its probability."""
        split = self._split
        names = {clock.name for clock in split.graph.clocks[state]}
        read = [name for name in marginal.clocks if name in names]
        known = {
            name: split.cells[name].age_since_start(self._times[now])
            for name in marginal.clocks
            if name not in names
        }
        dials = list(dict.fromkeys(split.dial_of[name] for name in read))
        tensor = self._only(dials, state, tensor)
        mass = float(self._contracted(tensor, dials).real)
        strayed = any(state in split.strayed[name] for name in known)
        marginal.error[now] += strayed * abs(mass)

        masses = marginal.masses[now]
        if len(marginal.clocks) == 2:
            self._add_joint(masses, marginal.clocks, known, tensor)
        elif read:
            gauges = self._gauges(read[0])
            masses += (gauges.in_cells @ tensor).real
            marginal.age_sum[now] += (gauges.first_moment @ tensor).real
        else:
            ((name, age),) = known.items()
            marginal.age_sum[now] += mass * age
            marginal.atom_mass[now] += mass * (not strayed)
            masses[split.cells[name].cell_of(age)] += mass * strayed
        return mass

    def _only(self, dials: list[int], state: int, tensor: Array) -> Array:
        """A state's tensor over these dials, in their order."""
        own = list(self._split.process.wiring.speeds[state])
        others = [dial for dial in own if dial not in dials]
        return self._contracted(tensor.transpose([own.index(dial) for dial in (*dials, *others)]), others)

    def _contracted(self, tensor: Array, last_dials: list[int]) -> Array:
        for dial in reversed(last_dials):
            tensor = tensor @ self._axes[dial].survival
        return tensor

    def _add_joint(
        self, masses: Array, clocks: tuple[str, ...], known: dict[str, Array], tensor: Array
    ) -> None:
        cells = self._split.cells
        read = [name for name in clocks if name not in known]
        if len(read) > tensor.ndim:  # they are always of the same age, so they lie on the diagonal
            readable = self._readable(read[0])
            first, second = (cells[name].joint_cell_of(readable.ages) for name in read)
            np.add.at(masses, (first, second), (readable.masses @ tensor).real)
            return
        for name in reversed(read):
            tensor = self._gauges(name).in_joint_cells @ tensor.T
        place = [cells[name].joint_cell_of(known[name]) if name in known else slice(None) for name in clocks]
        masses[place[0], place[1]] += tensor.real
