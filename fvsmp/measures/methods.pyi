# Written by scripts/generate.py from the definitions of the measures. Do not edit.

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fvsmp.model.transition import State

_List: TypeAlias = Sequence[float] | Sequence[Sequence[float]] | NDArray[Any]
_Values: TypeAlias = NDArray[np.float64]
_MaybeNone: TypeAlias = Any  # None, where a measure has no meaning. As Any, it forces no check on callers.

class Overrides(TypedDict, total=False):
    initial: Any
    initial_age: Any
    down: Any

class MeasureArguments(Overrides, total=False):
    t: ArrayLike | None
    s: ArrayLike | None
    alpha: ArrayLike | None
    confidence: ArrayLike | None
    p: ArrayLike | None
    start: float | None
    windows: ArrayLike | None
    state: State | None
    reward: str | None
    discount: float | None
    until_failure: bool | None
    component: str | None
    kind: str | None

class MeasureMethods:
    def _measure(self, name: str, args: Mapping[str, Any]) -> Any: ...
    @overload
    def interval_availability(self, windows: ArrayLike | None = None, t: float | None = None, alpha: float | None = None, start: float | None = None, **overrides: Unpack[Overrides]) -> float:
        """P(up for at least the share alpha of every window [a, b, alpha]), or of [start, start + t]."""
    @overload
    def interval_availability(self, windows: ArrayLike | None = None, t: _List | None = None, alpha: ArrayLike | None = None, start: float | None = None, **overrides: Unpack[Overrides]) -> _Values: ...
    @overload
    def interval_availability(self, windows: ArrayLike | None = None, t: ArrayLike | None = None, alpha: _List | None = None, start: float | None = None, **overrides: Unpack[Overrides]) -> _Values: ...
    @overload
    def interval_availability(self, windows: ArrayLike | None = None, t: ArrayLike | None = None, alpha: ArrayLike | None = None, start: float | None = None, **overrides: Unpack[Overrides]) -> Any: ...
    @overload
    def interval_breach(self, windows: ArrayLike | None = None, t: float | None = None, alpha: float | None = None, start: float | None = None, **overrides: Unpack[Overrides]) -> float:
        """1 − `interval_availability`, summed directly."""
    @overload
    def interval_breach(self, windows: ArrayLike | None = None, t: _List | None = None, alpha: ArrayLike | None = None, start: float | None = None, **overrides: Unpack[Overrides]) -> _Values: ...
    @overload
    def interval_breach(self, windows: ArrayLike | None = None, t: ArrayLike | None = None, alpha: _List | None = None, start: float | None = None, **overrides: Unpack[Overrides]) -> _Values: ...
    @overload
    def interval_breach(self, windows: ArrayLike | None = None, t: ArrayLike | None = None, alpha: ArrayLike | None = None, start: float | None = None, **overrides: Unpack[Overrides]) -> Any: ...
    @overload
    def promisable_share(self, t: float, confidence: float, start: float = 0.0, **overrides: Unpack[Overrides]) -> float:
        """The largest share of [start, start + t] that is up with at least this probability."""
    @overload
    def promisable_share(self, t: _List, confidence: ArrayLike, start: float = 0.0, **overrides: Unpack[Overrides]) -> _Values: ...
    @overload
    def promisable_share(self, t: ArrayLike, confidence: _List, start: float = 0.0, **overrides: Unpack[Overrides]) -> _Values: ...
    @overload
    def promisable_share(self, t: ArrayLike, confidence: ArrayLike, start: float = 0.0, **overrides: Unpack[Overrides]) -> Any: ...
    @overload
    def availability(self, t: float, **overrides: Unpack[Overrides]) -> float:
        """A(t) = P(up at t)."""
    @overload
    def availability(self, t: _List, **overrides: Unpack[Overrides]) -> _Values: ...
    @overload
    def availability(self, t: ArrayLike, **overrides: Unpack[Overrides]) -> Any: ...
    @overload
    def unavailability(self, t: float, **overrides: Unpack[Overrides]) -> float:
        """P(down at t), summed directly, so that it keeps its digits when small."""
    @overload
    def unavailability(self, t: _List, **overrides: Unpack[Overrides]) -> _Values: ...
    @overload
    def unavailability(self, t: ArrayLike, **overrides: Unpack[Overrides]) -> Any: ...
    @overload
    def average_availability(self, t: float, **overrides: Unpack[Overrides]) -> float:
        """The mean share of [0, t] that is spent up, and A(0) at t = 0."""
    @overload
    def average_availability(self, t: _List, **overrides: Unpack[Overrides]) -> _Values: ...
    @overload
    def average_availability(self, t: ArrayLike, **overrides: Unpack[Overrides]) -> Any: ...
    @overload
    def average_unavailability(self, t: float, **overrides: Unpack[Overrides]) -> float:
        """The mean share of [0, t] that is spent down, summed directly: the PFDavg."""
    @overload
    def average_unavailability(self, t: _List, **overrides: Unpack[Overrides]) -> _Values: ...
    @overload
    def average_unavailability(self, t: ArrayLike, **overrides: Unpack[Overrides]) -> Any: ...
    @overload
    def reliability(self, t: float, **overrides: Unpack[Overrides]) -> float:
        """R(t) = P(up throughout [0, t])."""
    @overload
    def reliability(self, t: _List, **overrides: Unpack[Overrides]) -> _Values: ...
    @overload
    def reliability(self, t: ArrayLike, **overrides: Unpack[Overrides]) -> Any: ...
    @overload
    def unreliability(self, t: float, **overrides: Unpack[Overrides]) -> float:
        """P(down at some time in [0, t]), summed directly."""
    @overload
    def unreliability(self, t: _List, **overrides: Unpack[Overrides]) -> _Values: ...
    @overload
    def unreliability(self, t: ArrayLike, **overrides: Unpack[Overrides]) -> Any: ...
    @overload
    def life_quantile(self, p: float, **overrides: Unpack[Overrides]) -> float:
        """The first time by which the share p has failed: B10 is p = 0.1."""
    @overload
    def life_quantile(self, p: _List, **overrides: Unpack[Overrides]) -> _Values: ...
    @overload
    def life_quantile(self, p: ArrayLike, **overrides: Unpack[Overrides]) -> Any: ...
    @overload
    def failure_rate(self, t: float, **overrides: Unpack[Overrides]) -> float | _MaybeNone:
        """The hazard of the first failure: the density of its time, over R(t)."""
    @overload
    def failure_rate(self, t: _List, **overrides: Unpack[Overrides]) -> _Values | _MaybeNone: ...
    @overload
    def failure_rate(self, t: ArrayLike, **overrides: Unpack[Overrides]) -> Any: ...
    @overload
    def expected_failures(self, t: float, **overrides: Unpack[Overrides]) -> float:
        """The mean number of failures in [0, t]."""
    @overload
    def expected_failures(self, t: _List, **overrides: Unpack[Overrides]) -> _Values: ...
    @overload
    def expected_failures(self, t: ArrayLike, **overrides: Unpack[Overrides]) -> Any: ...
    @overload
    def rocof(self, t: float, **overrides: Unpack[Overrides]) -> float:
        """The rate of occurrence of failures: the derivative of `expected_failures`."""
    @overload
    def rocof(self, t: _List, **overrides: Unpack[Overrides]) -> _Values: ...
    @overload
    def rocof(self, t: ArrayLike, **overrides: Unpack[Overrides]) -> Any: ...
    @overload
    def state_probability(self, state: State, t: float, **overrides: Unpack[Overrides]) -> float:
        """P(in this state at t)."""
    @overload
    def state_probability(self, state: State, t: _List, **overrides: Unpack[Overrides]) -> _Values: ...
    @overload
    def state_probability(self, state: State, t: ArrayLike, **overrides: Unpack[Overrides]) -> Any: ...
    @overload
    def time_in_state(self, state: State, t: float, **overrides: Unpack[Overrides]) -> float:
        """The mean time spent in this state during [0, t]."""
    @overload
    def time_in_state(self, state: State, t: _List, **overrides: Unpack[Overrides]) -> _Values: ...
    @overload
    def time_in_state(self, state: State, t: ArrayLike, **overrides: Unpack[Overrides]) -> Any: ...
    @overload
    def maintainability(self, t: float, **overrides: Unpack[Overrides]) -> float | _MaybeNone:
        """P(up at some time in [0, t]). It needs a down `initial`."""
    @overload
    def maintainability(self, t: _List, **overrides: Unpack[Overrides]) -> _Values | _MaybeNone: ...
    @overload
    def maintainability(self, t: ArrayLike, **overrides: Unpack[Overrides]) -> Any: ...
    @overload
    def mean_residual_life(self, t: float, **overrides: Unpack[Overrides]) -> float | _MaybeNone:
        """The mean time from t to the first failure, given that there was none by t."""
    @overload
    def mean_residual_life(self, t: _List, **overrides: Unpack[Overrides]) -> _Values | _MaybeNone: ...
    @overload
    def mean_residual_life(self, t: ArrayLike, **overrides: Unpack[Overrides]) -> Any: ...
    @overload
    def residual_reliability(self, t: float, s: float, **overrides: Unpack[Overrides]) -> float | _MaybeNone:
        """R(t + s) / R(t)."""
    @overload
    def residual_reliability(self, t: _List, s: ArrayLike, **overrides: Unpack[Overrides]) -> _Values | _MaybeNone: ...
    @overload
    def residual_reliability(self, t: ArrayLike, s: _List, **overrides: Unpack[Overrides]) -> _Values | _MaybeNone: ...
    @overload
    def residual_reliability(self, t: ArrayLike, s: ArrayLike, **overrides: Unpack[Overrides]) -> Any: ...
    @overload
    def interval_reliability(self, t: float, s: float, **overrides: Unpack[Overrides]) -> float:
        """P(up throughout [t, t + s]), whatever happened before t."""
    @overload
    def interval_reliability(self, t: _List, s: ArrayLike, **overrides: Unpack[Overrides]) -> _Values: ...
    @overload
    def interval_reliability(self, t: ArrayLike, s: _List, **overrides: Unpack[Overrides]) -> _Values: ...
    @overload
    def interval_reliability(self, t: ArrayLike, s: ArrayLike, **overrides: Unpack[Overrides]) -> Any: ...
    @overload
    def reward(self, reward: str, t: float, discount: float = 0.0, until_failure: bool = False, **overrides: Unpack[Overrides]) -> float | _MaybeNone:
        """The mean of all rates and lump sums in [0, t], each times exp(−discount × its time). t may be `inf`."""
    @overload
    def reward(self, reward: str, t: _List, discount: float = 0.0, until_failure: bool = False, **overrides: Unpack[Overrides]) -> _Values | _MaybeNone: ...
    @overload
    def reward(self, reward: str, t: ArrayLike, discount: float = 0.0, until_failure: bool = False, **overrides: Unpack[Overrides]) -> Any: ...
    def steady_availability(self, **overrides: Unpack[Overrides]) -> float:
        """The long-run share of the time that is spent up."""
    def steady_unavailability(self, **overrides: Unpack[Overrides]) -> float:
        """The long-run share of the time that is spent down."""
    def steady_probability(self, state: State, **overrides: Unpack[Overrides]) -> float:
        """The long-run share of the time that is spent in this state."""
    def absorption_probability(self, state: State, **overrides: Unpack[Overrides]) -> float:
        """P(this state is ever reached)."""
    def steady_rocof(self, **overrides: Unpack[Overrides]) -> float:
        """The long-run number of failures per unit time."""
    def mttf(self, **overrides: Unpack[Overrides]) -> float:
        """The mean time to the first failure."""
    def mttr(self, **overrides: Unpack[Overrides]) -> float | _MaybeNone:
        """The mean time until the system is first up. It needs a down `initial`."""
    def mut(self, **overrides: Unpack[Overrides]) -> float | _MaybeNone:
        """The mean up time: `steady_availability` over `steady_rocof`."""
    def mdt(self, **overrides: Unpack[Overrides]) -> float | _MaybeNone:
        """The mean down time: `steady_unavailability` over `steady_rocof`."""
    def mtbf(self, **overrides: Unpack[Overrides]) -> float | _MaybeNone:
        """The mean time between failures: 1 / `steady_rocof`, which is `mut` + `mdt`."""
    @overload
    def limiting_interval_reliability(self, s: float, **overrides: Unpack[Overrides]) -> float:
        """The long-run time average of P(up throughout [t, t + s])."""
    @overload
    def limiting_interval_reliability(self, s: _List, **overrides: Unpack[Overrides]) -> _Values: ...
    @overload
    def limiting_interval_reliability(self, s: ArrayLike, **overrides: Unpack[Overrides]) -> Any: ...
    def steady_reward(self, reward: str, **overrides: Unpack[Overrides]) -> float:
        """The long-run reward per unit time."""
    @overload
    def importance(self, component: str, kind: str, t: float | None = None, **overrides: Unpack[Overrides]) -> float | _MaybeNone:
        """How much a unit matters to the unavailability, at t or else in the long run."""
    @overload
    def importance(self, component: str, kind: str, t: _List | None = None, **overrides: Unpack[Overrides]) -> _Values | _MaybeNone: ...
    @overload
    def importance(self, component: str, kind: str, t: ArrayLike | None = None, **overrides: Unpack[Overrides]) -> Any: ...
    @overload
    def mean_output(self, t: float, **overrides: Unpack[Overrides]) -> float:
        """The mean of the system's `output` at t."""
    @overload
    def mean_output(self, t: _List, **overrides: Unpack[Overrides]) -> _Values: ...
    @overload
    def mean_output(self, t: ArrayLike, **overrides: Unpack[Overrides]) -> Any: ...
    def steady_output(self, **overrides: Unpack[Overrides]) -> float:
        """The long-run average of the system's `output`."""
