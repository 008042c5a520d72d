"""Broken lines laid end to end, as the kernels read them."""

from typing import Any, NamedTuple

import numpy as np

from fvsmp import limits
from fvsmp.errors import PastLimit
from fvsmp.piecewise import Array
from fvsmp.simulation.layout import GUIDED

Line = tuple[Array, Array]
"""Ages, and the values [age, ...] at them."""


class Spot(NamedTuple):
    """Where the ages of a line start, how many they are, and where its values start."""

    start: int = 0
    length: int = 0
    values: int = 0


class Pile:
    """It holds each line once."""

    def __init__(self) -> None:
        self._places: dict[Any, Spot] = {}
        self._parts: list[Line] = [(np.zeros(1), np.zeros(1))]
        self._ages = self._values = 1

    def place(self, key: Any, line: Line) -> Spot:
        if key not in self._places:
            self._places[key] = Spot(self._ages, len(line[0]), self._values)
            self._ages, self._values = self._ages + len(line[0]), self._values + line[1].size
            self._parts.append(line)
            if self._values > 2 * limits.SIMULATED_TABLE:
                raise PastLimit("the model has too many distinct laws for the simulator's tables")
        return self._places[key]

    def joined(self) -> Line:
        ages, values = zip(*self._parts, strict=True)
        return np.concatenate(ages), np.concatenate([part.ravel() for part in values])

    def guides(self) -> np.ndarray:
        """For lines of hazards: where to begin a search among them, as `layout.Arrays` describes."""
        guides = np.zeros(self._ages, np.uint32)
        for (start, length, _), (_, hazards) in zip(self._places.values(), self._parts[1:], strict=True):
            levels = np.arange(length) * (GUIDED / length)
            levels[-1] = np.inf
            guides[start : start + length] = start + hazards[:-1].searchsorted(levels, "right")
        return guides
