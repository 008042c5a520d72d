"""`solve`, and the solution that answers questions about a model."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fvsmp import limits
from fvsmp.approximation import Approximation, relative
from fvsmp.errors import AccuracyWarning, InputError, number, unknown
from fvsmp.estimate import Estimate
from fvsmp.measures import catalogue
from fvsmp.measures.answers import Analysis
from fvsmp.measures.embedded import EmbeddedChain, embedded_chain, natural_horizon
from fvsmp.measures.shortcuts import Shortcuts
from fvsmp.model.model import Model
from fvsmp.model.start import StateLaw
from fvsmp.piecewise import Array
from fvsmp.settings import Settings
from fvsmp.solver.core import Process
from fvsmp.solver.densities.history import Density, History
from fvsmp.solver.spells.network import Query

_PROBES = 16
"""The densities are checked at this many times, and hold between them."""


def solve(
    model: Model,
    horizon: float | None = None,
    *,
    tolerance: float = 1e-6,
    scheme: str = "moment",
    steps: int | None = None,
    degree: int | None = None,
) -> "Solution":
    """The solution of a model. The work is done when a value is asked for, and is kept for later ones.

    The solver picks its own grid for the relative `tolerance`. With `steps`, the `horizon` is split into
    that many equal cells of this `degree` instead. "upwind" is the first-order `scheme`.

    >>> from fvsmp import Transition
    >>> unit = Model([Transition("up", "down", rate=1), Transition("down", "up", rate=9)], "up", ["down"])
    >>> solve(unit).availability([0, 0.1, 10]).round(6)
    array([1.      , 0.936788, 0.9     ])
    """
    return Solution(model, Settings(horizon, tolerance, scheme, steps, degree))


class Solution(Shortcuts):
    """Each measure is a method by its name, and gives a float, or an array shaped like its times.

    Any of them takes `initial`, `initial_age` and `down` to override the model's.
    """

    def __init__(self, model: Model, settings: Settings) -> None:
        if not isinstance(model, Model):
            raise InputError(f"expected a Model, got {model!r:.60}")
        self.model, self.settings = model, settings
        self._analyses = [Analysis(model, settings)]
        self._horizon = settings.horizon
        self._history: History | None = None

    def _analysis(self, model: Model) -> Analysis:
        for analysis in self._analyses:
            if analysis.model is model or analysis.model == model:
                return analysis
        self._analyses[1:] = [*self._analyses[1:][-7:], Analysis(model, self.settings)]
        return self._analyses[-1]

    @property
    def horizon(self) -> float:
        """The horizon that was given, or else one over which the model shows its behaviour."""
        if self._horizon is None:
            self._horizon = natural_horizon(self._analyses[0].processes(0, False)[0])
        return float(np.ceil(self._horizon)) if self.model.time == "discrete" else self._horizon

    def times(self, count: int) -> Array:
        """At most `count` evenly spread times from 0 to the horizon."""
        times = np.linspace(0, self.horizon, count) if count != 1 else np.array([self.horizon])
        return np.unique(times.round()) if self.model.time == "discrete" else times

    def estimate(self, name: str, /, *args: Any, **keywords: Any) -> Estimate:
        """A measure with its error. It warns if the tolerance was not met, or if there is no value."""
        if name not in catalogue.MEASURES:
            raise unknown("measure", name, catalogue.MEASURES)
        spec = catalogue.MEASURES[name]
        names = (*spec.required, *spec.optional)
        if len(args) > len(names) or keywords.keys() & names[: len(args)]:
            raise InputError(f"{name} takes the arguments ({', '.join(names)}), each once")
        estimate = self.quiet_estimate(name, {**dict(zip(names, args, strict=False)), **keywords})
        if estimate.note:
            warnings.warn(f"{name}: {estimate.note}", AccuracyWarning, stacklevel=2)
        return estimate

    def quiet_estimate(self, name: str, args: Mapping[str, Any]) -> Estimate:
        """The same without a warning. The estimate's `note` holds what it would have said."""
        return self._answer(name, args, with_error=True)

    def value(self, name: str, args: Mapping[str, Any]) -> Any:
        """A measure's value alone. On a fixed grid, this saves the second solve that measures the error."""
        return self._answer(name, args, with_error=False).value

    def _answer(self, name: str, args: Mapping[str, Any], with_error: bool) -> Estimate:
        question = catalogue.question(self.model, name, args)
        return self._analysis(question.model).estimate(question, with_error)

    def _measure(self, name: str, args: Mapping[str, Any]) -> Any:
        estimate = self._answer(name, args, with_error=False)
        if estimate.note:
            warnings.warn(f"{name}: {estimate.note}", AccuracyWarning, stacklevel=3)
        return estimate.value

    def probabilities(self, times: ArrayLike) -> Array:
        """P(in each state at each time), as [*times.shape, state] in the order of the model's states."""
        asked = catalogue.times("times", times, self.model.time == "discrete")
        goal = relative(self.settings.tolerance)

        def every_state(process: Process) -> Approximation:
            label = process.graph.label
            value, error, _ = process.curve(Query(np.ones(len(label)), outputs=label), asked.flatten(), goal)
            missing = ((0, len(self.model.states) - len(value)), (0, 0))
            return Approximation(np.pad(value, missing), np.pad(error, missing))

        result = self._analyses[0].approximate(every_state, True, goal)
        if not result.meets(goal):
            message = f"probabilities: the tolerance was not met; they may be off by {result.error.max():.1e}"
            warnings.warn(message, AccuracyWarning, stacklevel=2)
        return np.clip(result.value.T, 0, 1).reshape(*asked.shape, -1)

    def _densities(self, times: Array, state: int | None = None) -> History:
        """Up to the last of these times. If this `state` is rare at the first, the tables go deeper."""
        analysis = self._analyses[0]
        if not self.model.exact:
            self.probabilities(times[-1])
        process = analysis.processes(analysis.level, True)[0]
        goal = relative(process.tolerance, share=1e-2)
        solved = process.densities(times, goal)
        if state is not None and solved.lost > process.tolerance * solved.result.value[state, 0]:
            solved = process.deep.densities(times, goal)
        label, grid = process.graph.label, solved.scheme.grid
        labelled = [stream._replace(state=int(label[stream.state])) for stream in solved.streams(False)]
        error = float(solved.result.error.max())
        if error > 10 * self.settings.tolerance:
            warnings.warn(
                f"densities: a probability of {error:.1e} may be misplaced", AccuracyWarning, stacklevel=3
            )
        return History(self.model.states, float(times[-1]), grid, labelled, error, process.graph.discrete)

    def history(self) -> History:
        """The densities of all states at all times up to the horizon."""
        if self._history is None:
            self._history = self._densities(self.times(_PROBES + 1))
        return self._history

    def _time(self, t: float) -> float:
        return float(catalogue.times("t", number("t", t), self.model.time == "discrete"))

    def density(self, state: Any, t: float) -> Density:
        """A state's probability at the time t by age: cell averages and point masses."""
        index = self.model.index(state)
        t = self._time(t)
        return self._densities(np.array([t, max(t, self.horizon)]), index).density(index, t)

    def state_law(self, t: float) -> StateLaw:
        """The law of (state, age) at the time t, to serve as another model's `initial`."""
        if not self.model.exact:
            raise InputError("state_law needs finitely many states, so no Continuum and no given_previous")
        t = self._time(t)
        goal = relative(max(self.settings.tolerance / 10, limits.FINEST_TOLERANCE))
        laws = [process.deep.ages(t, goal) for process in self._analyses[0].processes(0, False)]
        return StateLaw(self.model.states, laws[0][0], StateLaw(self.model.states, laws[-1][1]))

    def embedded_chain(self) -> EmbeddedChain:
        """The chain of the states at the jumps that restart the age, with the mean time between them."""
        if not self.model.exact:
            raise InputError(
                "embedded_chain needs finitely many states, so no Continuum and no given_previous"
            )
        return embedded_chain(self._analyses[0].processes(0, False)[0])

    def _summary(self) -> list[tuple[str, str]]:
        settings = self.settings
        grid = f"{settings.steps} steps" if settings.steps else f"tolerance {settings.tolerance:g}"
        horizon = "as asked" if settings.horizon is None else f"{settings.horizon:g}"
        return [
            ("states", str(len(self.model.states))),
            ("horizon", horizon),
            ("scheme", f"{settings.scheme}, {grid}"),
        ]

    def __repr__(self) -> str:
        return f"Solution({'; '.join(f'{name}: {text}' for name, text in self._summary())})"

    def _repr_html_(self) -> str:
        from fvsmp.markup import html_table

        rows = self._summary()
        for name in ("steady_availability", "mttf", "mut", "mdt"):
            estimate = self.quiet_estimate(name, {})
            rows.append((name, estimate.note if estimate.value is None else f"{estimate.value:.7g}"))
        return html_table(("", ""), rows, "Solution")
