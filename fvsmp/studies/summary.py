"""What the person who decides asks of any case, whatever its own measures are."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fvsmp.asked import Measure
from fvsmp.errors import InputError
from fvsmp.estimate import Estimate
from fvsmp.measures.catalogue import MEASURES, TOPICS
from fvsmp.model.model import Model
from fvsmp.model.plant.system import System
from fvsmp.progress import step
from fvsmp.ranking import Ranking
from fvsmp.results import Result
from fvsmp.settings import Settings
from fvsmp.solution import Solution
from fvsmp.studies import causes
from fvsmp.studies.causes import Contribution
from fvsmp.systems.ranking import lasts

_TOLERANCE, _AT_FIRST = 1e-4, 1e-2
"""The figures are shown to three digits. Those of the first year are only for comparison."""
_MOST_REWARDS = 3


class Beginning(NamedTuple):
    """Averages over the first `span` of time, which can be far from those of the long run."""

    span: float
    unavailability: Estimate | None
    rewards: Mapping[str, Estimate | None]


class KeyFigures(NamedTuple):
    """Averages over the time from 0 to `span`, or in the long run if that is None.

    A figure is None if it has no meaning, or could not be had. `failures` and `rewards` are per unit time.
    """

    span: float | None
    is_timeless: bool
    """Whether nothing ever changes, as in a fault tree of fixed probabilities."""
    unavailability: Estimate | None
    failures: Estimate | None
    unreliability: Estimate | None
    mttf: Estimate | None
    mdt: Estimate | None
    output: Estimate | None
    rewards: Mapping[str, Estimate]
    beginning: Beginning | None
    ranking: Ranking | None
    downtime_causes: Sequence[Contribution]
    failure_causes: Sequence[Contribution]
    reward_causes: Mapping[str, Sequence[Contribution]]


class _Answers:
    """From the case's own results where they serve. Without the model, there are no others."""

    def __init__(self, model: Model | System | None, results: Sequence[Result], tolerance: float) -> None:
        self._results, self._is_discrete = results, model is not None and model.time == "discrete"
        settings = Settings(tolerance=max(tolerance, _TOLERANCE))
        self._solution = Solution(model, settings) if model else None

    def __call__(self, name: str, **args: Any) -> Estimate | None:
        estimate = self.asked(name, args)
        if estimate is None and self._solution:
            # A figure that nobody asked for must not cost a case its report.
            with step(f"solving {name} for the summary"), suppress(InputError):
                estimate = self._solution.quiet_estimate(name, args)
        # One that has no meaning is left out, but one that the solver failed at is not hidden.
        return None if estimate is None or (estimate.value is None and estimate.converged) else estimate

    def asked(self, name: str, args: Mapping[str, Any]) -> Estimate | None:
        for own in self._results:
            given = own.measure.args
            is_alike = own.measure.name == name and given.keys() == args.keys()
            # One that is neither converged nor noted is that of a fixed grid.
            is_sound = own.estimate.converged or own.estimate.note
            if is_alike and is_sound and all(np.array_equal(given[key], args[key]) for key in args):
                return own.estimate
        return None

    def rate(self, steady: str, total: str, span: float | None, **args: Any) -> Estimate | None:
        """Per unit time: the measure `steady`, or the measure `total` spread over the span."""
        if span is None:
            return self(steady, **args)
        found = self(total, t=span, **args)
        if found is None or found.value is None:
            return found
        return replace(found, value=found.value / span, error=found.error / span)

    def ranking(self, t: float) -> Ranking | None:
        return self._solution.ranking(t) if self._solution else None

    def reward(self, name: str, span: float | None) -> Estimate | None:
        return self.rate("steady_reward", "reward", span, reward=name)

    def unavailability(self, span: float | None) -> Estimate | None:
        # In discrete time, a span ends before its last step, and that average takes the step in.
        kind, args = ("steady", {}) if span is None else ("average", {"t": span - self._is_discrete})
        if direct := self(f"{kind}_unavailability", **args):
            return direct
        up = self(f"{kind}_availability", **args)
        return up if up is None or up.value is None else replace(up, value=1 - up.value)


def summary_of(
    model: Model | System | None,
    results: Sequence[Result],
    ranking: Ranking | None,
    tolerance: float,
    mission: float,
    at_first: float,
    is_doubted: bool,
) -> KeyFigures:
    """Over the `mission` if the long run says nothing. Otherwise that is set against the span `at_first`.

    A case that `is_doubted` has warnings, as a rough fit has. If it asks nothing of the long run, that is
    taken to be on purpose.
    """
    ask = _Answers(model, results, tolerance)
    may_extrapolate = not is_doubted or any(_is_of_long_run(own.measure) for own in results)
    span = None if may_extrapolate and _settles(model, ask) else mission
    has_down = model is None or bool(model.down)
    unavailability = ask.unavailability(span) if has_down else None
    failures = ask.rate("steady_rocof", "expected_failures", span) if has_down else None
    does_fail = has_down and not (failures and failures.value == 0 == failures.error)
    rewards = {name: rate for name in _rewards(model, results) if (rate := ask.reward(name, span))}

    # That of a system with repairs needs the joint process of its units, which can take minutes.
    is_costly = isinstance(model, System) and span is None
    mean_life = ask("mttf") if does_fail and may_extrapolate and not is_costly else ask.asked("mttf", {})

    is_rough = unavailability is not None and not unavailability.converged

    def rate_of(subject: Model | System, reward: str) -> Estimate | None:
        return _Answers(subject, (), tolerance).reward(reward, span)

    return KeyFigures(
        span=span,
        is_timeless=isinstance(model, System)
        and all(own.probability is not None for own in model.components.values()),
        unavailability=unavailability,
        failures=failures if does_fail else None,
        unreliability=ask("unreliability", t=span) if does_fail and span else None,
        mttf=mean_life if does_fail else None,
        mdt=ask("mdt") if does_fail and not span else None,
        output=None if span else ask("steady_output"),
        rewards=rewards,
        beginning=None if span or is_rough else _beginning(model, results, at_first, rewards),
        ranking=ask.ranking(span) if span and ranking and ranking.t != span and model else ranking,
        downtime_causes=causes.of_downtime(model, unavailability, rate_of),
        failure_causes=causes.of_failures(model, failures, rate_of),
        reward_causes={name: causes.of_reward(model, name, own, rate_of) for name, own in rewards.items()},
    )


def _beginning(
    model: Model | System | None, results: Sequence[Result], span: float, rewards: Iterable[str]
) -> Beginning:
    ask = _Answers(model, results, _AT_FIRST)
    return Beginning(span, ask.unavailability(span), {name: ask.reward(name, span) for name in rewards})


def _is_of_long_run(measure: Measure) -> bool:
    return MEASURES[measure.name].function.__module__ == TOPICS["long run"].__name__


def _rewards(model: Model | System | None, results: Sequence[Result]) -> list[str]:
    asked = [own.measure.args["reward"] for own in results if "reward" in own.measure.args]
    return list(dict.fromkeys([*asked, *(model.rewards if model else ())]))[:_MOST_REWARDS]


def _settles(model: Model | System | None, ask: _Answers) -> bool:
    """Whether the long run says anything. It does not if units fail for good, or nothing fails again."""
    if isinstance(model, System):
        return lasts(model)
    if model is None:
        down = ask.unavailability(None)
        return bool(ask("mdt") or (down and down.value and down.value < 1))
    if not model.down:
        return any(own and own.value for own in (ask.reward(name, None) for name in model.rewards))
    return all(own and own.value for own in (ask("steady_rocof"), ask("steady_availability")))
