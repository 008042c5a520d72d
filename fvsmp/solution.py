"""`solve`, and the solution that answers questions about a model."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Generic, overload

import numpy as np
from numpy.typing import ArrayLike

from fvsmp.analyses import Analysis, analyse
from fvsmp.curve import Curve, Outline
from fvsmp.errors import AccuracyWarning, InputError
from fvsmp.estimate import Estimate
from fvsmp.frames import Labelled, Variable, WithAxes
from fvsmp.measures.arguments import read_time, read_times
from fvsmp.measures.catalogue import definition_of
from fvsmp.measures.methods import MeasureMethods
from fvsmp.measures.questions import question
from fvsmp.model.plant.system import System
from fvsmp.model.slips import likely_slips
from fvsmp.model.start import StateLaw
from fvsmp.model.subject import Subject, SubjectT, check_subject
from fvsmp.model.transition import State
from fvsmp.piecewise import Array
from fvsmp.progress import step
from fvsmp.ranking import Ranking
from fvsmp.settings import Settings
from fvsmp.solver.densities.history import Density, History
from fvsmp.solver.densities.snapshots import JointDensity, Snapshots
from fvsmp.solver.embedded import EmbeddedChain

STANDARD_TIMES = 201
_PROBES = 17
"""The densities are checked at this many times, and hold between them."""
_MISPLACED = 10
"""Densities warn if they may misplace more than this many tolerances."""
_MISPLACED_BY_CLOCKS = 1e-3
"""Those over named clocks must also misplace more than this."""
_REMEMBERED = 8
"""The analyses that are kept for measures with overrides."""


def solve(
    model: SubjectT,
    horizon: float | None = None,
    *,
    tolerance: float = 1e-6,
    scheme: str = "moment",
    steps: int | None = None,
    degree: int | None = None,
    order: int | None = None,
) -> "Solution[SubjectT]":
    """The solution of a model. The work is done when a value is asked for, so ask for many times at once.

    The solver picks its own grid for the relative `tolerance`. With `steps`, the `horizon` is split into
    that many equal cells of this `degree` instead. "upwind" is the first-order `scheme`. With named clocks,
    `order` fixes the unknowns along each age. A state that looks misspelt gives a `UserWarning`.

    >>> import fvsmp as fv
    >>> unit = fv.markov_chain([[-1, 1], [9, -9]], initial=0, down=[1])
    >>> fv.solve(unit).availability([0, 0.1, 10]).round(6)
    array([1.      , 0.936788, 0.9     ])
    """
    solution = Solution(model, Settings(horizon, tolerance, scheme, steps, degree, order))
    for slip in likely_slips(model):
        warnings.warn(slip, stacklevel=2)
    return solution


class Solution(MeasureMethods, WithAxes, Generic[SubjectT]):
    """Each measure is a method by its name, and gives a float, or an array shaped like its times.

    Any of them takes `initial`, `initial_age` and `down` to override the model's. One that has no meaning
    for the model gives None, and warns. No answer depends on earlier questions, and threads may share it.
    As a table, it is the probability of each state at 201 times.

    >>> import fvsmp as fv
    >>> unit = fv.solve(fv.markov_chain([[-1, 1], [4, -4]], initial=0, down=[1]))
    >>> unit.mttf(), unit.mttr(initial=1)
    (1.0, 0.25)
    """

    def __init__(self, model: SubjectT, settings: Settings) -> None:
        check_subject(model, "expected a Model or a System")
        self.model = model
        self.settings = settings
        self._analysis = analyse(model, settings)
        self._overridden: list[Analysis] = []

    def __reduce__(self) -> tuple[Any, ...]:
        """What it has worked out need not travel to another process, and not all of that can."""
        return type(self), (self.model, self.settings)

    def _analysis_of(self, subject: Subject) -> Analysis:
        for analysis in (self._analysis, *self._overridden):
            if analysis.subject is subject or analysis.subject == subject:
                return analysis
        analysis = analyse(subject, self.settings)
        self._overridden = [*self._overridden, analysis][-_REMEMBERED:]
        return analysis

    @cached_property
    def horizon(self) -> float:
        """The horizon that was given, or else one over which the model shows its behaviour.

        >>> import fvsmp as fv
        >>> fv.solve(fv.markov_chain([[-0.01, 0.01], [1, -1]], initial=0, down=[1])).horizon
        500.0
        """
        horizon = self.settings.horizon or self._analysis.natural_horizon()
        return float(np.ceil(horizon)) if self.model.time == "discrete" else horizon

    @cached_property
    def parts(self) -> Mapping[str, "Solution[Subject]"]:
        """The solutions of what the subject is made of, over the same horizon. A model has no parts.

        >>> import fvsmp as fv
        >>> fv.solve(fv.markov_chain([[-1, 1], [9, -9]], initial=0, down=[1])).parts
        {}
        """
        parts = self.model.parts.items()
        return {name: Solution(part, replace(self.settings, horizon=self.horizon)) for name, part in parts}

    def times(self, count: int) -> Array:
        """At most `count` evenly spread times from 0 to the horizon.

        >>> import fvsmp as fv
        >>> fv.solve(fv.markov_chain([[-1, 1], [9, -9]], initial=0, down=[1]), horizon=8).times(3)
        array([0., 4., 8.])
        """
        times = np.linspace(0, self.horizon, count) if count != 1 else np.array([self.horizon])
        return np.unique(times.round()) if self.model.time == "discrete" else times

    def estimate(self, name: str, /, *args: Any, **keywords: Any) -> Estimate:
        """A measure with its error. It warns if the tolerance was not met, or if there is no value.

        >>> import fvsmp as fv
        >>> unit = fv.solve(fv.markov_chain([[-1, 1], [9, -9]], initial=0, down=[1]))
        >>> estimate = unit.estimate("availability", t=0.1)
        >>> round(estimate.value, 6), estimate.error < 1e-6, estimate.converged
        (0.936788, True, True)
        """
        names = list(definition_of(name).arguments)
        if len(args) > len(names) or keywords.keys() & names[: len(args)]:
            raise InputError(f"{name} takes the arguments ({', '.join(names)}), each once")
        estimate = self.quiet_estimate(name, {**dict(zip(names, args, strict=False)), **keywords})
        if estimate.note:
            warnings.warn(f"{name}: {estimate.note}", AccuracyWarning, stacklevel=2)
        return estimate

    def quiet_estimate(self, name: str, args: Mapping[str, Any]) -> Estimate:
        """The same without a warning. The estimate's `note` holds what it would have said.

        >>> import fvsmp as fv
        >>> fuse = fv.solve(fv.Model([fv.Transition("up", "down", rate=1)], "up", ["down"]))
        >>> fuse.quiet_estimate("mut", {}).note[:33]
        'no failures occur in the long run'
        """
        return self._answer(name, args, with_error=True)

    def value(self, name: str, args: Mapping[str, Any]) -> Any:
        """A measure's value alone. On a fixed grid, this saves the second solve that measures the error.

        >>> import fvsmp as fv
        >>> fuse = fv.solve(fv.Model([fv.Transition("up", "down", rate=1)], "up", ["down"]), 1, steps=4)
        >>> round(fuse.value("reliability", {"t": 1}), 6)
        0.367879
        """
        return self._answer(name, args, with_error=False).value

    def _answer(self, name: str, args: Mapping[str, Any], with_error: bool) -> Estimate:
        asked = question(self.model, name, args)
        return self._analysis_of(asked.subject).estimate(asked, with_error)

    def _measure(self, name: str, args: Mapping[str, Any]) -> Any:
        estimate = self._answer(name, args, with_error=False)
        if estimate.note:
            warnings.warn(f"{name}: {estimate.note}", AccuracyWarning, stacklevel=3)
        return estimate.value

    def probabilities(self, times: ArrayLike) -> Array:
        """P(in each state at each time), as [*times.shape, state] in the order of the model's states.

        >>> import fvsmp as fv
        >>> fv.solve(fv.markov_chain([[-1, 1], [9, -9]], initial=0, down=[1])).probabilities(10).round(6)
        array([0.9, 0.1])
        """
        asked = read_times("times", times, self.model)
        with step("solving the probabilities"):
            return self._analysis.probabilities(asked.flatten()).reshape(*asked.shape, -1)

    def outline(self) -> Outline:
        """The unavailability, and the states or the components, at times that hold every peak and jump.

        >>> import fvsmp as fv
        >>> stops = [fv.Transition("up", "down", fv.fixed(730)), fv.Transition("down", "up", fv.fixed(0.01))]
        >>> outline = fv.solve(fv.Model(stops, "up", ["down"]), horizon=8760).outline()
        >>> round(float(outline.unavailability.value.max()), 6)
        1.0
        """
        return self._outline

    @cached_property
    def _outline(self) -> Outline:
        from fvsmp.analyses.curves import outline_of  # which a single value need not wait for

        with step():
            return outline_of(self._analysis, self.horizon)

    def _curve(self, name: str, args: Mapping[str, Any], estimate: Estimate) -> Curve | None:
        """The whole curve of a measure that has this estimate at the times asked."""
        from fvsmp.analyses.curves import measure_curve, outline_of

        asked = question(self.model, name, args)
        analysis = self._analysis_of(asked.subject)
        is_covered = analysis is self._analysis and asked.latest <= self.horizon
        outline = self.outline if is_covered else partial(outline_of, analysis, asked.latest)
        with step():
            return measure_curve(analysis, asked, estimate, outline)

    def history(self) -> History:
        """The densities of all states at all times up to the horizon.

        >>> import fvsmp as fv
        >>> history = fv.solve(fv.markov_chain([[-1, 1], [9, -9]], initial=0, down=[1]), horizon=10).history()
        >>> round(history.density(1, t=10).probability, 5)
        0.1
        """
        return self._checked(self._history)

    @cached_property
    def _history(self) -> History:
        with step("solving the densities"):
            return self._analysis.history(self.times(_PROBES))

    def snapshots(self, times: ArrayLike) -> Snapshots:
        """For a model with named clocks: the densities over each of them, and over any two, at these times.

        >>> import fvsmp as fv
        >>> unit = fv.Model([fv.Transition("up", "up", fv.weibull(2, 10), clock="wear")], "up", [])
        >>> round(fv.solve(unit).snapshots([5, 50]).density(0, 50, "wear").mean_age, 2)
        5.64
        """
        with step("solving the densities"):
            return self._placed(self._analysis.snapshots(np.unique(read_times("times", times, self.model))))

    def _placed(self, snapshots: Snapshots) -> Snapshots:
        allowed = max(_MISPLACED * self.settings.tolerance, _MISPLACED_BY_CLOCKS)
        _warn_of_misplaced(snapshots.error, allowed, f" (they were {snapshots.method})")
        return snapshots

    @overload
    def density(self, state: State, t: float, clock: str | None = None) -> Density: ...
    @overload
    def density(self, state: State, t: float, clock: tuple[str, str] | list[str]) -> JointDensity: ...
    def density(self, state: State, t: float, clock: Any = None) -> Density | JointDensity:
        """A state's probability at the time t by age: cell averages and point masses.

        With named clocks, it is by the age of one `clock`, or of two.

        >>> import fvsmp as fv
        >>> unit = fv.solve(fv.markov_chain([[-1, 1], [4, -4]], initial=0, down=[1]))
        >>> round(unit.density(1, t=20).mean_age, 4)
        0.25
        """
        index = self.model.index(state)
        t = read_time("t", t, self.model)
        if self.model.clocks or clock is not None:
            return self._placed(self._analysis.snapshots(np.array([t]), index)).density(index, t, clock)
        history = self._analysis.history(np.array([t, max(t, self.horizon)]), index)
        return self._checked(history).density(index, t)

    def _checked(self, history: History) -> History:
        _warn_of_misplaced(history.error, _MISPLACED * self.settings.tolerance)
        return history

    def state_law(self, t: float) -> StateLaw:
        """The law of (state, age) at the time t, to serve as another model's `initial`.

        >>> import fvsmp as fv
        >>> unit = fv.solve(fv.markov_chain([[-1, 1], [9, -9]], initial=0, down=[1]))
        >>> round(unit.reliability(1, initial=unit.state_law(10)), 4)
        0.3311
        """
        return self._analysis.state_law(read_time("t", t, self.model))

    def embedded_chain(self) -> EmbeddedChain:
        """The chain of the states at the jumps that restart the age, with the mean time between them.

        >>> import fvsmp as fv
        >>> fv.solve(fv.markov_chain([[-1, 1], [9, -9]], initial=0, down=[1])).embedded_chain().stationary
        array([0.5, 0.5])
        """
        return self._analysis.embedded_chain()

    def ranking(self, t: float | None = None) -> Ranking:
        """For a system: its components, from the one that causes most of its unavailability at the time t.

        With no t it is for the long run, or for the horizon if some unit is never repaired.

        >>> import fvsmp as fv
        >>> parts = {"fuse": fv.Component(probability=0.1), "lamp": fv.Component(probability=0.2)}
        >>> [unit.name for unit in fv.solve(fv.System(parts, up="fuse and lamp")).ranking().units]
        ['lamp', 'fuse']
        """
        return self._ranking if t is None else self._analysis.ranking(read_time("t", t, self.model), t)

    @cached_property
    def _ranking(self) -> Ranking:
        with step("ranking the components"):
            return self._analysis.ranking(None, self.horizon)

    def _labelled(self) -> Labelled:
        times = self.times(STANDARD_TIMES)
        places = {"t": Variable(("t",), times), "state": Variable(("state",), list(self.model.states))}
        return Labelled(places, {"probability": Variable(("t", "state"), self.probabilities(times))})

    def _summary(self) -> list[tuple[str, str]]:
        settings = self.settings
        grid = f"{settings.steps} steps" if settings.steps else f"tolerance {settings.tolerance:g}"
        grid = f"order {settings.order}" if settings.order else grid
        horizon = "as asked" if settings.horizon is None else f"{settings.horizon:g}"
        return [
            ("units", str(self.model.unit_count))
            if isinstance(self.model, System)
            else ("states", str(len(self.model.states))),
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


def _warn_of_misplaced(error: float, allowed: float, source: str = "") -> None:
    if error > allowed:
        share = f"a probability of {error:.1e}" if error < 1 else "all the probability"
        warnings.warn(f"densities: {share} may be misplaced{source}", AccuracyWarning, stacklevel=4)
