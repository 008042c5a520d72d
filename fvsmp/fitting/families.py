"""The laws that can be fitted, each as a function of unbounded numbers θ.

A positive parameter is exp(θ). Times are measured in a unit taken from the data, so that a search
is the same in any of the user's units, and θ is near 0.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from fvsmp import laws
from fvsmp.errors import InputError, unknown
from fvsmp.fitting.first_forms import MU, P, Q, StatedParameter, positive, signed
from fvsmp.laws import Law
from fvsmp.laws.further import Gompertz, Loglogistic, Normal
from fvsmp.laws.parametric import Exponential, Gamma, Lognormal, Uniform, Weibull

EXPONENTIAL_SPREAD = math.pi / math.sqrt(6)
"""The deviation of the logarithm of an exponential time."""
_LOGISTIC_SPREAD = math.pi / math.sqrt(3)
_LOG_2 = math.log(2)


class LawArgument(NamedTuple):
    """An argument of a law, which grows with this `power` of the unit of time."""

    name: str
    power: int = 0
    is_signed: bool = False

    def value(self, theta: float, unit: float = 1.0) -> float:
        return (theta if self.is_signed else math.exp(theta)) * unit**self.power


@dataclass(frozen=True)
class LawFamily:
    """`build` takes the arguments by name, and checks none.

    `guess` gives θ for a law of about this median, and this deviation of log X. The arguments in `held`
    are no smooth functions of the data, so they are found apart from θ and have no standard error.

    `stated` and `written` give the law's own parameters, and its formula, where those are not the arguments.
    """

    name: str
    free: tuple[LawArgument, ...]
    build: Callable[..., Law] = field(compare=False)
    guess: Callable[[float, float], Sequence[float]] = field(compare=False)
    held: tuple[tuple[LawArgument, float], ...] = ()
    stated: tuple[StatedParameter, ...] = field(default=(), compare=False)
    written: str = ""

    def arguments(self, theta: Iterable[float], unit: float = 1.0) -> dict[str, float]:
        held = {own.name: value * unit**own.power for own, value in self.held}
        return held | {own.name: own.value(x, unit) for own, x in zip(self.free, theta, strict=True)}

    def law(self, theta: Iterable[float]) -> Law:
        return self.build(**self.arguments(theta))

    @property
    def first_form(self) -> tuple[StatedParameter, ...]:
        return self.stated or tuple((signed if own.is_signed else positive)(own.name) for own in self.free)

    def parameters(self, theta: Iterable[float], unit: float) -> dict[str, float]:
        """What the law's own function takes."""
        arguments = self.arguments(theta, unit)
        held = {own.name: arguments[own.name] for own, _ in self.held}
        return held | {own.name: own.value(own.eta(arguments)) for own in self.first_form}

    def formula(self, names: Mapping[str, str]) -> str:
        """The law in a case whose parameters have these `names`."""
        plain = ", ".join(f"{key}={name}" for key, name in names.items())
        return f"{self.name}({self.written.format(**names) or plain})"

    def holding(self, *values: float) -> "LawFamily":
        return replace(self, held=tuple((own, x) for (own, _), x in zip(self.held, values, strict=True)))


def _guess_weibull(median: float, spread: float) -> tuple[float, float]:
    shape = EXPONENTIAL_SPREAD / spread
    return math.log(shape), math.log(median) - math.log(_LOG_2) / shape


def _guess_gamma(median: float, spread: float) -> tuple[float, float]:
    """The variance of log X is about 1/shape + 1/shape², and its mean log(shape · scale) − 1/(2 shape)."""
    shape = (1 + math.sqrt(1 + 4 * spread**2)) / (2 * spread**2)
    return math.log(shape), math.log(median / shape) + 0.5 / shape


def _guess_gompertz(median: float, spread: float) -> tuple[float, float]:
    """At its median, a Weibull law's hazard grows at the relative rate (shape − 1) / median."""
    growth = min(max(EXPONENTIAL_SPREAD / spread - 1, 0.01), 200)
    return math.log(_LOG_2 * growth / median / math.expm1(growth)), growth / median


_SHAPE, _SCALE, _RATE = LawArgument("shape"), LawArgument("scale", 1), LawArgument("rate", -1)
_EXPONENTIAL = LawFamily("exponential", (_RATE,), Exponential, lambda median, _: [math.log(_LOG_2 / median)])
_WEIBULL = LawFamily("weibull", (_SHAPE, _SCALE), Weibull, _guess_weibull)
_DISCRETE = (
    replace(_EXPONENTIAL, name="geometric", stated=(P,), written="p=1 - exp(-{rate})"),
    replace(
        _WEIBULL,
        name="discrete_weibull",
        stated=(Q, positive("shape")),
        written="q=exp(-({scale} ** -{shape})), shape={shape}",
    ),
)
"""Each is a continuous law, rounded up to whole steps."""
_CONTINUOUS = (
    _EXPONENTIAL,
    _WEIBULL,
    LawFamily("gamma", (_SHAPE, _SCALE), Gamma, _guess_gamma),
    LawFamily(
        "lognormal",
        (LawArgument("median", 1), LawArgument("sigma")),
        lambda median, sigma: Lognormal(math.log(median), sigma),
        lambda median, spread: (math.log(median), math.log(spread)),
        stated=(MU, positive("sigma")),
    ),
    LawFamily(
        "loglogistic",
        (_SHAPE, _SCALE),
        Loglogistic,
        lambda median, spread: (math.log(_LOGISTIC_SPREAD / spread), math.log(median)),
    ),
    LawFamily(
        "normal",
        (LawArgument("mean", 1), LawArgument("sd", 1)),
        lambda mean, sd: Normal(mean, sd),
        lambda median, spread: (math.log(median), math.log(median * spread)),
    ),
    LawFamily("gompertz", (_RATE, LawArgument("growth", -1, is_signed=True)), Gompertz, _guess_gompertz),
    LawFamily(
        "erlang",
        (_RATE,),
        lambda stages, rate: Gamma(stages, 1 / rate),
        lambda median, spread: [-_guess_gamma(median, spread)[1]],
        held=((LawArgument("stages"), 1),),
    ),
    LawFamily(
        "uniform",
        (),
        Uniform,
        lambda median, spread: (),
        held=((LawArgument("low", 1), 0.0), (LawArgument("high", 1), 1.0)),
    ),
)
FAMILIES: Mapping[str, LawFamily] = {family.name: family for family in (*_CONTINUOUS, *_DISCRETE)}
DISCRETE = frozenset(family.name for family in _DISCRETE)
USUAL = tuple(family.name for family in _CONTINUOUS if not family.held)
"""Those that are compared if none is named."""


def family_names(given: str | Iterable[str] | None) -> tuple[str, ...]:
    """The laws that the user names, each once. They may be none."""
    if given is not None and not isinstance(given, Iterable):
        raise InputError(f'law must be a name such as "weibull", or a list of names; got {given!r:.60}')
    words = [given] if isinstance(given, str) else given or ()
    names = [part.strip().lower().replace("-", "") for word in words for part in str(word).split(",")]
    for name in names:
        if name in laws.BY_NAME and name not in FAMILIES:
            raise InputError(f'the law "{name}" cannot be fitted. Choose from: {", ".join(FAMILIES)}')
        if name not in FAMILIES:
            raise unknown("law", name, FAMILIES)
    if DISCRETE & set(names) and set(names) - DISCRETE:
        raise InputError("laws of discrete and of continuous time cannot be compared; name one kind")
    return tuple(dict.fromkeys(names))
