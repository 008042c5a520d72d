"""From the values of paths to an estimate with its confidence interval.

Proportions get the exact interval of Clopper and Pearson, and quantiles one from order statistics:
both hold with no hits at all. Every other measure is a function of sums over paths, and gets its
standard error from a jackknife over groups of paths.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from fvsmp.errors import Undefined
from fvsmp.piecewise import Array, Indices, Mask
from fvsmp.simulation import kernels
from fvsmp.simulation.paths import FEW

GROUPS = 100
MOST_KEPT = 20_000_000
"""A quantile needs every value, so this many limit its paths."""
_NONE_LEFT = "no path lasted until the latest time"


class Sample(NamedTuple):
    """`interval(risk)` misses the truth with at most that probability. NaN marks a value that has none."""

    value: Array
    interval: Callable[[float], tuple[Array, Array]]
    paths: int
    note: str = ""
    exact: bool = True
    """Whether the interval holds whatever the paths may have missed."""
    doubt: str = ""

    def mapped(self, function: Callable[[Array], Array]) -> "Sample":
        """The sample of a monotone function of the measure."""

        def interval(risk: float) -> tuple[Array, Array]:
            one, other = map(function, self.interval(risk))
            return np.minimum(one, other), np.maximum(one, other)

        return self._replace(value=function(self.value), interval=interval)

    def complement(self) -> "Sample":
        return self.mapped(lambda share: 1 - share)


def binomial_interval(hits: Array, trials: Any, risk: float) -> tuple[Array, Array]:
    misses = trials - hits
    low = np.where(hits > 0, special.betaincinv(np.maximum(hits, 1), misses + 1, risk / 2), 0.0)
    high = np.where(misses > 0, special.betainccinv(hits + 1, np.maximum(misses, 1), risk / 2), 1.0)
    return low, high


def proportion(batches: Iterable[tuple[Mask, Mask | None]]) -> Sample:
    """The share of hits [path, point], among all paths or among those marked."""
    hits: Any = 0
    trials: Any = 0
    paths = 0
    for hit, among in batches:
        hits = hits + hit.sum(axis=0)
        trials = trials + (len(hit) if among is None else among.sum(axis=0))
        paths += len(hit)
    value = np.where(trials > 0, hits / np.maximum(trials, 1), np.nan)
    note = "" if np.all(trials > 0) else _NONE_LEFT
    return Sample(value, lambda risk: binomial_interval(hits, trials, risk), paths, note)


def quantile(values: Array, share: Array, low: float = 0.0, high: float = 1.0) -> Sample:
    """The largest x in [low, high] such that at least this share of the values [path, point] reach x."""
    count, points = values.shape
    ranked = np.vstack((np.full(points, high), -np.sort(-values, axis=0), np.full(points, low)))

    def read(rank: Array) -> Array:
        return ranked[np.clip(rank, 0, count + 1).astype(int), np.arange(points)]

    def interval(risk: float) -> tuple[Array, Array]:
        ranks = np.arange(count + 1)
        levels, level = np.unique(share, return_inverse=True)
        tails = 1 - risk / 2, risk / 2
        ends = np.array([special.bdtr(ranks, count, p).searchsorted(tails) for p in levels])
        return read(ends[level, 0] + 1), read(ends[level, 1])

    return Sample(read(np.maximum(np.ceil(share * count), 1)), interval, count)


class Sums:
    """Sums [group, kind, column] over paths, which may be of several kinds."""

    def __init__(self, kinds: int = 1) -> None:
        self.kinds, self.paths = kinds, 0
        self._sums = np.zeros((0, 0))

    def add(self, values: Array, kind: Indices | int = 0) -> None:
        if not self.paths:
            self._sums = np.zeros((GROUPS * self.kinds, values.shape[1]))
        group = (self.paths + np.arange(len(values))) % GROUPS
        kernels.add_rows(self._sums, group * self.kinds + kind, np.ascontiguousarray(values, float))
        self.paths += len(values)

    @property
    def totals(self) -> Array:
        """Of each column, over all paths."""
        return self._sums.sum(axis=0)

    def sample(
        self,
        statistic: Callable[[Array], Array],
        hits: Array,
        low: Any,
        high: Any,
        *,
        per_path: bool = False,
        trials: Any = 0,
    ) -> Sample:
        """The sample of `statistic(sums[..., kind, column])`, which lies between `low` and `high`.

        `hits` counts the paths that saw what is measured. With few, the spread is unknown and the
        interval is all that is possible; with `per_path`, each path's own value lies in [0, high]
        and is 0 without a hit, which bounds the mean. Long paths may amount to more `trials`
        than there are paths, and a condition may leave fewer.
        """
        if self.paths < GROUPS:
            raise Undefined(f"paths are so long that only {self.paths} were followed; ask for more paths")
        sums = self._sums.reshape(GROUPS, self.kinds, -1)
        with np.errstate(all="ignore"):
            value = statistic(sums.sum(axis=0))
            spread = statistic(sums.sum(axis=0) - sums).std(axis=0) * np.sqrt(GROUPS - 1)
        endless = np.isinf(value) & (hits > 0)
        blind = ~endless & ((hits < FEW) | ~np.isfinite(spread))
        value = np.where(np.isfinite(value) | endless, np.clip(value, low, high), np.nan)

        def interval(risk: float) -> tuple[Array, Array]:
            score = -special.stdtrit(GROUPS - 1, risk / 2)
            # The second term allows for the skewness of a sum that few paths contribute to.
            half = np.where(endless | blind, 0, spread) * (score + score**2 / np.sqrt(np.maximum(hits, 1)))
            # Paths that all agree may have missed a rare event that changes a value by its own size.
            unseen = -np.log(risk / 2) / np.where(trials > 0, trials, self.paths)
            half = np.maximum(half, unseen * np.where(endless | blind, 0, np.abs(value)))
            most = high * binomial_interval(hits, self.paths, risk)[1] if per_path else high
            return (
                np.where(blind, low, np.maximum(value - half, low)),
                np.where(blind, most, np.minimum(value + half, high)),
            )

        note = f"fewer than {FEW} paths saw the event, so only a bound is given" if blind.any() else ""
        return Sample(value, interval, self.paths, _NONE_LEFT if np.isnan(value).any() else note, exact=False)


def mean(
    batches: Iterable[tuple[Array, Mask | None]], low: Any = 0.0, high: Any = np.inf, *, bounded: bool = False
) -> Sample:
    """The mean of the values [path, point], over all paths or over those marked, where the rest are 0."""
    sums = Sums()
    hits: Any = 0
    for values, among in batches:
        sums.add(np.hstack((values, np.ones((len(values), 1)) if among is None else among)))
        hits = hits + (values != 0).sum(axis=0)
    points = len(hits)
    return sums.sample(lambda s: s[..., 0, :points] / s[..., 0, points:], hits, low, high, per_path=bounded)
