"""What a solution needs of a subject's analysis, and all that follows from it for any engine."""

import warnings
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from fvsmp.analyses.members import Members, states_of
from fvsmp.approximation import Approximation, Goal, relative
from fvsmp.engine import Ask, Engine, Query
from fvsmp.errors import AccuracyWarning, InputError, Undefined
from fvsmp.estimate import Estimate
from fvsmp.measures.definition import Definition
from fvsmp.measures.estimates import estimate_of
from fvsmp.measures.questions import Question
from fvsmp.model.start import StateLaw
from fvsmp.model.subject import Subject
from fvsmp.piecewise import Array
from fvsmp.ranking import Ranking
from fvsmp.settings import Settings
from fvsmp.solver.densities.history import History
from fvsmp.solver.densities.snapshots import Snapshots
from fvsmp.solver.embedded import EmbeddedChain


class Analysis(ABC):
    """One subject with one start. It holds the engines, and adds the errors that lie outside any of them."""

    fixed_grid = False
    """Whether the settings fix a grid that this analysis uses."""
    without_history = "this has no densities of its own; its parts have them"
    without_one_age = "needs a Model"
    """Why it has not what only some analyses give."""

    def __init__(self, subject: Subject, settings: Settings) -> None:
        self.subject = subject
        self.settings = settings

    @property
    def has_several_ages(self) -> bool:
        """Whether it needs the engine for those. Its curves are smooth, and each digit is costly."""
        return False

    def keep_engines(self) -> None:  # noqa: B027  # an analysis need not
        """From now on it serves one question, whose steps may each build on the work of the last."""

    def for_one_question(self, tolerance: float) -> "Analysis":
        """The same subject to another tolerance, with engines that are kept."""
        other = type(self)(self.subject, self.settings.to_tolerance(tolerance))
        other.keep_engines()
        return other

    def members(self, horizon: float) -> Members:
        """The curves of its outline."""
        return states_of(self, horizon)

    def landmarks(self, horizon: float) -> Array | None:
        """The times at which its curves jump or have a kink. None if they are smooth by construction."""
        return None

    @abstractmethod
    def approximate(self, ask: Ask, goal: Goal, on_grid: bool) -> Approximation:
        """What `ask` gives for the subject. Unless `on_grid`, a fixed grid is ignored."""

    @abstractmethod
    def natural_horizon(self) -> float:
        """A time over which the subject shows its behaviour."""

    def history(self, times: Array, state: int | None = None) -> History:
        """The densities up to the last of these times. This `state` keeps its digits at the first."""
        raise InputError(self.without_history)

    def snapshots(self, times: Array, state: int | None = None) -> Snapshots:
        """The densities over named clocks at these times. Those of this `state` keep their digits."""
        raise InputError("this has no named clocks, so its densities are over one age; leave clock out")

    def state_law(self, t: float) -> StateLaw:
        raise InputError(f"state_law {self.without_one_age}")

    def embedded_chain(self) -> EmbeddedChain:
        raise InputError(f"embedded_chain {self.without_one_age}")

    def ranking(self, t: float | None, horizon: float) -> Ranking:
        raise InputError("a ranking is of the components of a system, and this is a model of states")

    def _uses_grid(self, definition: Definition) -> bool:
        """Whether a fixed grid applies to a measure."""
        return definition.on_grid

    def estimate(self, question: Question[Any], with_error: bool) -> Estimate:
        """On a fixed grid, the error takes a second solve, which is left out unless `with_error`:

        error = |value − value to the tolerance| + the error of the latter.
        """
        definition = question.definition
        goal = relative(self.settings.tolerance)
        on_grid = self._uses_grid(definition)
        compared = on_grid and self.fixed_grid and with_error
        try:
            result = self.approximate(question.ask, goal, on_grid)
            if compared:
                reference = self.approximate(question.ask, goal, on_grid=False)
                result = result._replace(error=reference.error).beside(reference)
        except Undefined as reason:
            return Estimate(None, None, converged=True, note=str(reason))
        return estimate_of(result, question.shape, definition.quantity, goal, warn=not compared)

    def probabilities(self, times: Array) -> Array:
        """[time, state]. It warns if the tolerance was not met."""
        goal = relative(self.settings.tolerance)
        result = self.approximate(self._every_state(times, goal), goal, on_grid=True)
        if not result.meets(goal):
            message = f"probabilities: the tolerance was not met; they may be off by {result.error.max():.1e}"
            warnings.warn(message, AccuracyWarning, stacklevel=3)
        return np.clip(result.value.T, 0, 1)

    def _every_state(self, times: Array, goal: Goal) -> Ask:
        """The question for the probabilities [state, time]."""

        def ask(engine: Engine) -> Approximation:
            query = Query(np.ones(len(engine.label)), outputs=engine.label)
            value, error, _ = engine.curve(query, times, goal)
            unused = ((0, len(self.subject.states) - len(value)), (0, 0))
            return Approximation(np.pad(value, unused), np.pad(error, unused))

        return ask
