"""How a process and its running clocks lie in memory, for the kernels."""

from typing import NamedTuple

import numpy as np

from fvsmp.piecewise import Array

AGE, DUE = 0, 1
"""What a path knows of a named clock: its age, and the age at which it will ring. NaN is not yet known."""
GUIDED = 8.0
"""A line's guide covers the cumulative hazards below this, where all but 3e-4 of the draws fall."""


CLOCK = np.dtype(
    [
        # Its hazard line in `ages` and `hazards`. With none, H = (age / scale)^shape.
        ("line", np.uint32),
        ("corners", np.uint32),
        ("scale", float),
        ("shape", float),
        # Its branches in `targets`, their probabilities in `shares`, and the ages of those in `share_ages`.
        ("branch", np.uint32),
        ("branches", np.uint32),
        ("shares", np.uint32),
        ("knot", np.uint32),
        ("knots", np.uint32),
        # The number of its name, how fast it ages, and the time that a unit of its age takes.
        ("slot", np.uint32),
        ("speed", float),
        ("pace", float),
        # Whether its state is in kernel form, whether it has a name, and whether it keeps the age.
        ("drawn", bool),
        ("named", bool),
        ("keeps", bool),
    ],
    align=True,
)
"""One record for each clock: separate arrays would not fit the registers. Unsigned indices need no
check for counting from the end."""
STOCK = 64
RUNNING = np.dtype([("age", float), ("due", float), ("record", int), ("stock", int), ("lives", float, STOCK)])
"""A named clock on the present path. It is valid in that record alone, so a jump drops it by leaving it.
It has a `stock` of `lives` drawn ahead: draws in a row overlap in the processor, which makes them cheaper."""


class Arrays(NamedTuple):
    """A process as flat arrays.

    State i has the `clocks` first[i]..first[i+1]−1, of the type `CLOCK`. In kernel form, their `chances`
    are cumulative.

    Beside a line of n corners, the j-th entry of `guides` is the first corner whose hazard exceeds
    j / n × `GUIDED`, but at most the last corner, which the last entry always is.
    """

    first: np.ndarray
    clocks: np.ndarray
    chances: Array
    ages: Array
    hazards: Array
    guides: np.ndarray
    targets: np.ndarray
    share_ages: Array
    shares: Array
    lattice: bool
