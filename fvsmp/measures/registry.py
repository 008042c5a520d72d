"""The table of measures, and the decorator that enters one."""

import inspect
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from fvsmp.approximation import Approximation
from fvsmp.piecewise import Indices
from fvsmp.solver.core import Process
from fvsmp.solver.spells.network import Query

Function = TypeVar("Function", bound=Callable[..., Approximation])


class Spec(NamedTuple):
    """A measure's function and arguments, and what kind of number it is."""

    function: Callable[..., Approximation]
    required: tuple[str, ...]
    optional: tuple[str, ...]
    probability: bool
    signed: bool
    on_grid: bool
    """Whether a fixed grid applies to it. Otherwise it is always solved to the tolerance."""


MEASURES: dict[str, Spec] = {}


def measure(
    *, probability: bool = False, signed: bool = False, on_grid: bool = False
) -> Callable[[Function], Function]:
    """Enter a function under its name. Its parameters after the process are the measure's arguments."""

    def enter(function: Function) -> Function:
        _, *parameters = inspect.signature(function).parameters.values()
        required = tuple(p.name for p in parameters if p.default is p.empty)
        optional = tuple(p.name for p in parameters if p.default is not p.empty)
        MEASURES[function.__name__] = Spec(function, required, optional, probability, signed, on_grid)
        return function

    return enter


def failures(process: Process) -> Query:
    """The jumps from an up state to a down state."""
    down = process.graph.down

    def jumps(sources: Indices, targets: Indices) -> np.ndarray:
        return ~down[sources] & down[targets]

    return Query(jumps=jumps)
