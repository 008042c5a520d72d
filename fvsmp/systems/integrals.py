"""The value of a circuit at given times, and its integral over time.

The integral is by Gauss rules on panels, which are halved until they meet the goal. The error on a panel is

    width · (what the inputs pass on + the roughness of the integrand + what its nodes may have missed).

A short peak could hide between the nodes. So each source also gives its own exact total over each panel, and
what the nodes lack of that counts as an error of that input.

Several units may fail at the same instant, as at a common service age. Such an instant is a panel of its own,
along which their probabilities change evenly. Units that come back at that instant have done so before.
"""

import math
from collections import Counter
from functools import cached_property

import numpy as np

from fvsmp import limits
from fvsmp.approximation import Approximation, Goal
from fvsmp.doubles import EPSILON, SAME_TIME, TINY
from fvsmp.engine import Query
from fvsmp.errors import OutOfReach
from fvsmp.piecewise import WEIGHTS, Array, Mask, Table, merged, octaves
from fvsmp.progress import progress
from fvsmp.systems.feeding import Feed, Feeding
from fvsmp.systems.sampling import (
    INSIDE,
    MOST_ROUNDS,
    NOISE,
    POINTS,
    Samples,
    at_nodes,
    points_between,
    roughness,
)
from fvsmp.systems.sources.source import NO_TIMES, Aim, Source
from fvsmp.systems.tails import left_after

_AT_ONCE = 2_000_000
_MOST_TIMES = 20_000
"""Cost: the inputs × times, and the times, that are read together."""
_PANEL_SHARE = 0.25
"""Cost: the share of the goal that the panels may take."""
_FIRST_EDGES = np.array([1 / 16, 1 / 4, 1 / 2, 3 / 4])
"""Cost: as shares of the horizon."""
_SAME_INSTANT = INSIDE / 2
"""Error: landmarks this close, relative to their time, are one."""
_ONE_PANEL = np.array([0.0, 1.0])
_ROUNDINGS = 16
"""Error: those in a total, of which two are subtracted."""
_FIRST_END, _FURTHER, _TAIL_SHARE = 16.0, 4.0, 0.05
"""Cost: an endless integral first ends at so many mean lives, then this much later each time, until what is
left is this share of the tolerance."""


