"""A query over one window of time, at one order: how many Krylov steps it takes, and with which shift.

    error = |values from k steps − values from 0.7 k steps|, the largest nearby,  + residual · |values|.

A small shift sees only slow modes. If a short and regular cycle still swings after many periods, the steps
would agree without having met it. So wherever that may be, a trial at the cycle's own pace looks for it.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from fvsmp.approximation import Approximation
from fvsmp.doubles import EPSILON, TINY
from fvsmp.engine import Query
from fvsmp.errors import OutOfReach
from fvsmp.piecewise import Array
from fvsmp.solver.clocks.evolution import SHIFT, WINDOW, Evolution, interpolated
from fvsmp.solver.clocks.generator import Generator, Law
from fvsmp.solver.clocks.ladder import MOST_VALUES, Attempt, distances, nearby
from fvsmp.solver.clocks.orders import Axes
from fvsmp.solver.clocks.process import ClockProcess
from fvsmp.solver.clocks.wiring import NO_DIAL, OUTSIDE

FIRST_STEPS, _MOST_STEPS = 26, 250
_MORE_STEPS = 1.35
"""Cost: the Krylov steps at first and at most, and the factor by which they grow."""
_FEWER_STEPS = 0.75
"""Error: the share of the steps whose values show the error."""
_KRYLOV_SHARE = 0.3
"""Cost: the share of the goal that this error may take."""
_ROUND_OFF = 100 * EPSILON
"""Error: that of a value, relative to the largest in its window."""

_FORGOTTEN = 20.0
"""Error: a mode is gone once it has decayed by exp(−this)."""
_SEEN_CYCLES = 10
"""Error: so many periods within a window do not escape the usual shift."""
_TRIAL_ORDER, _TRIAL_STEPS, _TRIAL_SHIFT, _PACES_APART = 8, 40, 3.0, 4.0
"""Error: a trial's order, its steps, its shift over the pace, and the factor between two paces."""
_SEEN_FREQUENCY, _MARGIN = 2.0, 0.1
"""Error: a shift sees swings of up to this many times its size. One that is set for a swing has a margin."""


