"""Laws given by their hazard."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fvsmp.errors import InputError, numbers
from fvsmp.laws.base import Law
from fvsmp.laws.parametric import duration
from fvsmp.piecewise import Array, Table, fit, merged

_YOUNGEST = 2.0**-200
_UNDERFLOW = 800.0
"""The cumulative hazard beyond which no double holds the survival."""


@dataclass(frozen=True, repr=False)
class PiecewiseHazard(Law):
    changes: tuple[float, ...]
    rates: tuple[float, ...]

    def hazards(self, age: Array) -> tuple[Array, Array]:
        starts, rates = np.array((0.0, *self.changes)), np.array(self.rates)
        reached = np.append(0, np.cumsum(rates[:-1] * np.diff(starts)))
        piece = starts.searchsorted(age, "right") - 1
        return reached[piece] + rates[piece] * (age - starts[piece]), rates[piece]

    @property
    def typical(self) -> float:
        """The age at which the cumulative hazard reaches 1, if it does."""
        left = 1.0
        for start, stop, rate in zip(
            (0.0, *self.changes), (*self.changes, math.inf), self.rates, strict=True
        ):
            if rate and left / rate <= stop - start:
                return start + left / rate
            left -= rate and rate * (stop - start)
        return self.changes[-1] if self.changes else 1.0

    @property
    def breaks(self) -> tuple[float, ...]:
        return self.changes

    def __repr__(self) -> str:
        return f"piecewise_hazard(breaks={list(self.changes)}, rates={list(self.rates)})"


def piecewise_hazard(breaks: Iterable[float], rates: Iterable[float]) -> Law:
    """The hazard is rates[0] up to breaks[0], rates[1] from there to breaks[1], and so on.

    >>> import fvsmp as fv
    >>> fv.piecewise_hazard(breaks=[100], rates=[0.01, 0.05]).hazard([50, 150])
    array([0.01, 0.05])
    """
    changes = tuple(duration("each of breaks", age) for age in numbers("breaks", breaks))
    levels = tuple(rate and duration("each of rates", rate) for rate in numbers("rates", rates, low=0))
    if len(levels) != len(changes) + 1:
        raise InputError(f"{len(changes)} breaks need {len(changes) + 1} rates, got {len(levels)}")
    if any(later <= earlier for earlier, later in pairwise(changes)):
        raise InputError(f"breaks must increase, got {list(changes)}")
    return PiecewiseHazard(changes, levels)


def of_age(function: Callable[..., object], age: Array) -> Array:
    """A user's function of the age on an array, whether or not it was written for arrays."""
    with np.errstate(all="ignore"):
        try:
            return np.broadcast_to(np.asarray(function(age), dtype=float), age.shape)
        except InputError:
            raise
        except (TypeError, ValueError):
            return np.array([_at(function, x) for x in age.ravel().tolist()]).reshape(age.shape)


def _at(function: Callable[..., object], age: float) -> float:
    try:
        return float(function(age))  # type: ignore[arg-type]
    except (OverflowError, ZeroDivisionError):
        return math.inf
    except ValueError:
        return math.nan


def landmarks(function: object) -> tuple[float, ...]:
    """The ages at which a function of the age says that something may happen.

    A formula lists its constants as `breaks`. A Python function may carry the same attribute.
    """
    return tuple(float(age) for age in getattr(function, "breaks", ()) if _YOUNGEST < age < 1e100)


class HazardFunction(Law):
    """A hazard given as a function of the age.

    It is integrated only as far as it is asked for, because a formula need not make sense at
    ages that the process never reaches. Sampling is every 0.5% of the age, and much denser around
    the landmarks, so that a narrow spike is found. So a fault may come to light long after the
    model was made: its message then starts with `place`.
    """

    def __init__(self, function: Callable[..., object], place: str = "") -> None:
        self.function, self._place = function, ""
        first, second = self._rates(np.array([_YOUNGEST, 2 * _YOUNGEST]))
        self._power = 1 + math.log2(second / first) if first > 0 and second > 0 else 1.0
        if self._power < 1e-3 or first >= 1e300:
            raise InputError(f"the rate {self!r} grows too fast towards age 0 to have a finite integral")
        self._first = _YOUNGEST * first / self._power
        self._table = Table(np.array([_YOUNGEST]), np.zeros((1, 0, 16)), np.zeros((1, 0)))
        self._total, self._place = self._first, place

    def _rates(self, age: Array) -> Array:
        rates = of_age(self.function, age)
        if not (rates >= 0).all():
            where = np.where(rates >= 0, np.inf, age).argmin()
            kind = "NaN" if np.isnan(rates.flat[where]) else f"negative ({rates.flat[where]:.3g})"
            raise InputError(f"{self._place}the rate {self!r} is {kind} at age {age.flat[where]:.6g}")
        return np.minimum(rates, 1e300)

    def _extend(self, oldest: float) -> None:
        """Integrate further: up to `oldest` at most, and by one doubling once the hazard matters."""
        start = float(self._table.edges[-1])
        stop = min(oldest, start * (2.0**20 if self._total < 1e-12 else 2.0))
        grid = np.geomspace(start, stop, 2 + int(12 * math.log2(stop / start)))[1:-1]
        around = 1 + np.outer((-1, 1), 0.5 ** np.arange(4, 30)).ravel()
        edges = merged(grid, self.breaks, np.outer(self.breaks, around).ravel(), low=start, high=stop)
        with np.errstate(over="ignore", invalid="ignore"):
            rates, _ = fit(lambda x: np.minimum(self._rates(x), 1e150)[None], edges, 1e-12, 1e-22)
        piece = rates.cumulative()
        piece.coef[:, :, 0] += self._total
        self._total += float(rates.totals()[0])
        coef = np.concatenate((self._table.coef, piece.coef), axis=1)
        self._table = Table(np.append(self._table.edges, piece.edges[1:]), coef, np.zeros(coef.shape[:2]))

    def hazards(self, age: Array) -> tuple[Array, Array]:
        youngest, oldest = float(age.min(initial=math.inf)), float(age.max(initial=0))
        while self._table.edges[-1] < max(min(youngest, oldest), 2 * _YOUNGEST):
            self._extend(max(oldest, 2 * _YOUNGEST))
        enough = self._cumulative(np.array([min(youngest, oldest)]))[0] + _UNDERFLOW
        while self._table.edges[-1] < oldest and self._total < enough:
            self._extend(oldest)
        known = np.minimum(age, self._table.edges[-1])
        # A formula may fail at ages that cannot be reached, and at 0 itself, as in 0 * log(0).
        rates = np.array(of_age(self.function, age))
        if not (rates >= 0).all():
            rates = np.where(rates >= 0, rates, self._rates(np.maximum(known, _YOUNGEST)))
        return self._cumulative(known) + np.where(age > known, rates * (age - known), 0), rates

    def _cumulative(self, age: Array) -> Array:
        tabulated = np.where(age < self._table.edges[-1], self._table(age)[0], self._total)
        early = self._first * np.minimum(age / _YOUNGEST, 1) ** self._power
        return np.where(age < _YOUNGEST, early, np.maximum(tabulated, 0))

    @property
    def typical(self) -> float:
        return 1.0

    @property
    def breaks(self) -> tuple[float, ...]:
        return landmarks(self.function)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, HazardFunction) and self.function == other.function

    def __hash__(self) -> int:
        return hash(self.function)

    def __repr__(self) -> str:
        return getattr(self.function, "__name__", None) or str(self.function)
