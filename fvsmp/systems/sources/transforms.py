"""Units with a smooth life and a smooth repair, all at once by Laplace transforms.

With F the transform of the life's density and S that of the repair's survival, so that G = 1 − s S,

    failing = F / (1 − F G),        down = failing · S.

Nothing after a time X changes a curve before it, so the laws are cut there. On octaves of the age they are
Chebyshev series, whose transforms are fixed numbers in units of X. A filtered Fourier series inverts the
result, for the times from X / 5 to 4 X / 5; each earlier window has a quarter of the X. The error is

    CAUTION · Σ |what changes without the last term of each series, the last but one, or the youngest ages|
    + CAUTION · |what changes with a narrower filter| + FOLDED · (the window's size) + LEAKED · |value|.

It is large for sharp laws, and infinite over many cycles.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from fvsmp.approximation import Approximation
from fvsmp.laws import Law
from fvsmp.piecewise import NODES, WEIGHTS, Array
from fvsmp.progress import progress

_CAUTION, _LEAKED = 8, 4e-8
"""Error: as above. The two last terms of a series may both be small where the next is not, and both filters
let a trace of the kinks through."""
_LATEST, _OCTAVES = 0.8, 2
"""Cost: a window ends at this share of its X, and spans so many octaves."""
_DAMPING, _PERIOD, _FREQUENCIES, _FOLDED = 15.0, 1.5, 128, 3e-9
"""Error: in units of X, the line of the transform, and the period and terms of the series. Later periods
fold in, and round-off grows, by less than this share."""
_FILTER, _NARROWER = (330.0, 48.0), (240.0, 44.0)
"""Error: the middle and the width of each filter's slope. It keeps the kinks at 0 and at X from spreading."""
_MOST_ECHO = 0.5
"""Error: a cycle that passes on more than this of a frequency past the filter may hide an oscillation."""
_TERMS, _YOUNGER = 23, 0.7
"""Cost: the terms of a series, and the octaves below the shortest scale for each bit of the tolerance."""
_DEPTH_STEP, _MOST_DEPTH, _PHASE = 4, 96, 8.0
"""Cost: the octaves are a multiple of the first, up to the second. One Gauss rule spans so many radians."""
_AT_ONCE = 8
"""Cost: the units whose spectra fit the cache together."""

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
    polynomials = chebyshev.chebvander(2 * shares - 1, _TERMS - 1).T
    weighted = polynomials * np.tile(WEIGHTS, pieces) * width / pieces
    return weighted @ np.exp(-np.outer(width * (1 + shares), _S))


@cache
def _transforms(depth: int) -> Array:
    """[octave, term, real and imaginary parts]. A last row holds a constant on all the younger ages."""
    youngest = np.zeros((_TERMS, _FREQUENCIES), complex)
    youngest[0] = -np.expm1(-_S * 0.5**depth) / _S
    return np.stack([*map(_of_octave, range(depth)), youngest]).view(float)


