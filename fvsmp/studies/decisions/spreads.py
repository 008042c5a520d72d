"""The mean and the quantiles of a measure, from independent scrambles of Sobol points.

The scrambles' scatter gives the sampling error. A quantile converges slowly even so, since it counts
the points on one side of a surface. So a polynomial in the parameters is fitted to the
values. Its quantile is found on many more points at no cost, and what the sample got wrong of that
is taken off the sample's own: a control variate, which needs the polynomial to be near, not exact.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from math import comb
from typing import NamedTuple

import numpy as np
from scipy import special

from fvsmp.files.cases.uncertain import UncertainParameters
from fvsmp.piecewise import Array

SCRAMBLES = 8
_STUDENT = float(special.stdtrit(SCRAMBLES - 1, 0.995))
"""An error is a 99% half-width, as a simulation's is."""
_CHEAP_POINTS = 2**12
_POINTS_PER_TERM, _HIGHEST_DEGREE = 8, 4
_WORTH_USING = 0.1
"""The share of the variance that a polynomial may leave."""
_BEYOND = 0.25
"""How far past the sample's range a polynomial is followed, as a share of that range."""
_FEWEST_BEYOND = 2
"""Where fewer points lie further out, nothing checks the polynomial, so what it adds counts as error."""
_BEYOND_CHANCE = 4.0
_COLUMNS = 128
_TABLE = np.linspace(-5, 5, 501)


class Statistics(NamedTuple):
    """Both are [statistic, value]: the mean, and then each quantile."""

    values: Array
    errors: Array


def normal_scores(dimensions: int, each: int, seed: int, is_cheap: bool = False) -> Array:
    """Independent standard normal points, [scramble, point, dimension]. `each` is a power of 2."""
    from scipy.stats import qmc

    streams = np.random.default_rng([seed, each, is_cheap]).spawn(SCRAMBLES)
    points = np.array([qmc.Sobol(dimensions, bits=32, seed=own).random(each) for own in streams])
    return special.ndtri(points + 2.0**-33)


class Features:
    """What polynomials are taken in: each parameter or its logarithm, whichever is less skew, standardised.

    They are read from a table, which is cheap. Any function of the scores would serve, if less well.
    """

    def __init__(self, uncertain: UncertainParameters) -> None:
        self._joined, self._tables = uncertain.joined, []
        weights = np.exp(-(_TABLE**2) / 2) / np.exp(-(_TABLE**2) / 2).sum()
        for quantile in uncertain.quantiles:
            values = quantile(_TABLE)
            with np.errstate(all="ignore"):
                centred = np.array([own - weights @ own for own in (values, np.log(values))])
                scaled = centred / np.sqrt(centred**2 @ weights)[:, None]
                skews = np.nan_to_num(np.abs(scaled**3 @ weights), nan=np.inf)
            self._tables.append(scaled[skews.argmin()] if np.isfinite(skews).any() else _TABLE)

    def __call__(self, scores: Array, reach: float = np.inf) -> Array:
        joined = np.clip(self._joined(scores), -reach, reach)
        return np.stack(
            [np.interp(joined[..., k], _TABLE, own) for k, own in enumerate(self._tables)], axis=-1
        )


