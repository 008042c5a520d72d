"""Curves whose times were chosen from the solution, so that straight lines between them are true."""

from collections.abc import Mapping
from dataclasses import dataclass

from fvsmp.frames import Labelled, Variable, WithAxes
from fvsmp.piecewise import Array


@dataclass(frozen=True, eq=False, repr=False)
class Curve(WithAxes):
    """A `value` with its `error` at the times `t`, which hold each peak, and both sides of each jump.

    It is for pictures: straight lines between its points are within about 0.2% of its range. If they may
    not be, the `note` says why. NaN marks a time at which the measure has no meaning.

    >>> import fvsmp as fv
    >>> stops = [fv.Transition("up", "down", fv.fixed(730)), fv.Transition("down", "up", fv.fixed(0.01))]
    >>> case = fv.Case(fv.Model(stops, "up", ["down"]), [fv.Measure("unavailability", t=[0, 999])])
    >>> curve = case.run().results["unavailability"].curve
    >>> curve.t[curve.value > 0.5].round(2)[[0, -1]]
    array([730.  , 730.01])
    """

    t: Array
    value: Array
    error: Array
    note: str = ""

    def _labelled(self) -> Labelled:
        variables = {"value": Variable(("t",), self.value), "error": Variable(("t",), self.error)}
        return Labelled({"t": Variable(("t",), self.t)}, variables)

    def __repr__(self) -> str:
        note = f", note={self.note!r}" if self.note else ""
        return f"Curve({len(self.t):,} times from {self.t[0]:g} to {self.t[-1]:g}{note})"


@dataclass(frozen=True, eq=False)
class Outline(WithAxes):
    """A solution up to its horizon, as curves that share their times.

    `members` has the probability of each state. Beyond ten states, the least visited are added up. For a
    system, it has the unavailability of the six components that are down most.

    >>> import fvsmp as fv
    >>> outline = fv.solve(fv.markov_chain([[-1, 1], [9, -9]], initial=0, down=[1]), horizon=5).outline()
    >>> list(outline.members), round(float(outline.unavailability.value[-1]), 3)
    (['0', '1'], 0.1)
    """

    unavailability: Curve
    members: Mapping[str, Curve]

    def _labelled(self) -> Labelled:
        members, axes = self.members.values(), ("member", "t")
        coordinates = {
            "t": Variable(("t",), self.unavailability.t),
            "member": Variable(("member",), list(self.members)),
        }
        variables = {
            "probability": Variable(axes, [own.value for own in members]),
            "probability_error": Variable(axes, [own.error for own in members]),
            "unavailability": Variable(("t",), self.unavailability.value),
            "unavailability_error": Variable(("t",), self.unavailability.error),
        }
        return Labelled(coordinates, variables)