class Inversion:
    """At some times above 0."""

    def __init__(self, times: Array) -> None:
        self.times, self._cut = times, times.max() / _LATEST
        places = (np.log2(times.max() / times) // _OCTAVES).astype(np.int64)
        self._windows = np.bincount(places).nonzero()[0]
        self._cuts = self._cut * 0.5 ** (_OCTAVES * self._windows)
        self._members = [(places == window).nonzero()[0] for window in self._windows]
        waves = _waves(np.append(times / self._cut * 2.0 ** (_OCTAVES * places), _LATEST))
        self._waves = [waves[:, [*own.tolist(), -1]] for own in self._members]

    @np.errstate(all="ignore")  # what overflows has no finite error
    def curves(
        self, units: Sequence[tuple[Law, Law]], is_flux: bool, is_total: bool, tolerance: float
    ) -> Approximation:
        """[unit, time]: the chance to be down or the flux of failures, or with `is_total` its integral."""
        value, error = np.zeros((len(units), len(self.times))), np.full((len(units), len(self.times)), np.inf)
        for first in range(0, len(units), _AT_ONCE):
            progress(f"solving the units: {first:,} of {len(units):,}")
            some = slice(first, first + _AT_ONCE)
            shortest = min(self._cuts[-1], *(law.typical for laws in units[some] for law in laws))
            octaves = math.log2(self._cut / shortest) - _YOUNGER * math.log2(tolerance)
            if (depth := _DEPTH_STEP * math.ceil(octaves / _DEPTH_STEP)) > _MOST_DEPTH:
                continue
            values = self._sampled(units[some], depth)
            life, in_repair = self._transformed(values).swapaxes(0, 1)
            cycle = _S * life * (1 - _S * in_repair)
            spectra = life * (1 if is_total else _S) * (1 if is_flux else in_repair) / (1 - cycle)
            to_time = self._cuts ** (int(is_total) - int(is_flux))
            self._invert(spectra, self._sizes(values, is_flux), to_time, value[some], error[some])
            echoes = np.abs(cycle[0, ..., _PAST_FILTER:]).max(axis=(1, 2))
            error[some][~(echoes <= _MOST_ECHO)] = np.inf
        return Approximation(np.maximum(value, 0), error)

    def _sampled(self, units: Sequence[tuple[Law, Law]], depth: int) -> Array:
        """[law, unit, octave, point]: the life's cdf and the repair's survival."""
        ages = np.outer(self._cut * 0.5 ** np.arange(1, depth + 1), (3 + _POINTS) / 2)
        lives, repairs = (
            np.array([law.hazards(ages)[0] for law in laws]) for laws in zip(*units, strict=True)
        )
        return np.array([-np.expm1(-lives), np.exp(-repairs)])

    def _transformed(self, values: Array) -> Array:
        """[version, law, unit, window, s]. Each version but the first leaves something out."""
        _, count, depth, _ = values.shape
        youngest = values[:, :, -1, 0]
        series = np.zeros((2, count, depth + 1, _TERMS))
        series[:, :, :-1], series[:, :, -1, 0] = values @ _TO_SERIES, youngest
        octaves = np.minimum(_OCTAVES * self._windows[:, None] + np.arange(depth + 1), depth)
        terms, matrix = series[:, :, octaves].reshape(-1, depth + 1, _TERMS), _transforms(depth)
        unseen = (youngest - ((0,), (1,)))[:, :, None, None] * (octaves == depth)
        left_out = [(terms[:, :, -1], -1), (terms[:, :, -2], -2), (unseen.reshape(len(terms), -1), 0)]
        versions = np.empty((1 + len(left_out), len(terms), 2 * _FREQUENCIES))
        np.matmul(terms.reshape(len(terms), -1), matrix.reshape(-1, 2 * _FREQUENCIES), out=versions[0])
        for version, (factors, term) in zip(versions[1:], left_out, strict=True):
            np.subtract(versions[0], np.ascontiguousarray(factors) @ matrix[:, term], out=version)
        return versions.view(complex).reshape(len(versions), 2, count, -1, _FREQUENCIES)

    def _sizes(self, values: Array, is_flux: bool) -> Array:
        """[unit, window]: how large the first cycle makes a curve after X. A steep one is smaller before."""
        tops, widths = _OCTAVES * self._windows, 0.5 ** np.arange(1, values.shape[2] + 1)
        if is_flux:
            return values[0, :, :, -1][:, tops]
        time_in_repair = (values[1, :, :, 0] * widths)[:, ::-1].cumsum(axis=1)[:, ::-1]
        return values[0, :, :, -1][:, tops] * time_in_repair[:, tops] / (2 * widths[tops])

    def _invert(self, spectra: Array, sizes: Array, to_time: Array, value: Array, error: Array) -> None:
        """Fill in the `value` and the `error` [unit, time], from `spectra` [version, unit, window, s]."""
        spectra[1:] -= spectra[0]
        rows = np.concatenate((spectra[:1] * (1 - _PASSED_LESS / _PASSED), spectra))
        for window, (members, waves) in enumerate(zip(self._members, self._waves, strict=True)):
            sums = (rows[:, :, window].reshape(-1, _FREQUENCIES) @ waves).reshape(len(rows), len(value), -1)
            parts = np.abs(sums.real)
            changes = np.abs(sums[0]) + parts[2:].sum(axis=0)  # the modulus has no zeros to fall into
            size = np.maximum(parts[1].max(axis=1), sizes[:, window])[:, None]
            value[:, members] = to_time[window] * sums.real[1, :, :-1]
            error[:, members] = to_time[window] * (
                _CAUTION * changes[:, :-1] + _FOLDED * size + _LEAKED * parts[1, :, :-1]
            )


def _waves(x: Array) -> Array:
    """[s, x]: the factor of each term of the filtered Fourier series."""
    waves = np.empty((_FREQUENCIES, len(x)), complex)
    waves[0], waves[1:] = 2 / _PERIOD * np.exp(_DAMPING * x), np.exp(1j * _S.imag[1] * x)
    waves = waves.cumprod(axis=0)
    waves[0] /= 2
    return waves * _PASSED[:, None]
