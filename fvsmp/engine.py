"""What measures may ask of a solver. They know nothing else of it, so a second engine serves them all."""

from collections.abc import Callable
from typing import Literal, NamedTuple, Protocol, runtime_checkable

from fvsmp.approximation import Approximation, Goal
from fvsmp.piecewise import Array, Indices, Mask

Mode = Literal["now", "total", "remaining"]


class Query(NamedTuple):
    """What is earned at a rate in each state, and as a sum on each jump.

    At a time t, the `mode` asks for the mean rate of earning "now", for its "total" over [0, t], or for the
    total of what is "remaining" after t. Only states can earn in the last.
    """

    states: Array | Mask | None = None
    jumps: Callable[[Indices, Indices], Array] | None = None
    """From the sources and the targets of some jumps to what each earns."""
    mode: Mode = "now"
    discount: float = 0.0
    """What is earned at the time t counts exp(−discount · t) times."""
    outputs: Indices | None = None
    """For several sums at once: the one that each state counts towards."""
    upkeep: bool = False
    """Whether the costs of repairs, services and tests count too. Only a system has any."""

    @property
    def output_count(self) -> int:
        return 1 if self.outputs is None else int(self.outputs.max()) + 1


Ask = Callable[["Engine"], Approximation]


class Engine(Protocol):
    """A process with a start, being solved. Every answer comes with a bound on its error.

    Its states are numbered in its own way. A method raises `Undefined` if there is no answer.
    """

    @property
    def tolerance(self) -> float:
        """The relative error that is aimed at."""

    @property
    def discrete(self) -> bool:
        """Whether time goes in whole steps."""

    @property
    def down(self) -> Mask:
        """For each state, whether the system is down in it."""

    @property
    def label(self) -> Indices:
        """For each state, the position in the subject's `states` of the one that it counts towards."""

    def may_start_in(self, states: Mask) -> bool:
        """Whether any of these states has some probability at the time 0."""

    def curve(self, query: Query, times: Array, goal: Goal) -> Approximation:
        """The values [output, time] of a query. Their errors meet the `goal`, if the work allows."""

    def limit(self, query: Query) -> Approximation:
        """The one value of a query as time goes to infinity. For "now", that of its time average."""

    def stopped(self, states: Mask) -> "Engine":
        """The same process, held for ever in the first of these states that it reaches."""

    def from_time(self, time: float, ask: Ask) -> Approximation:
        """What `ask` gives for the process that starts from its own law at this time."""

    def from_long_run(self, ask: Ask) -> Approximation:
        """What `ask` gives for the process that starts from the long-run time average of its law."""

    def promise(self, kept: bool, lengths: Array, shares: Array) -> Approximation:
        """For each window [0, length], P(up for at least its share of it). Or P(not), unless `kept`."""

    def promises(self, kept: bool, windows: Array) -> Approximation:
        """The same for all of `windows` [window, (begin, end, share)] together. They are in order."""

    def downtime_quantile(self, lengths: Array, confidence: Array) -> Approximation:
        """For each window [0, length], the least D with P(downtime ≤ D) ≥ its confidence."""


@runtime_checkable
class LookingAhead(Protocol):
    """An engine that has a short cut for `interval_reliability` at many times."""

    def up_throughout(self, times: Array, span: float) -> Approximation | None:
        """P(up throughout [t, t + span]) at each time t, or None if restarting at each is the better way."""


class PlantEngine(Engine, Protocol):
    """That of a system, whose units are numbered. With no `times`, each value is the long-run average."""

    def unit_down(self, units: range, times: Array | None, goal: Goal) -> Approximation:
        """The unavailability of one unit, or the mean of that of several equal ones."""

    def down_given(self, units: range, failed: bool, times: Array | None, goal: Goal) -> Approximation:
        """The system's unavailability with such a unit `failed`, or else working."""

    def difference_made(self, units: range, times: Array | None, goal: Goal) -> Approximation:
        """The first of those two less the second."""

    def output(self, times: Array | None, goal: Goal) -> Approximation:
        """The mean of what the system delivers."""
