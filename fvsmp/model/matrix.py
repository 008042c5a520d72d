"""A Markov chain that is held as arrays. A large one would spend far longer on objects than on its solve."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from fvsmp import limits
from fvsmp.model.graph import Rates
from fvsmp.model.model import Model, number_states
from fvsmp.model.transition import Reward, Transition


class MatrixModel(Model):
    """The model that `markov_chain` gives. Its transitions are made when they are asked for."""

    def __init__(
        self,
        names: Sequence[str],
        rates: Rates,
        initial: Any,
        down: Iterable[Any] | None,
        up: Iterable[Any] | None,
        rewards: Mapping[str, Reward] | None,
    ) -> None:
        vars(self).update(_rates=rates, states=tuple(names))
        in_range = (rates.rates >= limits.SHORTEST_TIME) & (rates.rates <= limits.LONGEST_TIME)
        for k in np.flatnonzero(~in_range):  # making the transition words the refusal
            self._transition(rates.sources[k], rates.targets[k], float(rates.rates[k]))
        self._assemble(number_states((), names), rates, initial, 0.0, down, up, rewards, "continuous", True)

    def _transition(self, source: int, target: int, rate: float) -> Transition:
        return Transition(self.states[source], self.states[target], rate=rate)

    @cached_property
    def transitions(self) -> tuple[Transition, ...]:  # type: ignore[override]
        rates = vars(self)["_rates"]
        return tuple(
            map(self._transition, rates.sources.tolist(), rates.targets.tolist(), rates.rates.tolist())
        )
