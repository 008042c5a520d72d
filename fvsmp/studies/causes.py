"""What the downtime, the failures and a reward are made of. Each part is solved as a reward of its own."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from fvsmp.estimate import Estimate
from fvsmp.model.model import Model
from fvsmp.model.plant.component import Component
from fvsmp.model.plant.system import System
from fvsmp.model.transition import Reward

_MOST_PARTS = 24
"""Each takes a solve. More are added up by their kind, or not told apart."""
_UPKEEP = {"repair_cost": "repairs", "service_cost": "services", "test_cost": "tests"}

RateOf = Callable[[Model | System, str], Estimate | None]
"""The average rate at which a subject earns the reward of this name."""


class Contribution(NamedTuple):
    """Its `rate` is per unit time, and its `share` is of the sum of the sizes of all."""

    name: str
    rate: Estimate
    share: float


def of_downtime(model: Model | System | None, whole: Estimate | None, rate_of: RateOf) -> list[Contribution]:
    """By the down states of a model. A system has its ranking instead."""
    if not isinstance(model, Model) or len(model.down) > _MOST_PARTS:
        return []
    return _of_parts(model, {state: Reward({state: 1}) for state in model.down}, whole, rate_of)


def of_failures(model: Model | System | None, whole: Estimate | None, rate_of: RateOf) -> list[Contribution]:
    """By the jumps of a model from up to down."""
    if not isinstance(model, Model) or len(model.down) > _MOST_PARTS:
        return []
    down = set(model.down)
    jumps = ((own.source, target) for own in model.transitions for target in own.targets)
    failing = dict.fromkeys(
        (source, target) for source, target in jumps if target in down and source not in down
    )
    if len(failing) > _MOST_PARTS:
        return []
    return _of_parts(
        model, {" → ".join(jump): Reward(transitions={jump: 1}) for jump in failing}, whole, rate_of
    )


def of_reward(
    model: Model | System | None, name: str, whole: Estimate, rate_of: RateOf
) -> list[Contribution]:
    if model is None:
        return []
    if isinstance(model, System):
        return _ranked({label: (own, name) for label, own in _cost_items(model)}, whole, rate_of)
    reward = model.rewards[name]
    parts = {f"time in {state}": Reward({state: rate}) for state, rate in reward.states.items() if rate}
    for jump, value in reward.transitions.items():
        parts |= {f"jumps {' → '.join(jump)}": Reward(transitions={jump: value})} if value else {}
    if len(parts) > _MOST_PARTS:
        parts = {"time in states": Reward(reward.states), "jumps": Reward(transitions=reward.transitions)}
    return _of_parts(model, parts, whole, rate_of)


def _of_parts(
    model: Model, parts: Mapping[str, Reward], whole: Estimate | None, rate_of: RateOf
) -> list[Contribution]:
    earning = model._with_rewards(parts)
    return _ranked({label: (earning, label) for label in parts}, whole, rate_of)


def _cost_items(system: System) -> Iterator[tuple[str, System]]:
    """The same system, with one cost each."""
    paid = [(name, key) for name, own in system.components.items() for key in _UPKEEP if getattr(own, key)]
    items = {f"{_UPKEEP[key]} of {name}": [(name, key)] for name, key in paid}
    if len(items) > _MOST_PARTS:
        items = {kind: [pair for pair in paid if pair[1] == key] for key, kind in _UPKEEP.items()}

    def paying(kept: list[tuple[str, str]], downtime_cost: float | None) -> System:
        components = {
            name: Component(**{k: x for k, x in own.given.items() if k not in _UPKEEP or (name, k) in kept})
            for name, own in system.components.items()
        }
        arguments: dict[str, Any] = system._arguments() | {"downtime_cost": downtime_cost}
        return System(components, **arguments)

    if system.downtime_cost:
        yield "downtime", paying([], system.downtime_cost)
    yield from ((label, paying(kept, None)) for label, kept in items.items() if kept)


def _ranked(
    parts: Mapping[str, tuple[Model | System, str]], whole: Estimate | None, rate_of: RateOf
) -> list[Contribution]:
    """None are told if any part is not known."""
    if whole is None or not whole.value:
        return []
    rates = {}
    for label, (subject, reward) in parts.items():
        rate = whole if len(parts) == 1 else rate_of(subject, reward)
        if rate is None or rate.value is None or not math.isfinite(rate.value):
            return []
        rates[label] = rate
    size = sum(abs(rate.value) for rate in rates.values())
    found = [Contribution(label, rate, abs(rate.value) / size) for label, rate in rates.items() if rate.value]
    return sorted(found, key=lambda cause: -cause.share)
