"""Laws given by their hazard."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fvsmp.doubles import FAR, INFINITE_RATE, TINY
from fvsmp.errors import InputError, numbers
from fvsmp.laws.base import Law
from fvsmp.laws.jumps import unseen_edges
from fvsmp.laws.parametric import duration
from fvsmp.piecewise import MANY_PANELS, MOST_PANELS, ORDER, Array, Table, fit, merged

_YOUNGEST = 2.0**-200
_LEAST_POWER = 1e-3
"""Below the youngest age, the cumulative hazard is a power of the age, with at least this exponent."""
_PRECISION, _FLOOR = 1e-12, 1e-22
_PANELS_PER_OCTAVE = 12
_AROUND = 1 + np.outer((-1, 1), 0.5 ** np.arange(4, 30)).ravel()
"""The edges around a landmark."""
_IDLE, _LEAP = 1e-12, 2.0**20
"""While the cumulative hazard is below the first, a piece spans the second factor in age, and then 2."""
_FAINT, _NIL, _UNDERFLOW = 36.0, -math.log(TINY), 800.0
"""The cumulative hazards beyond which a survival is lost beside 1, is nil, and fits no double."""
_DEEP, _UNRESOLVED = 45.0, 1e-3
"""A piece may have many panels until the cumulative hazard is the first, or is off by the second."""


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


class _Integral(NamedTuple):
    """The cumulative hazard, in pieces of age that are the same whatever was asked."""

    table: Table
    ends: tuple[float, ...]
    totals: tuple[float, ...]
    """Where each piece ends, and the value there. The first of both are for the age at which all begin."""
    fault: float = math.inf
    """The age from which on the function has no value. Nothing is tabulated beyond it."""
    unresolved: float = math.inf
    """The end of the first piece whose panels did not suffice."""


class HazardFunction(Law):
    """A hazard given as a function of the age.

    It is integrated only as far as it is asked for, because a formula need not make sense at
    ages that the process never reaches. Sampling is every 0.5% of the age, and much denser around
    the landmarks, so that a narrow spike is found. So a fault may come to light long after the
    model was made: its message then starts with `place`.

    A formula may also overflow into NaN far out. If that is where nothing survives, the law ends there. If
    little does, its values are NaN from there on, and the solver counts what it cannot follow as an error.
    """

    def __init__(self, function: Callable[..., object], place: str = "") -> None:
        self.function = function
        self._place = ""
        youngest = np.array([_YOUNGEST, 2 * _YOUNGEST])
        first, second = self._checked(of_age(function, youngest), youngest)
        self._power = 1 + math.log2(second / first) if first > 0 and second > 0 else 1.0
        if self._power < _LEAST_POWER or first >= FAR:
            raise InputError(f"the rate {self!r} grows too fast towards age 0 to have a finite integral")
        self._place = place
        nothing = Table(youngest[:1], np.zeros((1, 0, ORDER)), np.zeros((1, 0)))
        self._whole_pieces = _Integral(nothing, (_YOUNGEST,), (_YOUNGEST * first / self._power,))
        """It is only ever replaced by a longer one, so threads may share the law."""
        self._last_asked = 0.0, self._whole_pieces
        """The last age that was asked for, and the integral that ends there. A table asks again and again."""

    def _checked(self, rates: Array, age: Array) -> Array:
        if not (rates >= 0).all():
            where = np.where(rates >= 0, np.inf, age).argmin()
            kind = "NaN" if np.isnan(rates.flat[where]) else f"negative ({rates.flat[where]:.3g})"
            raise InputError(f"{self._place}the rate {self!r} is {kind} at age {age.flat[where]:.6g}")
        return np.minimum(rates, FAR)

    def cuts(self, left: Array, right: Array) -> Array:
        """Where these panels hold a jump, or a kink that their nodes do not see."""
        return unseen_edges(partial(of_age, self.function), left, right)

    def _extended(self, known: _Integral, stop: float) -> _Integral:
        """With one more piece, up to `stop` or to a fault that can be borne."""
        start, total = known.ends[-1], known.totals[-1]
        grid = np.geomspace(start, stop, 2 + int(_PANELS_PER_OCTAVE * math.log2(stop / start)))[1:-1]
        edges = merged(grid, self.breaks, np.outer(self.breaks, _AROUND).ravel(), low=start, high=stop)
        faults = [math.inf]
        most_panels = MANY_PANELS if total < _DEEP and start < known.unresolved else MOST_PANELS

        def rates(age: Array) -> Array:
            values = of_age(self.function, age)
            faults.append(float(age.min(initial=math.inf, where=~(values >= 0))))
            return np.fmax(np.minimum(values, INFINITE_RATE), 0)[None]

        with np.errstate(over="ignore", invalid="ignore"):
            table, error = fit(rates, edges, _PRECISION, _FLOOR, most_panels, self.cuts)
        fault = min(faults)
        panels = len(table.edges) - 1 if fault == math.inf else int(table.panel_of(np.array(fault)))
        piece = table.cumulative()
        piece.coef[:, :, 0] += total
        total += float(table.masses()[0, :panels].sum())
        if fault < math.inf and total < _FAINT:
            self._checked(of_age(self.function, np.array([fault])), np.array([fault]))
        end = float(table.edges[panels])
        coef = np.concatenate((known.table.coef, piece.coef[:, :panels]), axis=1)
        longer = Table(
            np.append(known.table.edges, table.edges[1 : panels + 1]), coef, np.zeros(coef.shape[:2])
        )
        unresolved = min(known.unresolved, end if error > _UNRESOLVED else math.inf)
        fault = end if fault < math.inf else fault
        return _Integral(longer, (*known.ends, end), (*known.totals, total), fault, unresolved)

    def _integral(self, youngest: float, oldest: float) -> _Integral:
        """Up to `oldest`, or until nothing is left of what was alive at `youngest`."""
        known = self._whole_pieces
        count = 1
        enough = math.inf
        while True:
            end, total = known.ends[count - 1], known.totals[count - 1]
            if end >= youngest:
                enough = min(enough, total + _UNDERFLOW)
            if end >= oldest or total >= enough or end == known.fault:
                return _first_pieces(known, count)
            stop = end * (_LEAP if total < _IDLE else 2.0)
            if stop > oldest:
                asked, integral = self._last_asked
                if asked != oldest:
                    integral = self._extended(_first_pieces(known, count), oldest)
                    self._last_asked = oldest, integral
                return integral
            if count == len(known.ends):
                known = self._whole_pieces = self._extended(known, stop)
            count += 1

    def hazards(self, age: Array) -> tuple[Array, Array]:
        oldest = float(age.max(initial=2 * _YOUNGEST))
        integral = self._integral(float(age.min(initial=oldest)), oldest)
        end, total = integral.ends[-1], integral.totals[-1]
        cumulative = np.where(age < end, np.maximum(integral.table(age)[0], 0), total)
        early = integral.totals[0] * np.minimum(age / _YOUNGEST, 1) ** self._power
        cumulative = np.where(age < _YOUNGEST, early, cumulative)
        rates = np.array(of_age(self.function, age))
        if (
            faulty := ~(rates >= 0)
        ).any():  # at ages that few or none reach, and at 0 itself, as in 0 * log(0)
            nearest = np.clip(age[faulty], _YOUNGEST, end)
            nearby = of_age(self.function, nearest)
            borne = ~(nearby >= 0) & (cumulative[faulty] >= _FAINT)
            rates[faulty] = self._checked(np.where(borne, 0.0, nearby), nearest)
        if end == integral.fault and total < _NIL:
            return np.where(age > end, np.nan, cumulative), np.where(age > end, np.nan, rates)
        later = np.inf if end == integral.fault else rates * (age - end)
        return cumulative + np.where(age > end, later, 0), rates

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


def _first_pieces(integral: _Integral, count: int) -> _Integral:
    if count == len(integral.ends):
        return integral
    edges, coef, atoms = integral.table
    panels = int(edges.searchsorted(integral.ends[count - 1]))
    table = Table(edges[: panels + 1], coef[:, :panels], atoms[:, :panels])
    return _Integral(table, integral.ends[:count], integral.totals[:count], unresolved=integral.unresolved)
