"""What a measure is. The methods of a solution, the command, the plots and the docs all read it from here."""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

from fvsmp.approximation import Approximation
from fvsmp.measures.arguments import ARGUMENTS, Argument

Formula = TypeVar("Formula", bound=Callable[..., Approximation])

_EXAMPLE_SETUP = """\
>>> import fvsmp as fv
>>> wear = fv.Transition("working", "repair", fv.weibull(shape=2, mean=886))
>>> mend = fv.Transition("repair", "working", fv.lognormal(mean=8, cv=0.5))
>>> cost = fv.Reward(states={"repair": 500})
>>> pump = fv.solve(fv.Model([wear, mend], "working", ["repair"], rewards={"cost": cost}))
"""
_PLANT_SETUP = """\
>>> import fvsmp as fv
>>> pump = fv.Component(fv.weibull(shape=2, mean=900), fv.lognormal(mean=100, cv=0.5), count=2, capacity=60)
>>> valve = fv.Component(rate=1e-4, repair=fv.exponential(mean=10))
>>> system = fv.System({"pump": pump, "valve": valve}, up="any(pump) and valve", output="min(sum(pump), 100)")
>>> plant = fv.solve(system)
"""


class Quantity(NamedTuple):
    """A kind of number. Its unit holds that of time to the `power` 1, 0 or −1."""

    name: str
    power: int = 0
    low: float = 0.0
    high: float = math.inf

    def unit_in(self, time_unit: str, amount: str = "") -> str:
        """`amount` is the unit of a reward or an output."""
        if self.power == 0:
            return amount
        if self.power > 0 or not time_unit:
            return time_unit
        if self == RATE:
            return f"1/{time_unit}"
        return f"{amount}/{time_unit}" if amount else f"per {time_unit}"


PROBABILITY = Quantity("probability", high=1.0)
SHARE = Quantity("share", high=1.0)
COUNT = Quantity("count")
TIME = Quantity("time", power=1)
RATE = Quantity("per time", power=-1)
RATIO = Quantity("ratio", low=-math.inf)
OUTPUT = Quantity("output")
REWARD = Quantity("reward", low=-math.inf)
REWARD_RATE = Quantity("reward per time", power=-1, low=-math.inf)


class Definition(NamedTuple):
    name: str
    function: Callable[..., Approximation]
    quantity: Quantity
    arguments: Mapping[str, Argument]
    defaults: Mapping[str, Any]
    """Those of the arguments that may be left out."""
    on_grid: bool
    conditional: bool
    check: Callable[[Mapping[str, Any]], None] | None
    needs: str
    """What only a system has, if it takes that: "components" or "output"."""
    is_traced: bool
    """Whether its values at many times cost so little that a whole curve can be traced."""

    @property
    def description(self) -> str:
        """The first paragraph of its docstring, on one line."""
        return " ".join((self.function.__doc__ or "").split("\n\n")[0].split())

    @property
    def required(self) -> list[str]:
        return [name for name in self.arguments if name not in self.defaults]

    @property
    def usage(self) -> str:
        """Its arguments, with the defaults that say something."""
        shown = {name: str(value).lower().removesuffix(".0") for name, value in self.defaults.items()}
        return ", ".join(
            f"{name} = {shown[name]}" if shown.get(name, "none") != "none" else name
            for name in self.arguments
        )


MEASURES: dict[str, Definition] = {}


def measure(
    quantity: Quantity,
    *,
    on_grid: bool = False,
    conditional: bool = False,
    check: Callable[[Mapping[str, Any]], None] | None = None,
    needs: str = "",
    solves_each_time: bool = False,
    **special: Argument,
) -> Callable[[Formula], Formula]:
    """Enter a function as the measure of its name.

    Its first parameter is an `Engine`. The others are among `ARGUMENTS`, or are given here as `special`.
    Those that may be lists arrive as flat arrays of one length. Its docstring is the description, and then
    an example on `pump`, whose setup is put before it.

    With `on_grid`, a fixed grid applies to it. A `conditional` measure has no meaning for some models.
    `check` refuses arguments that do not go together. One that `needs` a system gets a `PlantEngine`, and its
    example is on `plant`. One that `solves_each_time` by itself is drawn only at the times that were asked.
    """

    def enter(function: Formula) -> Formula:
        name, known = function.__name__, ARGUMENTS | special
        _, *parameters = inspect.signature(function).parameters.values()
        for parameter in parameters:
            if parameter.name not in known:
                raise TypeError(f'{name} takes "{parameter.name}": describe it in measures/arguments.py')
        text, prompt, example = inspect.cleandoc(function.__doc__ or "").partition(">>>")
        setup = _PLANT_SETUP if needs else _EXAMPLE_SETUP
        function.__doc__ = text + setup + prompt + example if prompt else text
        arguments = {own.name: known[own.name] for own in parameters}
        defaults = {own.name: own.default for own in parameters if own.default is not own.empty}
        is_traced = "t" in arguments and not solves_each_time
        MEASURES[name] = Definition(
            name, function, quantity, arguments, defaults, on_grid, conditional, check, needs, is_traced
        )
        return function

    return enter
