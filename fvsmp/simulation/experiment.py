"""What the estimators of all measures work with."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Protocol

import numpy as np

from fvsmp.model.model import Model
from fvsmp.piecewise import Array, Mask
from fvsmp.simulation.cycles import Cycles
from fvsmp.simulation.paths import FEW, NO_TIMES, Effort, Paths, Starts, Walker, given_starts
from fvsmp.simulation.process import Process
from fvsmp.simulation.runs import Runs


class PathSource(Protocol):
    """What the estimators need that serve models and systems alike."""

    @property
    def down(self) -> Mask: ...
    @property
    def discrete(self) -> bool: ...
    @property
    def walker(self) -> Effort: ...

    def paths(self, until: float = np.inf, stop: Mask | None = None, cost: int = 1) -> Iterator[Paths]:
        """Batches of paths from the start."""

    def only(self, state: str) -> Mask:
        """The states of the paths that count as this state of the subject."""

    def hopeless(self, goal: Mask) -> Mask:
        """States from which the goal is known to be out of reach."""

    def check_mean_time(self, goal: Mask) -> str:
        """Refuse to average the time to the goal if no interval would hold. It names a state of no return."""

    def doubt(self, exact: bool) -> str:
        """What the paths may have missed."""


class Experiment:
    """The simulation of one measure of one model."""

    def __init__(self, model: Model, process: Process, paths: int, seed: int) -> None:
        self.model, self.process = model, process
        self.walker = Walker(process, paths, seed)
        self.down = process.graph.down
        self.discrete = process.graph.discrete
        self.named = bool(process.graph.named)

    @classmethod
    def of(cls, model: Model, paths: int, seed: int) -> "Experiment":
        """With tables of its own."""
        return cls(model, Process(model.graph(cells=True)), paths, seed)

    @cached_property
    def runs(self) -> Runs:
        """The long run of a model with named clocks."""
        return Runs(self.walker)

    def starts(self) -> Callable[[int], Starts]:
        """Draws from the model's start."""
        start = self.process.graph.start
        if start is not None:
            return given_starts(start, self.walker.rng)
        return self.runs.steady_starts if self.named else Cycles(self.walker).steady_starts

    def paths(
        self, until: float = np.inf, stop: Mask | None = None, cost: int = 1, watch: Array = NO_TIMES
    ) -> Iterator[Paths]:
        """Batches of paths from the model's start, with the named clocks at the times `watch`."""
        starts = self.starts()
        for count in self.walker.chunks():
            yield from self.walker.walk(starts(count), until, stop, cost=cost, watch=watch)

    def doubt(self, exact: bool) -> str:
        """What the paths may have missed. An `exact` interval allows for that, unless a warm-up did."""
        if self.named and self.process.graph.start is None:
            if self.runs.doubt:
                return self.runs.doubt
        elif exact:
            return ""
        seldom = self.walker.seldom_taken()
        return seldom and f"{seldom} fired fewer than {FEW} times, so the interval may miss its effect"

    def only(self, state: str) -> Mask:
        return self.process.graph.label == self.model.index(state)

    def hopeless(self, goal: Mask) -> Mask:
        return ~self.process.leading_to(goal)

    def check_mean_time(self, goal: Mask) -> str:
        process = self.process
        before = process.reached(goal) & ~goal
        process.require_variance(before & process.leading_to(goal))
        escapes = before & (process.may_stay | process.may_circle(before) | self.hopeless(goal))
        return process.graph.names[int(escapes.argmax())] if escapes.any() else ""

    def rates(self, reward: str) -> Array:
        """What a reward earns per unit time in each state."""
        rates = self.model.rewards[reward].states
        return np.array([rates.get(state, 0.0) for state in self.model.states])[self.process.graph.label]

    def lumps(self, reward: str, sources: np.ndarray, targets: np.ndarray) -> Array:
        """What a reward earns on each of these jumps."""
        index, label, size = self.model.index, self.process.graph.label, len(self.model.states)
        paid = {index(a) * size + index(b): x for (a, b), x in self.model.rewards[reward].transitions.items()}
        keys = np.array([*sorted(paid), size * size])
        asked = label[sources] * size + label[targets]
        found = keys.searchsorted(asked)
        return np.where(keys[found] == asked, np.array([paid.get(key, 0.0) for key in keys])[found], 0.0)

    def signs(self, reward: str) -> tuple[float, float]:
        """Bounds on what a reward can add up to."""
        given = self.model.rewards[reward]
        values = [0.0, *given.states.values(), *given.transitions.values()]
        return -np.inf if min(values) < 0 else 0.0, np.inf if max(values) > 0 else 0.0
