"""A unit with a smooth life and a smooth repair, by Laplace transforms. A plant has hundreds of these.

With F the transform of the life's density and S that of the repair's survival, so that G = 1 − s S,

    failing = F / (1 − F G),        down = failing · S,        coming back = failing · G.

Nothing after a time X changes a curve before it, so the laws are cut there. On octaves of the age they are
Chebyshev series, whose transforms are fixed numbers in units of X. A filtered Fourier series inverts the
result, for the times from X / 5 to 4 X / 5; each earlier window has a quarter of the X. The error is

    SAFETY · Σ |what changes without the last term of each series, the last but one, or the youngest ages|
    + SAFETY · |what changes with a narrower filter| + (FOLDED · the window's size).

Where that misses the goal, as for sharp laws or over many cycles, the general solver answers instead.
"""

import math
from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from fvsmp.approximation import SAFETY, Approximation
from fvsmp.engine import Query
from fvsmp.laws import Law
from fvsmp.laws.further import Loglogistic
from fvsmp.laws.parametric import Exponential, Gamma, Lognormal, Weibull
from fvsmp.model.rhythm import NO_RHYTHM
from fvsmp.piecewise import NODES, WEIGHTS, Array
from fvsmp.settings import Settings
from fvsmp.systems.sources.solved import SolvedSource, Valued
from fvsmp.systems.sources.source import IS_DOWN, NO_TIMES, WORKS, Aim, unit_weights, weighted

SMOOTH_LAWS = (Exponential, Weibull, Gamma, Lognormal, Loglogistic)
_LATEST, _OCTAVES = 0.8, 2
"""Cost: a window ends at this share of its X, and spans so many octaves."""
_DAMPING, _PERIOD, _FREQUENCIES, _FOLDED = 15.0, 1.5, 104, 1e-8
"""Error: in units of X, the line of the transform, and the period and terms of the series. Later periods
fold in, and round-off grows, by less than this share."""
_FILTER, _NARROWER = (245.0, 43.0), (175.0, 38.0)
"""Error: the middle and the width of each filter's slope. It keeps the kinks at 0 and at X from spreading."""
_MOST_ECHO = 0.5
"""Error: a cycle that passes on more than this of a frequency past the filter may hide an oscillation."""
_TERMS, _YOUNGER = 17, 0.7
"""Cost: the terms of a series, and the octaves below the shortest scale for each bit of the tolerance."""
_DEPTH_STEP, _MOST_DEPTH, _PHASE = 4, 96, 8.0
"""Cost: the octaves are a multiple of the first, up to the second. One Gauss rule spans so many radians."""

_S = _DAMPING + 2j * np.pi / _PERIOD * np.arange(_FREQUENCIES)
_POINTS = chebyshev.chebpts2(_TERMS)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, _TERMS - 1)).T
_PASSED, _PASSED_LESS = (
    special.erfc((_S.imag - middle) / width) / 2 for middle, width in (_FILTER, _NARROWER)
)
_PAST_FILTER = int(_S.imag.searchsorted(_NARROWER[0]))


@cache
def _of_octave(octave: int) -> Array:
    """The transform [term, s] of each Chebyshev polynomial on the ages from 2^−(octave + 1) to twice that."""
    width = 0.5 ** (octave + 1)
    pieces = max(math.ceil(width * _S.imag[-1] / _PHASE), 2)
    shares = ((np.arange(pieces)[:, None] + NODES) / pieces).ravel()
    polynomials = (
        chebyshev.chebvander(2 * shares - 1, _TERMS - 1).T * np.tile(WEIGHTS, pieces) * width / pieces
    )
    return polynomials @ np.exp(-np.outer(width * (1 + shares), _S))


@cache
def _transforms(depth: int) -> Array:
    """[term, octave, real and imaginary parts]. A last row holds a constant on all the younger ages."""
    youngest = np.zeros((_TERMS, _FREQUENCIES), complex)
    youngest[0] = -np.expm1(-_S * 0.5**depth) / _S
    return np.stack([*map(_of_octave, range(depth)), youngest], axis=1).view(float)


