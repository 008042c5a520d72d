"""The instants at which many paths may jump together, from the laws alone."""

from collections.abc import Iterator

import numpy as np

from fvsmp.model.model import Model
from fvsmp.model.plant.system import System
from fvsmp.model.subject import Subject
from fvsmp.piecewise import Array

_DIGITS = 12
"""Sums that agree in so many are the same."""


def fixed_instants(subject: Subject, horizon: float, most: int) -> Array:
    """Sums of its fixed delays up to the horizon, those with fewer terms first. Not all need come to pass.

    >>> import fvsmp as fv
    >>> stops = [fv.Transition("up", "down", fv.fixed(10)), fv.Transition("down", "up", fv.fixed(1))]
    >>> fixed_instants(fv.Model(stops, "up", ["down"]), horizon=11, most=4)
    array([ 1., 10.,  2., 11.])
    """
    delays = sorted({delay for delay in _delays(subject, horizon) if 0 < delay <= horizon})[:most]
    found: dict[float, None] = {}
    latest = [0.0]
    while latest and len(found) < most:
        sums = dict.fromkeys(float(f"{time + delay:.{_DIGITS}g}") for time in latest for delay in delays)
        latest = [time for time in sums if time <= horizon and time not in found]
        found |= dict.fromkeys(latest)
    return np.array(list(found)[:most])


def _delays(subject: Subject, horizon: float) -> Iterator[float]:
    if isinstance(subject, System):
        for own in subject.components.values():
            yield from filter(None, (own.test, own.first_test, own.service_age))
            yield (own.service_age or 0) - own.age
            for law in filter(None, (own.life, own.repair, own.service)):
                yield from law.atoms(horizon)[0].tolist()
            yield from _delays(own.model, horizon) if own.model else ()
    elif isinstance(subject, Model) and subject.time == "continuous":
        for clock in (clock for own in subject.graph().clocks for clock in own if clock.speed):
            ages = clock.law.atoms(horizon * clock.speed)[0]
            for start in {0.0, subject.clock_ages.get(clock.name or "", 0.0)}:
                yield from ((ages - start) / clock.speed).tolist()
