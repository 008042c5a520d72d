"""Laws of durations. `BY_NAME` holds those that a case file can name."""

from collections.abc import Callable

from fvsmp.laws.atomic import discrete_weibull, empirical, fixed, geometric, pmf
from fvsmp.laws.base import Law
from fvsmp.laws.composite import mixture, scaled, shifted
from fvsmp.laws.further import gompertz, loglogistic, normal
from fvsmp.laws.hazard import piecewise_hazard
from fvsmp.laws.parametric import erlang, exponential, gamma, lognormal, uniform, weibull
from fvsmp.laws.phases import phase_type

_FACTORIES: tuple[Callable[..., Law], ...] = (
    exponential,
    weibull,
    gamma,
    erlang,
    lognormal,
    normal,
    loglogistic,
    gompertz,
    uniform,
    fixed,
    phase_type,
    piecewise_hazard,
    empirical,
    mixture,
    scaled,
    shifted,
    geometric,
    discrete_weibull,
    pmf,
)
BY_NAME = {factory.__name__: factory for factory in _FACTORIES}
