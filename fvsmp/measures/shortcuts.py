"""The measures as methods, spelt out so that editors and `help` can show them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike


class Shortcuts(ABC):
    @abstractmethod
    def _measure(self, name: str, args: Mapping[str, Any]) -> Any:
        """The value of the measure with this name."""

    def availability(self, t: ArrayLike, **overrides: Any) -> Any:
        """P(up at t)."""
        return self._measure("availability", dict(overrides, t=t))

    def unavailability(self, t: ArrayLike, **overrides: Any) -> Any:
        """P(down at t)."""
        return self._measure("unavailability", dict(overrides, t=t))

    def average_availability(self, t: ArrayLike, **overrides: Any) -> Any:
        """The mean share of [0, t] that is spent up."""
        return self._measure("average_availability", dict(overrides, t=t))

    def reliability(self, t: ArrayLike, **overrides: Any) -> Any:
        """P(up throughout [0, t])."""
        return self._measure("reliability", dict(overrides, t=t))

    def unreliability(self, t: ArrayLike, **overrides: Any) -> Any:
        """P(down at some time in [0, t])."""
        return self._measure("unreliability", dict(overrides, t=t))

    def failure_rate(self, t: ArrayLike, **overrides: Any) -> Any:
        """The hazard of the time to the first failure."""
        return self._measure("failure_rate", dict(overrides, t=t))

    def rocof(self, t: ArrayLike, **overrides: Any) -> Any:
        """The rate of occurrence of failures."""
        return self._measure("rocof", dict(overrides, t=t))

    def expected_failures(self, t: ArrayLike, **overrides: Any) -> Any:
        """The mean number of failures in [0, t]."""
        return self._measure("expected_failures", dict(overrides, t=t))

    def state_probability(self, state: str | int, t: ArrayLike, **overrides: Any) -> Any:
        """P(in this state at t)."""
        return self._measure("state_probability", dict(overrides, state=state, t=t))

    def time_in_state(self, state: str | int, t: ArrayLike, **overrides: Any) -> Any:
        """The mean time spent in this state during [0, t]."""
        return self._measure("time_in_state", dict(overrides, state=state, t=t))

    def maintainability(self, t: ArrayLike, **overrides: Any) -> Any:
        """P(up at some time in [0, t]), from a down start."""
        return self._measure("maintainability", dict(overrides, t=t))

    def mean_residual_life(self, t: ArrayLike, **overrides: Any) -> Any:
        """The mean time from t to the first failure, given that there was none by t."""
        return self._measure("mean_residual_life", dict(overrides, t=t))

    def residual_reliability(self, t: ArrayLike, s: ArrayLike, **overrides: Any) -> Any:
        """R(t + s) / R(t)."""
        return self._measure("residual_reliability", dict(overrides, t=t, s=s))

    def interval_reliability(self, t: ArrayLike, s: ArrayLike, **overrides: Any) -> Any:
        """P(up throughout [t, t + s])."""
        return self._measure("interval_reliability", dict(overrides, t=t, s=s))

    def reward(self, reward: str, t: ArrayLike, discount: float = 0.0, **overrides: Any) -> Any:
        """The expected total reward in [0, t], discounted at this rate. t may be infinite."""
        return self._measure("reward", dict(overrides, reward=reward, t=t, discount=discount))

    def interval_availability(
        self,
        windows: ArrayLike | None = None,
        t: ArrayLike | None = None,
        alpha: ArrayLike | None = None,
        start: float | None = None,
        **overrides: Any,
    ) -> Any:
        """P(up for at least the share alpha of every window [a, b, alpha]), or of [start, start + t]."""
        return self._measure(
            "interval_availability", dict(overrides, windows=windows, t=t, alpha=alpha, start=start)
        )

    def interval_breach(
        self,
        windows: ArrayLike | None = None,
        t: ArrayLike | None = None,
        alpha: ArrayLike | None = None,
        start: float | None = None,
        **overrides: Any,
    ) -> Any:
        """1 − `interval_availability`, computed directly."""
        return self._measure(
            "interval_breach", dict(overrides, windows=windows, t=t, alpha=alpha, start=start)
        )

    def promisable_share(
        self, t: ArrayLike, confidence: ArrayLike, start: float = 0.0, **overrides: Any
    ) -> Any:
        """The largest share of [start, start + t] that is up with at least this probability."""
        return self._measure("promisable_share", dict(overrides, t=t, confidence=confidence, start=start))

    def steady_availability(self, **overrides: Any) -> Any:
        """The long-run share of the time that is spent up."""
        return self._measure("steady_availability", overrides)

    def steady_unavailability(self, **overrides: Any) -> Any:
        """The long-run share of the time that is spent down."""
        return self._measure("steady_unavailability", overrides)

    def steady_probability(self, state: str | int, **overrides: Any) -> Any:
        """The long-run share of the time that is spent in this state."""
        return self._measure("steady_probability", dict(overrides, state=state))

    def absorption_probability(self, state: str | int, **overrides: Any) -> Any:
        """P(this state is ever reached)."""
        return self._measure("absorption_probability", dict(overrides, state=state))

    def steady_rocof(self, **overrides: Any) -> Any:
        """The long-run number of failures per unit time."""
        return self._measure("steady_rocof", overrides)

    def steady_reward(self, reward: str, **overrides: Any) -> Any:
        """The long-run reward per unit time."""
        return self._measure("steady_reward", dict(overrides, reward=reward))

    def mttf(self, **overrides: Any) -> Any:
        """The mean time to the first failure."""
        return self._measure("mttf", overrides)

    def mttr(self, **overrides: Any) -> Any:
        """The mean time until the system is first up, from a down start."""
        return self._measure("mttr", overrides)

    def mut(self, **overrides: Any) -> Any:
        """The long-run uptime per failure."""
        return self._measure("mut", overrides)

    def mdt(self, **overrides: Any) -> Any:
        """The long-run downtime per failure."""
        return self._measure("mdt", overrides)

    def mtbf(self, **overrides: Any) -> Any:
        """The mean time between failures: MUT + MDT."""
        return self._measure("mtbf", overrides)

    def limiting_interval_reliability(self, s: ArrayLike, **overrides: Any) -> Any:
        """The long-run average of P(up throughout [t, t + s])."""
        return self._measure("limiting_interval_reliability", dict(overrides, s=s))
