"""What each kind of random model draws: a design, its reference, and the times to ask about."""

from collections.abc import Callable
from typing import NamedTuple

from verification.design import Design
from verification.draws import Dice
from verification.integrals import Effort
from verification.process import Process


class Trial(NamedTuple):
    design: Design
    reference: Callable[[Design, Effort], Process]
    times: list[float]


def some_times(dice: Dice, low: float, high: float, count: int = 3) -> list[float]:
    """They have more digits than any delay, so that none falls on a kink by accident."""
    return sorted(dice.between(low, high, digits=7) for _ in range(count))
