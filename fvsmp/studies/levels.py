"""What a convergence study finds, and how its errors are measured."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fvsmp.asked import Measure
from fvsmp.errors import InputError
from fvsmp.estimate import Estimate
from fvsmp.frames import Columns, Tabular, led_by, stacked
from fvsmp.piecewise import Array
from fvsmp.values import filled

_ROUND_OFF = 1e-14


class Level(NamedTuple):
    """One grid. `error` is the largest over the values asked, relative to the largest of them.

    `order` compares with the grid before. It is None on the first grid, and where the error is too
    near that of the reference to tell.

    >>> import fvsmp as fv
    >>> fuse = fv.Model([fv.Transition("up", "down", rate=0.5)], initial="up", down=["down"])
    >>> study = fv.converge(fuse, fv.Measure("availability", t=1), schemes=["upwind"], steps=[100, 200])
    >>> [(level.steps, round(level.error, 4)) for level in study.series[0].levels]
    [(100, 0.0012), (200, 0.0006)]
    """

    steps: int
    step: float
    value: Any
    error: float
    order: float | None
    seconds: float


@dataclass(frozen=True)
class Series:
    """The grids of one scheme and degree, from coarse to fine.

    >>> import fvsmp as fv
    >>> fuse = fv.Model([fv.Transition("up", "down", rate=0.5)], initial="up", down=["down"])
    >>> study = fv.converge(fuse, fv.Measure("availability", t=1), schemes=["upwind"], steps=[100, 200])
    >>> study.series[0].label, len(study.series[0].levels)
    ('upwind', 2)
    """

    scheme: str
    degree: int
    levels: tuple[Level, ...]

    @property
    def label(self) -> str:
        return self.scheme if self.scheme == "upwind" else f"{self.scheme}, degree {self.degree}"

    @property
    def order(self) -> float | None:
        """The observed order on the finest grid that has one."""
        return next((level.order for level in reversed(self.levels) if level.order is not None), None)


class OrderLevel(NamedTuple):
    """One solve of a model with named clocks, with `order` unknowns along each age. `error` is as in `Level`.

    >>> import fvsmp as fv
    >>> unit = fv.Model([fv.Transition("up", "down", fv.weibull(2, 10), clock="wear")], "up", ["down"])
    >>> study = fv.converge(unit, fv.Measure("reliability", t=15), orders=[4, 14])
    >>> [(level.order, level.error < 1e-6) for level in study.orders]
    [(4, False), (14, True)]
    """

    order: int
    value: Any
    error: float
    seconds: float


@dataclass(frozen=True)
class Convergence(Tabular):
    """A convergence study. Relative errors below `floor` are lost in that of the `reference`.

    One over the grid has `series`, and one over the order has `orders`. `note` is empty, unless an order
    was out of reach, or an ordinary run would need none.

    >>> import fvsmp as fv
    >>> fuse = fv.Model([fv.Transition("up", "down", rate=0.5)], initial="up", down=["down"])
    >>> study = fv.converge(fuse, fv.Measure("availability", t=1), schemes=["upwind"], steps=[100, 200])
    >>> round(study.reference.value, 6), len(study.series)
    (0.606531, 1)
    """

    measure: Measure
    horizon: float
    time_unit: str
    reference: Estimate
    floor: float
    series: tuple[Series, ...]
    orders: tuple[OrderLevel, ...] = ()
    note: str = ""

    def _columns(self) -> Columns:
        """A row for each grid or order. Of a curve it has the last value."""

        def row(level: Level | OrderLevel) -> Columns:
            cells = level._asdict() | {"value": np.ravel(filled(level.value))[-1]}
            return {name: [math.nan if cell is None else cell] for name, cell in cells.items()}

        grids = [
            led_by({"scheme": own.scheme, "degree": own.degree}, row(level))
            for own in self.series
            for level in own.levels
        ]
        return stacked([*grids, *map(row, self.orders)])


class Yardstick:
    """Measures values against the reference, wherever that is finite."""

    def __init__(self, reference: Estimate) -> None:
        self._known = np.isfinite(np.ravel(filled(reference.value)))
        if not self._known.any():
            raise InputError(f"this measure has no finite value to converge to. {reference.note}".strip())
        self._truth = self._at_known(reference.value)
        self._size = float(np.abs(self._truth).max()) or 1.0
        self.floor = max(float(self._at_known(reference.error).max()) / self._size, _ROUND_OFF)

    def _at_known(self, values: Any) -> Array:
        return np.broadcast_to(np.ravel(filled(values)), self._known.shape)[self._known]

    def error(self, value: Any) -> float:
        largest = float(np.abs(self._at_known(value) - self._truth).max())
        return math.inf if math.isnan(largest) else largest / self._size

    def resolves(self, error: float) -> bool:
        """Whether the reference is good enough to give this error to a tenth of itself."""
        return 10 * self.floor < error < math.inf
