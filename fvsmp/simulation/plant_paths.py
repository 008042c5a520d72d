"""Paths of a system, in the form that the estimators of any model read.

A component that is a state model is drawn by its own simulator, a slice of time at a time. The kernel takes
the times at which it goes down or comes back, and follows all other units itself.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fvsmp import limits
from fvsmp.errors import PastLimit, Undefined
from fvsmp.model.model import Model
from fvsmp.model.plant.structure import Structure
from fvsmp.model.plant.system import System
from fvsmp.piecewise import Array, Indices, Mask
from fvsmp.simulation import plant_layout as at
from fvsmp.simulation.experiment import Experiment
from fvsmp.simulation.paths import Effort, Paths, Starts
from fvsmp.simulation.plant_arrays import Kinds, plant_of, room_for
from fvsmp.simulation.plant_kernels import advance
from fvsmp.simulation.plant_layout import Plant
from fvsmp.simulation.process import Process

_RECORDS, _MOST_UNITS = 1 << 17, 1 << 19
"""The records of one call of the kernel, and the paths × units of one batch."""
_SLICE_GROWTH = 2.0
_CODES = np.arange(8)
_SET_UP_SHARE = 1 / 8
"""The work of setting up one gate or unit on a path, beside that of an event."""


class PlantPaths(Paths):
    """A state is a code, whose first bit says that the system is down."""

    @property
    def amount(self) -> Array:
        """That of each record, as the plant was asked for."""
        return self.age


class _Flips(NamedTuple):
    """For some starts: whether each is down, how often that changes, and at what times."""

    is_down: Mask
    counts: Indices
    times: Array
    ends: Starts
    work: int


class _Drawn:
    """The units of one component that is a state model."""

    def __init__(self, model: Model, units: range, paths: int, seed: int) -> None:
        self.units = units
        self.run = Experiment.of(model, paths, seed)
        typical = [own.law.typical for clocks in self.run.process.clocks for own in clocks]
        self.scale = min(typical, default=math.inf)

    def changes(self, starts: Starts, length: float) -> _Flips:
        counts, times, ends, work = [], [], [], 0
        for paths in self.run.walker.walk(starts, length, ends=True):
            down = self.run.down[paths.state]
            changes = np.append(False, down[1:] != down[:-1])
            changes[paths.first] = False
            counts.append(np.add.reduceat(changes, paths.first, dtype=np.int64))
            times.append(paths.time[changes])
            ends.append(paths.ends())
            work += len(down)
        is_down = self.run.down[starts.state]
        return _Flips(is_down, np.concatenate(counts), np.concatenate(times), Starts.joined(ends), work)


class PlantExperiment:
    """The simulation of one measure of a system."""

    discrete = False
    down = _CODES % 2 == 1

    def __init__(self, system: System, paths: int, seed: int) -> None:
        self.system, self.walker = system, Effort(paths, seed)
        self._drawn = [
            _Drawn(component.model, system.units[name], paths, int(self.walker.rng.integers(2**53)))
            for name, component in system.components.items()
            if component.model
        ]
        self._doubts: list[str] = []
        self.watch()

    def watch(
        self,
        amount: int = at.NOTHING,
        output: Structure | None = None,
        forced: int | None = None,
        at_last: bool = False,
    ) -> None:
        """Choose what the next paths record, as `plant_of` and `Kinds` describe."""
        self._kinds = Kinds(self.system, at_last)
        self._plant: Plant = plant_of(self.system, self._kinds, amount, output, forced)

    @property
    def processes(self) -> list[Process]:
        return [self._kinds.process, *(own.run.process for own in self._drawn)]

    def only(self, state: str) -> Mask:
        return self.down == self.system.index(state)

    def hopeless(self, goal: Mask) -> Mask:
        return np.zeros(len(goal), bool)

    def check_mean_time(self, goal: Mask) -> str:
        """A heavy tail need not matter, as in series with a light one, so it only raises a doubt."""
        try:
            for process in self.processes:
                process.require_variance(np.ones(process.size, bool))
        except Undefined as reason:
            self.doubts(str(reason))
        return ""

    def doubts(self, reason: str) -> None:
        self._doubts.append(reason)

    def doubt(self, exact: bool) -> str:
        of_models = (own.run.doubt(exact) for own in self._drawn)
        return next(filter(None, (*self._doubts, *of_models)), "")

    def paths(self, until: float = np.inf, stop: Mask | None = None, cost: int = 1) -> Iterator[PlantPaths]:
        """Batches of paths from the start."""
        most = max(min(_MOST_UNITS // self.system.unit_count, _RECORDS // cost), 1)
        for count in self.walker.chunks():
            for first in range(0, count, most):
                yield self.batch(min(most, count - first), until, stop)
            self.walker.work_left -= count * cost // 2

    def batch(self, count: int, until: float, stop: Mask | None = None) -> PlantPaths:
        paths, units = np.zeros(count, at.PATH), np.zeros((count, self.system.unit_count), at.UNIT)
        stops = np.zeros(len(_CODES), bool) if stop is None else stop
        starts = [own.run.starts()(count * len(own.units)) for own in self._drawn]
        going, begin, records = np.arange(count), 0.0, []
        while len(going):
            end = self._slice_end(begin, until, stop)
            own_paths, own_units = paths[going], units[going]
            flips = self._flips(own_units, starts, begin, end)
            for found in self._advanced(own_paths, own_units, flips, end, stops):
                found["path"] = going[found["path"]]
                records.append(found)
            paths[going], units[going] = own_paths, own_units
            left = (own_paths["stage"] == at.GOING) & (end < min(until, limits.LONGEST_TIME))
            starts = [
                own.only(left.repeat(len(drawn.units)))
                for own, drawn in zip(starts, self._drawn, strict=True)
            ]
            going, begin = going[left], end
        set_up = _SET_UP_SHARE * (len(self._plant.gates.parents) + self.system.unit_count)
        self.walker.work_left -= int(paths["events"].sum() + count * (1 + set_up))
        return _as_paths(np.concatenate(records), paths["stage"] == at.STOPPED, until)

    def _slice_end(self, begin: float, until: float, stop: Mask | None) -> float:
        if not self._drawn or stop is None:
            return until
        return min(_SLICE_GROWTH * begin or min(own.scale for own in self._drawn), until, limits.LONGEST_TIME)

    def _flips(self, units: np.ndarray, starts: list[Starts], begin: float, end: float) -> Array:
        """The changes of the state models in a slice, which their `units` are told of. `starts` move on."""
        flips, used = [np.empty(0)], 0
        for number, drawn in enumerate(self._drawn):
            is_down, counts, times, starts[number], work = drawn.changes(starts[number], end - begin)
            own, lasts = units[:, drawn.units.start : drawn.units.stop], counts.cumsum()
            own["status"] = np.where(is_down, at.MODEL_DOWN, at.MODEL_UP).reshape(own.shape)
            own["flip"], own["last_flip"] = (used + np.array([lasts - counts, lasts])).reshape(2, *own.shape)
            first_flips = begin + np.append(times, 0)[lasts - counts]
            own["due"] = np.where(counts > 0, first_flips, np.inf).reshape(own.shape)
            flips.append(begin + times)
            used += len(times)
            self.walker.work_left -= work
        return np.concatenate(flips)

    def _advanced(
        self, paths: np.ndarray, units: np.ndarray, flips: Array, until: float, stops: Mask
    ) -> Iterator[np.ndarray]:
        room, records, first = room_for(self._plant), np.empty(_RECORDS, at.RECORD), 0
        laws, rule = self._kinds.process.arrays, (float(until), stops)
        while first < len(paths):
            first, size = advance(
                self._plant, laws, self.walker.rng, room, (paths, units, flips), rule, records, first
            )
            if paths["events"].max() > limits.SIMULATED_JUMPS:
                raise PastLimit(f"a path needs more than {limits.SIMULATED_JUMPS:,} jumps")
            yield records[:size].copy()


def _as_paths(records: np.ndarray, has_stopped: Mask, until: float) -> PlantPaths:
    records = records[records["path"].argsort(kind="stable")]
    offsets = records["path"].searchsorted(np.arange(len(has_stopped) + 1))
    marks = np.column_stack((offsets, np.append(np.where(has_stopped, offsets[1:] - 1, -1), -1)))
    codes, times, amounts = (np.ascontiguousarray(records[name]) for name in ("code", "time", "amount"))
    return PlantPaths((codes, times, amounts, codes), marks, np.full(len(has_stopped), until), np.empty(0))