def statistics_of(
    samples: Array, scores: Array, features: Features, levels: Sequence[float], seed: int
) -> Statistics:
    """`samples[point, value]` were solved at the `scores`, and hold NaN where that failed."""
    degree = _degree(scores.shape[2], len(samples))
    cheap = normal_scores(scores.shape[2], _CHEAP_POINTS, seed, is_cheap=True)
    reach = -special.ndtri(_FEWEST_BEYOND / len(samples))
    terms = [_monomials(own, degree) for own in (features(scores), features(cheap), features(cheap, reach))]
    scrambles = samples.reshape(SCRAMBLES, -1, samples.shape[1])
    blocks = np.array_split(scrambles, -(-samples.shape[1] // _COLUMNS), axis=2)
    with np.errstate(all="ignore"):
        return Statistics(*np.concatenate([_of_block(block, terms, levels) for block in blocks], axis=2))


def _of_block(samples: Array, terms: Sequence[Array], levels: Sequence[float]) -> Array:
    """The values and the errors of `Statistics`, from `samples[scramble, point, value]`.

    `terms` are the monomials at the solved points, the cheap ones, and those with their far tails cut off.
    """
    found, scale = _estimates(samples, levels), _Straightening.of(_pooled(samples))
    straight, unseen = scale.forward(samples), np.zeros(found.shape[1:])
    predictions = _predictions(np.nan_to_num(straight, posinf=0, neginf=0), terms)
    is_near = np.var(straight - predictions[0], axis=(0, 1)) < _WORTH_USING * np.var(straight, axis=(0, 1))
    if is_near.any():
        model, cheap, cut = (_estimates(scale.backward(own), levels) for own in predictions)
        better = scale.corrected(found, model, cheap)
        is_near &= np.isfinite(better).all(axis=(0, 1))
        found, unseen = np.where(is_near, better, found), np.where(is_near, np.abs(cheap[0] - cut[0]), 0)
    values, each = found[0], found[1:]
    values[1:] = np.sort(values[1:], axis=0)
    # The pooled estimate is not the mean of the scrambles' own, whose scatter this is.
    errors = _STUDENT * np.std(each, axis=0, ddof=1) / np.sqrt(SCRAMBLES) + np.abs(values - each.mean(axis=0))
    errors = np.where((each == values).all(axis=0), 0, errors + unseen)
    errors[1:] += _room_for_missing(_pooled(samples), values[1:], levels)
    return np.array([values, np.where(np.isnan(errors) & ~np.isnan(values), np.inf, errors)])


def _pooled(samples: Array) -> Array:
    return samples.reshape(-1, samples.shape[2])


def _estimates(samples: Array, levels: Sequence[float]) -> Array:
    """[estimate, statistic, value]: of all scrambles together, and then of each."""
    return np.array([_plain(own, levels) for own in (_pooled(samples), *samples)])


def _predictions(values: Array, terms: Sequence[Array]) -> list[Array]:
    """Each scramble's polynomial is fitted to the others, or it would hide its misfit from the scatter."""
    fits = [
        _fitted(*(_pooled(np.delete(own, k, axis=0)) for own in (terms[0], values))) for k in range(SCRAMBLES)
    ]
    low, high = values.min(axis=(0, 1)), values.max(axis=(0, 1))
    return [np.clip(own @ fits, low - _BEYOND * (high - low), high + _BEYOND * (high - low)) for own in terms]


def _plain(samples: Array, levels: Sequence[float] | Array) -> Array:
    """The mean and the quantiles of each column, without its NaNs."""
    ordered, count = np.sort(samples, axis=0), (~np.isnan(samples)).sum(axis=0)
    places = np.clip(np.reshape(levels, (len(levels), -1)) * count - 0.5, 0, np.maximum(count - 1, 0))
    below, above = (
        np.take_along_axis(ordered, own.astype(int), axis=0) for own in (np.floor(places), np.ceil(places))
    )
    quantiles = np.where((below == above) | np.isinf(below), below, below + (above - below) * (places % 1))
    return np.vstack(
        [np.clip(np.nansum(samples, axis=0) / count, ordered[0], np.fmax.reduce(ordered)), quantiles]
    )


def _room_for_missing(samples: Array, quantiles: Array, levels: Sequence[float]) -> Array:
    """How far a quantile would move if all the points that failed lay below it, or all above."""
    missing = np.isnan(samples).mean(axis=0)
    room = np.zeros(quantiles.shape)
    for shift in (missing, 0) if missing.any() else ():
        moved = np.nan_to_num((np.array(levels)[:, None] - shift) / (1 - missing), posinf=2, neginf=-1)
        other = _plain(samples, moved)[1:]
        room = np.fmax(room, np.where((moved < 0) | (moved > 1), np.inf, np.abs(other - quantiles)))
    return np.where(missing > 0, room, 0)


class _Straightening(NamedTuple):
    """Each column's scale on which it is nearest to a polynomial: the logit, the logarithm, or its own."""

    is_share: Array
    is_positive: Array

    @classmethod
    def of(cls, samples: Array) -> "_Straightening":
        is_positive = np.asarray((samples > 0).all(axis=0))
        return cls(is_positive & (samples < 1).all(axis=0), is_positive)

    def forward(self, values: Array) -> Array:
        return np.where(
            self.is_share, special.logit(values), np.where(self.is_positive, np.log(values), values)
        )

    def backward(self, values: Array) -> Array:
        grown = np.exp(values)
        return np.where(self.is_share, grown / (1 + grown), np.where(self.is_positive, grown, values))

    def corrected(self, sampled: Array, modelled: Array, exact: Array) -> Array:
        return self.backward(self.forward(sampled) - self.forward(modelled) + self.forward(exact))


def _degree(dimensions: int, points: int) -> int:
    """The highest that so many points can carry."""
    return max(
        (d for d in range(_HIGHEST_DEGREE + 1) if comb(dimensions + d, d) * _POINTS_PER_TERM <= points),
        default=0,
    )


def _monomials(points: Array, degree: int) -> Array:
    """[..., term], of `points[..., dimension]`."""
    terms: dict[tuple[int, ...], Array] = {(): np.ones(points.shape[:-1])}
    for size in range(1, degree + 1):
        for factors in combinations_with_replacement(range(points.shape[-1]), size):
            terms[factors] = terms[factors[:-1]] * points[..., factors[-1]]
    return np.stack(list(terms.values()), axis=-1)


def _fitted(terms: Array, values: Array) -> Array:
    """The least-squares coefficients for each column. The first term is the constant."""
    centre = values.mean(axis=0)
    coefficients = np.linalg.lstsq(terms, values - centre, rcond=1e-10)[0]
    coefficients[0] += centre
    return coefficients


def rank_scores(samples: Array) -> Array:
    """Each column as the normal scores of its ranks. NaN stays."""
    from scipy.stats import rankdata

    return special.ndtri(
        (rankdata(samples, axis=0, nan_policy="omit") - 0.5) / (~np.isnan(samples)).sum(axis=0)
    )


def share_explained(scores: Array, parameters: Array) -> Array:
    """Var E[Y | X] / Var Y for each column Y of `scores`, with X the columns of `parameters`.

    E[Y | X] is a polynomial. Where Y is too jagged for one, neighbours along a single X show that they
    differ less than the polynomial's residuals do.
    """
    is_solved = ~np.isnan(scores).all(axis=1)
    if is_solved.sum() < _POINTS_PER_TERM:
        return np.full(scores.shape[1], np.nan)
    scores, parameters, count = scores[is_solved], parameters[is_solved], is_solved.sum()
    terms = _monomials(parameters, max(_degree(parameters.shape[1], count // parameters.shape[1]), 1))
    residuals = scores - terms @ _fitted(terms, np.nan_to_num(scores))
    freedom = max(count - terms.shape[1], 1)  # each term explains a little by chance
    left = np.sum(residuals**2, axis=0) / freedom
    variance = np.var(scores, axis=0, ddof=1)
    if parameters.shape[1] == 1:
        rough = np.mean(np.diff(scores[np.argsort(parameters[:, 0])], axis=0) ** 2, axis=0) / 2
        left = np.where(rough < left * (1 - _BEYOND_CHANCE / np.sqrt(count)), rough, left)
    with np.errstate(all="ignore"):
        return np.clip(1 - left / variance, 0, 1)