class Integrand:
    """A circuit with its `numbers`, times exp(−`discount` · t)."""

    def __init__(self, feeding: Feeding, numbers: Array | None, discount: float, aim: Aim) -> None:
        self._feeding, self._numbers, self._discount, self._aim = feeding, numbers, discount, aim
        self._step = int(np.clip(_AT_ONCE // (feeding.circuit.row_count + 1), POINTS, _MOST_TIMES))
        self._checked: list[Feed] = []
        self._marks: dict[Source, Array | None] = {}

    def _value(self, inputs: Approximation, times: Array) -> Approximation:
        result = self._feeding.circuit(inputs, self._numbers)
        return result.scaled(np.exp(-self._discount * times)) if self._discount else result

    def at(self, times: Array) -> Approximation:
        value, error = np.zeros((2, len(times)))
        for first in range(0, len(times), self._step):
            progress(f"reading the system at {first:,} of {len(times):,} times")
            some = slice(first, first + self._step)
            value[some], error[some], _ = self._value(self._feeding.at(times[some], self._aim), times[some])
        return Approximation(value, error)

    def total(self, times: Array, goal: Goal) -> Approximation:
        """Over [0, t]."""
        horizon = float(times.max()) or limits.SHORTEST_TIME
        return self._integral(times, horizon * _FIRST_EDGES, horizon, goal, remaining=False)

    def remaining(self, times: Array, goal: Goal) -> Approximation:
        """Over all time after t, for an integrand that tends to 0."""
        lives = self._mean_lives or [float(times.max()) or 1.0]
        end = max(_FIRST_END * min(lives), _FURTHER * float(times.max()))
        shortest = 1 / sum(1 / life for life in lives)
        size = self.at(np.array([times.max()])).value[0] * shortest
        while True:
            end = min(end, limits.LONGEST_TIME)
            tail, allowed = self._beyond(end), _TAIL_SHARE * self._aim.tolerance * size
            if tail <= allowed:
                tail = max(tail, left_after(end, self._feeding, self._numbers, self._aim))
            if tail <= allowed or end == limits.LONGEST_TIME:
                break
            size = max(size, float(self.at(np.array([end / _FURTHER])).value[0]) * end / _FURTHER / 2)
            end *= _FURTHER
        if tail == math.inf:
            return Approximation.exact(np.full(len(times), np.inf))
        return self._integral(times, octaves(shortest, end), end, goal, remaining=True).plus_error(tail)

    @cached_property
    def _mean_lives(self) -> list[float]:
        """The mean time that each factor spends in its first class, where that is finite."""
        lives = []
        for chances in self._feeding.circuit.at_level.values():
            query = Query(chances.classes == 0, mode="total")
            if chances.source.sums(query):
                lives.append(float(chances.source.limit(query, self._aim.tolerance).value))
        return [life for life in lives if 0 < life < math.inf]

    def _beyond(self, end: float) -> float:
        """A bound on the integral after `end`, if the integrand goes on to fall as this power or faster."""
        (half, last), (half_error, last_error), _ = self.at(np.array([end / 2, end]))
        if last <= last_error:
            return float(end * (last + last_error))
        exponent = math.log2(max(half - half_error, TINY) / (last + last_error))
        return float(end * (last + last_error) / (exponent - 1)) if exponent > 1 + _SAME_INSTANT else math.inf

    def _integral(self, times: Array, edges: Array, end: float, goal: Goal, remaining: bool) -> Approximation:
        marks = self._landmarks(end)
        edges = merged(edges, marks, low=0, high=end)
        edges = edges[np.append(np.diff(edges) > _SAME_INSTANT * edges[1:], True)]
        instants = np.unique(edges[edges.searchsorted(np.append(marks, 0) * (1 - _SAME_INSTANT))])
        at_once = self._at_instants(instants)
        samples = Samples(self._read, edges)
        for round_number in range(MOST_ROUNDS + 1):
            value, passed_on, missed = at_nodes(samples.values)
            widths, noise = np.diff(samples.edges), passed_on.max(axis=1)
            rough, missed = roughness(samples.values[0], samples.edges), missed @ WEIGHTS
            table = _closed(Table.through(samples.edges, value[None]))
            table.atoms[0, samples.edges.searchsorted(instants)] = at_once.value
            bounds = np.append(widths * (passed_on @ WEIGHTS + rough + missed), 0.0)
            bounds[samples.edges.searchsorted(instants)] += at_once.error
            read_at = times * (1 + SAME_TIME)
            panels = table.panel_of(read_at)
            sums = (table.tail() if remaining else table.cumulative())(read_at)[0]
            errors = _summed(bounds, remaining)[panels]
            if not remaining:  # no time has passed at 0
                sums[times == 0], errors[times == 0] = at_once.value[0], at_once.error[0]
            curable = np.append(widths * (rough * (rough > NOISE * noise) + missed), 0.0)
            asked = remaining | (times > 0)
            marked = _to_refine(curable, panels, _PANEL_SHARE * goal(sums), remaining, asked)
            if round_number == MOST_ROUNDS or not samples.refine(marked[:-1]):
                break
        return Approximation(sums, errors + _ROUNDINGS * EPSILON * np.abs(sums))

    def _landmarks(self, end: float) -> Array:
        """It also notes the feeds in which a peak could hide."""
        marks = self._marks = {source: source.landmarks(end) for source in self._feeding.sources}
        totals = (feed._replace(query=feed.query._replace(mode="total")) for feed in self._feeding.feeds)
        self._checked = [
            feed for feed in totals if marks[feed.source] is not None and feed.source.may_peak(feed.query)
        ]
        known = np.concatenate([NO_TIMES, *(own for own in marks.values() if own is not None)])
        return np.minimum(known[(known > 0) & (known <= end * (1 + SAME_TIME))], end)

    def _read(self, left: Array, right: Array) -> Array:
        """[value, error or miss, panel, point]."""
        step, parts = self._step // POINTS, []
        for first in range(0, len(left), step):
            progress(f"integrating the system over time: {first:,} of {len(left):,} panels")
            parts.append(self._read_some(left[first : first + step], right[first : first + step]))
        return np.concatenate(parts, axis=1)

    @np.errstate(invalid="ignore")  # a flux may be infinite at an end
    def _read_some(self, left: Array, right: Array) -> Array:
        times = points_between(left, right).ravel()
        inputs = self._feeding.at(times, self._aim)
        result = self._value(inputs, times)
        misses = self._misses(inputs, left, right * (1 - INSIDE), right - left)
        missed = np.zeros(len(times))
        if misses.any():
            doubted = self._feeding.with_misses(inputs, misses.repeat(POINTS, axis=1))
            missed = np.fmax(self._value(doubted, times).error - result.error, 0)
        return np.stack((result.value, result.error, missed)).reshape(3, -1, POINTS)

    def _misses(self, inputs: Approximation, left: Array, right: Array, widths: Array) -> Array:
        """[row, panel]: by how much the mean over the nodes is surely off."""
        misses = np.zeros((len(inputs.value), len(left)))
        ends = np.concatenate((left, right))
        for source, query, rows in self._checked:
            value, error, _ = source.curve(query, ends, self._aim)
            sampled, doubts = (at_nodes(own[rows].reshape(-1, len(left), POINTS)) for own in inputs[:2])
            exact = (value[:, len(left) :] - value[:, : len(left)]) / widths
            error = error + _ROUNDINGS * EPSILON * value
            slack = (error[:, len(left) :] + error[:, : len(left)]) / widths + doubts @ WEIGHTS
            slack += sampled.max(axis=2) * (1 - (right - left) / widths)
            misses[rows] = np.maximum(np.abs(exact - sampled @ WEIGHTS) - slack, 0)
        return misses

    def _at_instants(self, times: Array) -> Approximation:
        """What a flow gains at each of these times."""
        circuit = self._feeding.circuit
        masses, doubts = np.zeros((2, circuit.row_count, len(times)))
        ends = np.concatenate((times * (1 - INSIDE), times))
        for source, query, rows in self._checked:
            if query.jumps is not None:
                value, error, _ = source.curve(query, ends, self._aim)
                before, after = value[0, : len(times)] * (times > 0), value[0, len(times) :]
                masses[rows] = np.maximum(after - before, 0)
                # Both totals come from one solve, so its error is a share of their difference too.
                doubt = error[0, len(times) :]
                of_mass = np.fmin(doubt / np.maximum(after, TINY) * masses[rows], doubt)
                doubts[rows] = of_mass + _ROUNDINGS * EPSILON * after
        if not masses.any():
            return Approximation.exact(np.zeros(len(times)))
        self._check_ties(times, masses > doubts)
        inputs = self._feeding.at(times, self._aim)
        value, error = (own.repeat(POINTS, axis=1) for own in inputs[:2])
        to_come = np.tile(1 - points_between(*_ONE_PANEL[:, None])[0], len(times))
        for chances, before_class, after_class, row in circuit.fluxes:
            value[row], error[row] = masses[row].repeat(POINTS), doubts[row].repeat(POINTS)
            for own, sign in ((before_class, 1), (after_class, -1)):
                value[chances.rows[own]] += sign * to_come * value[row]
                error[chances.rows[own]] += error[row]
        gained = self._value(Approximation(np.maximum(value, 0), error), times.repeat(POINTS))
        value, error = (own.reshape(-1, POINTS) for own in gained[:2])
        rough = roughness(value[:, None], _ONE_PANEL)[:, 0]
        return Approximation(at_nodes(value) @ WEIGHTS, at_nodes(error) @ WEIGHTS + rough)

    def _check_ties(self, times: Array, jumps: Mask) -> None:
        """The order at one instant does not matter, unless an outage can help or can take no time."""
        circuit = self._feeding.circuit
        sources = [own.source for own in circuit.at_level.values()]
        if not (circuit.has_negation or any(own.may_return_at_once for own in sources)):
            return
        changing = np.zeros(len(times))
        for source, uses in Counter(sources).items():
            marks = np.sort(NO_TIMES if (known := self._marks[source]) is None else known)
            low, high = (marks.searchsorted(times * own, "right") for own in (1 - INSIDE, 1 + INSIDE))
            changing += uses * ((high > low) | (times == 0))
        if (jumps.any(axis=0) & (changing > 1)).any():
            raise OutOfReach("several units change at one instant, in an order that matters")


def _closed(table: Table) -> Table:
    """With an empty panel after the last, at whose start a point mass can lie."""
    more = ((0, 0), (0, 1))
    edges = np.append(table.edges, 2 * table.edges[-1])
    return Table(edges, np.pad(table.coef, (*more, (0, 0))), np.pad(table.atoms, more))


def _summed(by_panel: Array, from_the_end: bool) -> Array:
    return by_panel[::-1].cumsum()[::-1] if from_the_end else by_panel.cumsum()


def _to_refine(curable: Array, panels: Array, allowed: Array, from_the_end: bool, asked: Mask) -> Mask:
    """The panels that take more than an even share of what some failing time allows."""
    failing = asked & (_summed(curable, from_the_end)[panels] > allowed)
    shares = np.full(len(curable), np.inf)
    counts = _summed((curable > 0) * 1.0, from_the_end)
    np.minimum.at(shares, panels[failing], allowed[failing] / counts[panels[failing]])
    shares = np.minimum.accumulate(shares) if from_the_end else np.minimum.accumulate(shares[::-1])[::-1]
    return curable > shares