class Window:
    """The times from `latest` / WINDOW to `latest`. What is `discount`ed is so from the time 0."""

    def __init__(self, process: ClockProcess, latest: float, tolerance: float, discount: float = 0.0) -> None:
        self._process, self.latest, self._tolerance = process, latest, tolerance
        self._wiring = process.wiring.discounted(discount) if discount else process.wiring
        self._steps, self._shift = FIRST_STEPS, SHIFT / latest

    def _evolution(self, axes: Axes, shift: float) -> Evolution:
        generator = Generator(self._wiring, axes, self._process.states)
        start = generator.vector(self._process.start.law(axes))
        return Evolution(generator, start, self.latest, shift, self._tolerance)

    @cached_property
    def _swings(self) -> tuple[Array, Array]:
        """The rates of the modes that swing too fast for the usual shift, and their amplitudes [mode, gauge]."""
        found = []
        for pace in self._regular_paces():
            trial = self._evolution(self._process.axes(_TRIAL_ORDER, self.latest), _TRIAL_SHIFT * pace)
            trial.grow(_TRIAL_STEPS)
            rates, amplitudes = trial.modes()
            fast = rates.imag * self.latest > 2 * math.pi * _SEEN_CYCLES
            lasting = np.abs(rates.real) * self.latest / WINDOW < _FORGOTTEN
            found += zip(rates[fast & lasting], amplitudes[fast & lasting], strict=True)
        return np.array([rate for rate, _ in found]), np.array([own for _, own in found])

    def _unseen(self, sizes: Callable[[Array, Array], Array], times: Array) -> Iterator[tuple[float, Array]]:
        """For each swing that the shift does not see, fastest first: its frequency, and its size [output, time]."""
        rates, amplitudes = self._swings
        for k in np.argsort(-rates.imag):
            if rates[k].imag > _SEEN_FREQUENCY * self._shift:
                decay = np.exp(-abs(rates[k].real) * times)
                yield rates[k].imag, 2 * np.outer(sizes(rates[k], amplitudes[k]), decay)

    def _tune_to(self, frequency: float) -> None:
        """A larger shift needs more steps to reach the latest time."""
        self._shift = frequency / _SEEN_FREQUENCY * (1 + _MARGIN)
        self._steps = max(self._steps, math.ceil(FIRST_STEPS * math.sqrt(self._shift * self.latest / SHIFT)))
        if self._steps > _MOST_STEPS:
            raise OutOfReach("a regular cycle still swings after hundreds of periods")

    def _regular_paces(self) -> list[float]:
        """Those of the clocks that may be in a cycle which is regular enough to swing for many periods.

        A cycle with the variance V and the mean M forgets its phase at the rate 2π² V / M³.
        """
        wiring, states = self._wiring, self._process.states
        paces = set()
        for jump in (jump for state in states for jump in wiring.jumps[state] if jump.target != OUTSIDE):
            race = None if jump.dial == NO_DIAL else wiring.dials[jump.dial].race
            pace = wiring.speeds[jump.source][jump.dial] / race.typical if race else jump.weight
            least_spread = (race.spread if race else 1.0) / len(states)
            if (
                pace * self.latest > _SEEN_CYCLES
                and 2 * math.pi**2 * least_spread * _SEEN_CYCLES < _FORGOTTEN
            ):
                paces.add(_PACES_APART ** round(math.log(pace, _PACES_APART)))
        return sorted(paces)

    def _grown(
        self,
        axes: Axes,
        values: Callable[[Evolution, int], Array],
        shortfall: Callable[[Approximation], float],
    ) -> tuple[Evolution, Approximation]:
        """With as many steps as the `values` need, or as are allowed."""
        evolution = self._evolution(axes, self._shift)
        footprint = self._process.footprint(axes)
        most = min(_MOST_STEPS, int((MOST_VALUES - footprint.kept) / footprint.values / 2))
        if most < self._steps and self._shift * self.latest > SHIFT * (1 + _MARGIN):
            raise OutOfReach("a regular cycle swings for longer than the memory can follow")
        while True:
            self._steps = min(self._steps, most)
            evolution.grow(self._steps)
            fine = values(evolution, evolution.steps)
            rough = fine if evolution.exhausted else values(evolution, int(_FEWER_STEPS * self._steps))
            result = Approximation(fine, nearby(distances(fine, rough)))
            if evolution.exhausted or self._steps == most or shortfall(result) <= _KRYLOV_SHARE:
                return evolution, result
            self._steps = math.ceil(_MORE_STEPS * self._steps)

    def attempt(self, order: int, query: Query, shortfall: Callable[[Approximation], float]) -> Attempt:
        """The query on the grid. `shortfall` tells by what factor a result on the grid misses the goal."""
        weights = None

        def values(evolution: Evolution, steps: int) -> Array:
            nonlocal weights
            weights = gauge_weights(evolution.generator, query) if weights is None else weights
            sums = evolution.readings[:steps] @ weights
            if query.mode == "total":
                return evolution.path(steps, totals=sums)[:, steps:].T
            with np.errstate(all="ignore"):
                return (evolution.path(steps) @ sums).T

        evolution, result = self._grown(self._process.axes(order, self.latest), values, shortfall)

        def size_of(rate: Array, amplitudes: Array) -> Array:
            return np.abs(amplitudes @ weights / (rate if query.mode == "total" else 1))

        count = result.value.shape[1]
        unseen = np.zeros(result.value.shape)
        for frequency, size in self._unseen(size_of, self.latest * np.arange(1, count + 1) / count):
            unseen += size
            if shortfall(Approximation(result.value, unseen)) > _KRYLOV_SHARE:
                self._tune_to(frequency)
                return self.attempt(order, query, shortfall)
        sizes = np.abs(np.nan_to_num(result.value))
        noise = evolution.resolvent.residual * sizes + _ROUND_OFF * sizes.max(axis=1, keepdims=True)
        return Attempt(result.plus_error(unseen + noise), evolution.resolvent.sweeps)

    def laws(self, axes: Axes, times: Array) -> list[Law]:
        """The tensors at some times. Their errors show only in the distance to those of another order."""

        def values(evolution: Evolution, steps: int) -> Array:
            coefficients = interpolated(evolution.path(steps).T, times / self.latest)
            return np.pad(coefficients, ((0, evolution.steps - steps), (0, 0)))

        def shortfall(result: Approximation) -> float:
            return float((result.error / (self._tolerance * np.abs(result.value).max(axis=0) + TINY)).max())

        def size_of(_: Array, amplitudes: Array) -> Array:
            return np.abs(amplitudes[: len(self._process.states)]).sum()

        for frequency, size in self._unseen(size_of, times):
            if size.max() > _KRYLOV_SHARE * self._tolerance:
                self._tune_to(frequency)
        self._steps = max(self._steps, FIRST_STEPS + axes.resolution.order)  # so they differ between orders
        evolution, result = self._grown(axes, values, shortfall)
        if not shortfall(result) < 1 / math.sqrt(self._tolerance):
            raise OutOfReach(f"the ages at the time {self.latest:g} are not smooth enough")
        return [evolution.generator.law(evolution.tensors(own.copy())) for own in result.value.T]


def gauge_weights(generator: Generator, query: Query) -> Array:
    """What each gauge adds to each output of a query, as [gauge, output]."""
    states = np.array(generator.states)
    real = np.array([k for k, jump in enumerate(generator.jumps) if jump.target != OUTSIDE], int)
    sources, targets = np.array([generator.jumps[k][:2] for k in real], int).reshape(-1, 2).T
    weights = np.zeros((len(states) + len(generator.jumps), query.output_count))
    outputs = np.zeros(states.max() + 1, int) if query.outputs is None else query.outputs
    if query.states is not None:
        weights[np.arange(len(states)), outputs[states]] = query.states[states]
    if query.jumps is not None and len(real):
        weights[len(states) + real, outputs[sources]] = query.jumps(sources, targets)
    return weights
