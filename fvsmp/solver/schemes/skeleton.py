"""What the fixed delays of a network do up to some horizon, before any cell is solved."""

from typing import NamedTuple

import numpy as np

from fvsmp.piecewise import Array
from fvsmp.solver.schemes.atoms import Delays, PointMasses, delays_of, point_masses, staying
from fvsmp.solver.schemes.breaks import break_ages, break_times
from fvsmp.solver.spells.network import Network

_MOST_LANDMARKS = 4000
"""Cost: of the point masses in time, only the heaviest are listed."""


class Skeleton(NamedTuple):
    delays: Delays
    points: PointMasses
    breaks: Array
    """The times at which an inflow jumps or has a kink, the weightiest first."""

    @classmethod
    def of(cls, network: Network, horizon: float) -> "Skeleton":
        delays = delays_of(network)
        points = point_masses(network, delays, staying(network, delays), horizon)
        return cls(delays, points, break_times(network, delays, break_ages(network), points, horizon))

    @property
    def landmarks(self) -> Array:
        """The times at which an inflow is not smooth."""
        _, times, masses = self.points.followed
        return np.append(self.breaks, times[np.argsort(-np.abs(masses))[:_MOST_LANDMARKS]])
