"""The search over several intervals at once: a scan by Sobol points, then SLSQP from the best of them."""

import warnings
from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np
from scipy import optimize

from fvsmp.piecewise import Array
from fvsmp.studies.decisions.judge import Judge, Verdict
from fvsmp.studies.decisions.ranges import SearchInterval
from fvsmp.studies.decisions.study import Values

_STARTS, _APART = 4, 0.25
"""The most descents, and how far their starts lie from each other at least."""
_MOST_CORNERS = 16
_STEP, _STEP_IN_NOISE = 1e-4, 2e-2
_SAFE = 1e-8
"""A descent aims this far inside each constraint, so that it ends at a point which is allowed."""
_OFF_THE_SCALE = 1e6


def scan_positions(dimensions: int, points: int) -> Array:
    """At least so many in the unit cube, and its corners if they are few."""
    from scipy.stats import qmc

    inner = qmc.Sobol(dimensions, seed=0).random_base2((points - 1).bit_length())
    return np.vstack(
        [inner, *(product((0.0, 1.0), repeat=dimensions) if 2**dimensions <= _MOST_CORNERS else ())]
    )


class BoxSearch:
    """`seen` holds the verdicts by their position in the unit cube."""

    def __init__(self, judge: Judge, intervals: Mapping[str, SearchInterval], held: Values) -> None:
        self._judge, self._intervals, self._held = judge, intervals, held
        self.seen: dict[tuple[float, ...], Verdict] = {}

    def look(self, positions: Sequence[Array] | Array) -> list[Verdict]:
        keys = [tuple(np.clip(own, 0, 1).tolist()) for own in positions]
        pairs = self._intervals.items()
        points = [{name: own.at(x) for (name, own), x in zip(pairs, key, strict=True)} for key in keys]
        verdicts = self._judge.many([{**self._held, **point} for point in points])
        self.seen.update(zip(keys, verdicts, strict=True))
        return verdicts

    @property
    def best(self) -> tuple[float, ...]:
        return min(self.seen, key=lambda own: self.seen[own].rank)

    def search(self, points: int) -> Verdict:
        self.look(scan_positions(len(self._intervals), points * len(self._intervals)))
        starts: list[Array] = []
        for position in sorted(self.seen, key=lambda own: self.seen[own].rank):
            is_apart = all(np.abs(other - position).max() > _APART for other in starts)
            if is_apart and len(starts) < _STARTS and not self.seen[position].failure:
                starts.append(np.array(position))
        for start in starts:
            self.descend(start)
        return self.seen[self.best]

    def descend(self, start: Array) -> None:
        """The objective and each constraint are measured by how much they vary near the start."""
        step = _STEP_IN_NOISE if self._judge.study.has_simulated else _STEP
        size = 1 + len(self._judge.constraints)

        def numbers(own: Verdict) -> Array:
            return np.full(size, np.nan) if own.failure else np.array([own.cost, *own.excesses])

        def slopes(position: Array) -> Array:
            ahead, behind = (
                np.clip(position + sign * step * np.eye(len(position)), 0, 1) for sign in (1, -1)
            )
            high, low = np.split(np.array([*map(numbers, self.look([*ahead, *behind]))]), 2)
            return np.nan_to_num((high - low).T / np.diag(ahead - behind), posinf=0, neginf=0)

        def scaled(position: Array) -> Array:
            changes = (numbers(self.look([position])[0]) - origin) / scales
            return np.nan_to_num(changes, nan=_OFF_THE_SCALE).clip(-_OFF_THE_SCALE, _OFF_THE_SCALE)

        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            steepest = np.abs(slopes(start)).max(axis=1)
            scales, origin = np.where(steepest > 0, steepest, 1), np.zeros(size)
            origin[0] = self.look([start])[0].cost
            limits = {
                "type": "ineq",
                "fun": lambda position: -scaled(position)[1:] - _SAFE,
                "jac": lambda position: -slopes(position)[1:] / scales[1:, None],
            }
            optimize.minimize(
                lambda position: scaled(position)[0],
                start,
                jac=lambda position: slopes(position)[0] / scales[0],
                method="SLSQP",
                bounds=[(0, 1)] * len(start),
                constraints=[limits] * (size > 1),
                options={"ftol": step**2.5, "maxiter": 60},
            )
