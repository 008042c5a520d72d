"""How a plant and the units of a path lie in memory, for the kernel."""

from typing import NamedTuple

import numpy as np

from fvsmp.piecewise import Array, Indices

RUNNING, SPARE, MODEL_UP, HIDDEN, QUEUED, REPAIR, SERVICE, LOST, MODEL_DOWN = range(9)
"""What a unit does. From `HIDDEN` on, it is down."""
NEW, GOING, STOPPED, AT_REST = range(4)
"""How far a path is."""
NOTHING, LEVEL, COSTS = range(3)
"""The amount that a record holds: none, the output from then on, or what was paid at that instant."""
WORKING_UNITS, CONSTANT, AT_LEAST, TOTAL, TIMES, SMALLEST, LARGEST = range(7)
"""The terms of an output."""
NONE = -1

KIND = np.dtype(
    [
        # Its laws, as clocks: the first life from its age, later lives, a repair and a service.
        *((name, int) for name in ("first_life", "life", "repair", "service")),
        # Its first unit, the units, how many may run, and its crew.
        *((name, int) for name in ("first", "count", "active", "crew")),
        *((name, float) for name in ("age", "service_age", "first_test", "test", "probability")),
        *((name, float) for name in ("dormant", "fails_to_start", "repair_cost", "service_cost")),
    ]
)
"""One record for each component."""
UNIT = np.dtype(
    [
        ("status", int),
        # When it next changes, the age at which it will fail, and its age at the time `since`.
        *((name, float) for name in ("due", "life", "age", "since")),
        # Its place among those that wait, for a crew or to run.
        ("ticket", int),
        # For a state model: its next and its last change, among those that were drawn for it.
        ("flip", int),
        ("last_flip", int),
    ]
)
PATH = np.dtype([("stage", int), ("tickets", int), ("events", int), ("code", int), ("amount", float)])
RECORD = np.dtype([("path", int), ("time", float), ("code", int), ("amount", float)])


class Gates(NamedTuple):
    """The signals are the units, true while down, and then the gates, each after its inputs.

    Gate g is true if `needed`[g] of its inputs are, or the opposite if it is `inverted`. Signal s feeds the
    `parents` from starts[s] on. The `watched` signals are the bits of a record's code.
    """

    needed: Indices
    inverted: np.ndarray
    starts: Indices
    parents: Indices
    watched: Indices


class Formula(NamedTuple):
    """Term k has the `inputs` from starts[k] on, which are terms or units. The last is the output."""

    kinds: Indices
    numbers: Array
    starts: Indices
    inputs: Indices


class Room(NamedTuple):
    """For the path at hand. `soonest` is a tournament of the units, and `queued` counts by crew."""

    soonest: Indices
    signals: np.ndarray
    votes: Indices
    changed: Indices
    idle: Indices
    queued: Indices
    terms: Array


class Plant(NamedTuple):
    kinds: np.ndarray
    kind_of: Indices
    crews: Indices
    gates: Gates
    formula: Formula
    amount: int
