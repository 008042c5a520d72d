"""Drawing paths in batches, and reading them."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fvsmp import limits
from fvsmp.errors import PastLimit
from fvsmp.model.graph import Ages
from fvsmp.piecewise import Array, Indices, Mask
from fvsmp.progress import progress
from fvsmp.simulation import kernels
from fvsmp.simulation.layout import AGE, RUNNING
from fvsmp.simulation.process import Process

FEW = 10
"""An event seen less often than this tells nothing about its size."""
_BATCH = 1 << 17
"""Records, or values read from them, in one batch. It fits the cache, and Ctrl-C acts between batches."""
_LEAST_WORK = 50_000_000
_WORK_PER_PATH = 500
_WORK_PER_REPORT = 4_000_000
NO_TIMES = np.empty(0)


class Starts(NamedTuple):
    """The state and the age in which each of some paths starts.

    `clocks` [path, name, AGE or DUE] are its named clocks. Without them, they are those of the model's start.
    """

    state: Indices
    age: Array
    clocks: Array | None = None

    def only(self, chosen: Mask | Indices | slice) -> "Starts":
        clocks = None if self.clocks is None else self.clocks[chosen]
        return Starts(self.state[chosen], self.age[chosen], clocks)

    @staticmethod
    def joined(parts: Sequence["Starts"]) -> "Starts":
        """Of parts that all have their clocks."""
        return Starts(*map(np.concatenate, zip(*parts, strict=True)))


class Paths:
    """Paths end to end: each record is a sojourn in `state`, entered at `time` with `age`.

    Path k has the records offsets[k]..offsets[k+1]−1, and stopped in `stopped[k]`, or −1. Its last
    sojourn counts as endless, and any other is ended by the clock `winner`. `seen` holds the named clocks
    that were asked for. The arrays are valid until the next batch is drawn.
    """

    def __init__(
        self, records: tuple[Indices, Array, Array, Indices], marks: Indices, until: Array, seen: Array
    ) -> None:
        self.offsets, self.stopped = marks[:, 0].copy(), marks[:-1, 1]
        size = self.offsets[-1]
        self.state, self.time, self.age = records[0][:size], records[1][:size], records[2][:size]
        self.winner, self.until, self.seen = records[3][:size], until, seen
        self.first, self.last = self.offsets[:-1], self.offsets[1:] - 1

    def __len__(self) -> int:
        return len(self.first)

    @cached_property
    def owner(self) -> Indices:
        """The path of each record."""
        return np.repeat(np.arange(len(self)), np.diff(self.offsets))

    @cached_property
    def duration(self) -> Array:
        """The length of each sojourn, with 0 for the last of a path."""
        lengths = np.append(np.diff(self.time), 0.0)
        lengths[self.last] = 0
        return lengths

    @cached_property
    def leaves(self) -> Array:
        """The time at which each sojourn ends, which is never for the last of a path."""
        times = np.append(self.time[1:], np.inf)
        times[self.last] = np.inf
        return times

    @cached_property
    def following(self) -> Indices:
        """The state that each sojourn leads to. It has no meaning for the last of a path."""
        return np.append(self.state[1:], 0)

    @property
    def stop_time(self) -> Array:
        return np.where(self.stopped >= 0, self.time[self.stopped], np.inf)

    def ends(self) -> Starts:
        """Where the paths of a walk with `ends` can go on from: their stop, or else the time `until`."""
        timed = (self.stopped < 0) & (self.until < np.inf)
        stayed = np.where(timed, np.maximum(self.until - self.time[self.last], 0), 0.0)
        return Starts(self.state[self.last], self.age[self.last] + stayed, self.seen[:, -1])

    def ages_at(self, t: Array) -> Array:
        """The ages [path, time, name] of the named clocks, on a walk that watched these times."""
        return self.seen[..., AGE][:, t.argsort().argsort()]

    def failures(self, down: Mask) -> Array:
        """1 for each sojourn that ends in a failure."""
        return (~down[self.state] & down[self.following]).astype(float)

    def at(self, t: Array) -> Indices:
        """The record [path, time] that holds each time."""
        found = np.empty((len(self.offsets) - 1, len(t)), np.int64)
        kernels.locate(self.offsets, self.time, t, np.argsort(t), found)
        return found

    def before(self, values: Array) -> Array:
        """For each record, the sum of the values of the earlier records on its path."""
        totals = np.zeros(len(values))
        kernels.running_totals(self.offsets, values, totals)
        return totals

    def earned(self, t: Array, rate: Array | Mask) -> Array:
        """The total [path, time] of a rate in each state, or the time spent in marked states."""
        rates, record = rate.astype(float)[self.state], self.at(t)
        since = np.maximum(t - self.time[record], 0)
        return self.before(rates * self.duration)[record] + rates[record] * since


class Effort:
    """One seeded stream of paths, with a limit on its work so that no measure takes for ever."""

    def __init__(self, paths: int, seed: int) -> None:
        self.wanted = paths
        self.rng = np.random.default_rng(seed)
        self.work_left = max(_LEAST_WORK, _WORK_PER_PATH * paths)

    def chunks(self, wanted: int | None = None) -> Iterator[int]:
        """Counts that add up to the paths wanted, or to fewer if the work runs out."""
        wanted = wanted or self.wanted
        done, size, reported = 0, 16, self.work_left
        while done < wanted and self.work_left > 0:
            if reported - self.work_left > _WORK_PER_REPORT:
                progress(f"simulating: {done:,} of {wanted:,} paths")
                reported = self.work_left
            count, before = min(size, wanted - done), self.work_left
            yield count
            done += count
            fitting = 8 * _BATCH * count / max(before - self.work_left, 1)
            size = int(np.clip(fitting, 1, min(8 * size, _BATCH)))


class Walker(Effort):
    """That of a model."""

    def __init__(self, process: Process, paths: int, seed: int) -> None:
        super().__init__(paths, seed)
        self.process = process
        self._fired = np.zeros(len(process.arrays.targets), np.int64)
        self._stops = np.zeros(process.size, bool)
        self._warms_up = False
        given = [[age, np.nan] for age in process.graph.named.values()]
        self._given_clocks = np.array(given).reshape(1, -1, 2)
        size = limits.SIMULATED_JUMPS  # only the pages that are written take memory
        self._records = np.empty(size, np.int64), np.empty(size), np.empty(size), np.empty(size, np.int64)

    def walk(
        self,
        starts: Starts,
        until: float | Array = np.inf,
        stop: Mask | None = None,
        *,
        on: int = kernels.ON_ENTRY,
        ahead: float = 0.0,
        cost: int = 1,
        watch: Array = NO_TIMES,
        ends: bool = False,
    ) -> Iterator[Paths]:
        """One path from each start, to the time `until` or to `ahead` after it stops in a state.

        `cost` is the number of values that will be read from each. The named clocks are kept at the times
        `watch`, or with `ends` at the end of each path, from where it will go on.
        """
        process, names = self.process, self._given_clocks.shape[1]
        stops = np.zeros(process.size, np.int64) if stop is None else stop * np.int64(on)
        self._stops |= stops == kernels.ON_ENTRY
        self._warms_up |= ends
        horizons, watched = np.full(len(starts.state), until, float), np.sort(watch)
        looks = len(watched) + ends
        most = max(_BATCH // max(cost, looks * names), 1)
        done = 0
        while done < len(horizons):
            batch = starts.only(slice(done, done + most))
            given = batch.state, batch.age, self._given_clocks if batch.clocks is None else batch.clocks
            rule = horizons[done:], stops, float(ahead), _BATCH
            marks = np.empty((len(batch.state) + 1, 2), np.int64)
            seen = np.full((len(batch.state), looks, names, 2), np.nan)
            rewind, entries = self.rng.bit_generator.state, process.covered.copy()
            fired = np.zeros_like(self._fired)
            running = np.zeros(names, RUNNING)
            count = kernels.walk(
                process.arrays,
                self.rng,
                given,
                rule,
                self._records,
                marks,
                entries,
                fired,
                (watched, seen),
                running,
            )
            if (entries > process.covered).any():
                process.cover(entries)
                self.rng.bit_generator.state = rewind
                continue
            if count < 0:
                raise PastLimit(f"a path needs more than {limits.SIMULATED_JUMPS:,} jumps")
            self._fired += fired
            self.work_left -= int(marks[count, 0]) + count * cost // 2
            yield Paths(self._records, marks[: count + 1], horizons[done : done + count], seen[:count])
            done += count

    def seldom_taken(self) -> str:
        """The transitions that could have fired but hardly did: a mean may miss what they bring."""
        process, graph = self.process, self.process.graph
        sources, possible, _ = process.branches
        visited = process.mask(process.arrays.targets[self._fired > 0].tolist())
        visited[sources[self._fired > 0]] = True
        if not self._warms_up:  # a warm-up goes on where the measured paths stop
            visited &= ~self._stops
        used = np.flatnonzero(possible & visited[sources])
        keys = graph.label[sources[used]] * process.size + graph.label[process.arrays.targets[used]]
        _, samples, pair = np.unique(keys, return_index=True, return_inverse=True)
        rare = used[samples[np.bincount(pair, self._fired[used], len(samples)) < FEW]]
        named = [f"{graph.names[sources[k]]} -> {graph.names[process.arrays.targets[k]]}" for k in rare[:3]]
        return ", ".join(named) + (f" and {len(rare) - 3:,} more" if len(rare) > 3 else "")


def given_starts(parts: Sequence[Ages], rng: np.random.Generator) -> Callable[[int], Starts]:
    """Draws from a law of (state, age). A density is cut into cells so narrow that it is flat on each."""
    panels = sum(len(part.density.widths) for part in parts if part.density is not None)
    cuts = int(np.clip(4_000_000 // max(panels, 1), 4, 256))
    pieces = []
    for part in parts:
        ages = part.atom_age
        pieces.append((np.full(len(ages), part.state), ages, np.zeros(len(ages)), part.atom_mass))
        if part.density is not None:
            edges = part.density.edges
            lows = (edges[:-1, None] + part.density.widths[:, None] * (np.arange(cuts) / cuts)).ravel()
            lows = lows[lows < edges[-1]]  # round-off can reach the end, where a table is 0
            below = np.append(part.density.cumulative()(lows)[0], part.density.totals()[0])
            cell_widths = np.diff(lows, append=edges[-1])
            pieces.append((np.full(len(lows), part.state), lows, cell_widths, np.diff(below)))
    states, lows, widths, masses = map(np.concatenate, zip(*pieces, strict=True))
    cumulative = np.maximum(masses, 0).cumsum()

    def draw(count: int) -> Starts:
        piece = cumulative.searchsorted(rng.random(count) * cumulative[-1], "right")
        return Starts(states[piece].astype(np.int64), lows[piece] + widths[piece] * rng.random(count))

    return draw
