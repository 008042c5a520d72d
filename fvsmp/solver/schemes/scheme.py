"""What every scheme gives."""

from typing import NamedTuple

from fvsmp.approximation import Approximation


class Answer(NamedTuple):
    """Values [output, time], and how much of their error deeper tables would cure."""

    result: Approximation
    lost: float = 0.0
    """The most that the tables' losses can have done to a value."""
    excess: float = 0.0
    """That part of the error, in units of what it may be. Above 1, the tables should go deeper."""