class Inversion:
    """The Fourier terms at some times above 0, which all units share."""

    def __init__(self, times: Array) -> None:
        self.times, self.cut = times, times.max() / _LATEST
        places = (np.log2(times.max() / times) // _OCTAVES).astype(np.int64)
        self.windows = np.unique(places)
        self.cuts = self.cut * 0.5 ** (_OCTAVES * self.windows)
        self._members = [np.flatnonzero(places == window) for window in self.windows]
        self._waves = [
            _waves(np.append(times[own] / cut, _LATEST))
            for own, cut in zip(self._members, self.cuts, strict=True)
        ]

    def __call__(self, spectra: Array) -> Approximation:
        """From [version, window, s], where all but the first version leave something out."""
        fine = spectra[0]
        rows = np.concatenate(
            ([fine * _PASSED, fine * (_PASSED - _PASSED_LESS)], (spectra[1:] - fine) * _PASSED)
        )
        value, error = np.empty((2, len(self.times)))
        for window, (members, waves) in enumerate(zip(self._members, self._waves, strict=True)):
            sums = rows[:, window] @ waves
            sizes = np.abs(sums.real)
            changes = np.abs(sums[1]) + sizes[2:].sum(axis=0)  # the modulus has no zeros to fall into
            value[members] = sums.real[0, :-1]
            error[members] = SAFETY * changes[:-1] + _FOLDED * sizes[0].max()
        return Approximation(value, error)


def _waves(x: Array) -> Array:
    """[s, x]: the factor of each term of the Fourier series."""
    waves = np.empty((_FREQUENCIES, len(x)), complex)
    waves[0], waves[1:] = 2 / _PERIOD * np.exp(_DAMPING * x), np.exp(1j * _S.imag[1] * x)
    waves = waves.cumprod(axis=0)
    waves[0] /= 2
    return waves


class AlternatingSource(SolvedSource):
    """`inversions` holds the last one, for the other units."""

    jumps = frozenset({(WORKS, IS_DOWN), (IS_DOWN, WORKS)})  # type: ignore[assignment]
    period = NO_RHYTHM

    def __init__(
        self,
        make: Callable[[], Valued],
        settings: Settings,
        life: Law,
        repair: Law,
        inversions: list[Inversion],
    ) -> None:
        super().__init__(make, settings)
        self._life, self._repair, self._inversions = life, repair, inversions

    def landmarks(self, horizon: float) -> Array:
        return NO_TIMES

    def curve(self, query: Query, times: Array, aim: Aim) -> Approximation:
        if query.mode != "remaining" and not (query.discount or query.upkeep):
            result = self._transformed(unit_weights(query), query.mode == "total", times, aim.tolerance)
            if result is not None and (result.error <= aim.goal(result.value)).all():
                return result
        return super().curve(query, times, aim)

    @np.errstate(all="ignore")  # what overflows misses the goal
    def _transformed(
        self, weights: Array, is_total: bool, times: Array, tolerance: float
    ) -> Approximation | None:
        later = times > 0
        if not later.any():
            return None
        if not self._inversions or not np.array_equal(self._inversions[0].times, times[later]):
            self._inversions[:] = [Inversion(times[later])]
        inversion = self._inversions[0]
        if (transforms := self._of_laws(inversion, tolerance)) is None:
            return None
        life, in_repair = _S * transforms[0], transforms[1]
        repair = 1 - _S * in_repair
        cycle = life * repair
        if not np.abs(cycle[0, :, _PAST_FILTER:]).max() <= _MOST_ECHO:
            return None
        cuts = inversion.cuts[:, None]
        failing = life / (1 - cycle) * (cuts / _S) if is_total else life / (1 - cycle)

        value, error = np.zeros((2, 4, len(times)))
        wanted = weights.any(axis=0)
        if wanted[0] or wanted[1]:
            value[1, later], error[1, later], _ = inversion(failing * in_repair)
            value[0], error[0] = (times if is_total else 1) - value[1], error[1]
        if wanted[2]:
            value[2] = 0 if is_total else self._first_hazard
            value[2, later], error[2, later], _ = inversion(failing / cuts)
        if wanted[3]:
            value[3, later], error[3, later], _ = inversion(failing * repair / cuts)
        return weighted(weights, Approximation(np.maximum(value, 0), error))

    @cached_property
    def _first_hazard(self) -> float:
        return self._life.hazard(0.0)

    def _of_laws(self, inversion: Inversion, tolerance: float) -> Array | None:
        """The transforms [law, version, window, s] of the life's distribution and of the repair's survival."""
        shortest = min(self._life.typical, self._repair.typical, inversion.cuts[-1])
        octaves = math.log2(inversion.cut / shortest) - _YOUNGER * math.log2(tolerance)
        if (depth := _DEPTH_STEP * math.ceil(octaves / _DEPTH_STEP)) > _MOST_DEPTH:
            return None
        ages = np.outer(inversion.cut * 0.5 ** np.arange(1, depth + 1), (3 + _POINTS) / 2)
        values = np.stack((-np.expm1(-self._life.hazards(ages)[0]), np.exp(-self._repair.hazards(ages)[0])))
        series = np.zeros((2, depth + 1, _TERMS))
        series[:, :-1], series[:, -1, 0] = values @ _TO_SERIES, values[:, -1, 0]
        octave = np.minimum(_OCTAVES * inversion.windows[:, None] + np.arange(depth + 1), depth)
        terms = series[:, octave].transpose(3, 0, 1, 2).reshape(_TERMS, -1, depth + 1)
        matrix = _transforms(depth)
        whole = terms.transpose(1, 0, 2).reshape(-1, _TERMS * (depth + 1)) @ matrix.reshape(
            -1, matrix.shape[2]
        )
        unseen = (values[:, -1, 0] - (0, 1))[:, None, None] * (octave == depth)
        left_out = [0, *(terms[-2:] @ matrix[-2:]), unseen.reshape(-1, depth + 1) @ matrix[0]]
        versions = np.stack([whole - own for own in left_out]).view(complex)
        return versions.reshape(len(left_out), 2, -1, _FREQUENCIES).swapaxes(0, 1)
