"""What all schemes offer."""

from typing import NamedTuple, Protocol

from fvsmp.approximation import Approximation, Goal
from fvsmp.engine import Query
from fvsmp.piecewise import Array


class Answer(NamedTuple):
    """Values [output, time], and how much of their error deeper tables would cure."""

    result: Approximation
    lost: float = 0.0
    """The most that the tables' losses can have done to a value."""
    excess: float = 0.0
    """That part of the error, in units of what it may be. Above 1, the tables should go deeper."""


class Scheme(Protocol):
    """One way to solve a process, on tables of one depth and with one rate of discount."""

    def answer(self, query: Query, times: Array, goal: Goal) -> Answer:
        """The values of a query, refined towards the `goal` as far as the scheme can."""
