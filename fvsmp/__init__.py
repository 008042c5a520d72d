"""fvsmp: a finite-volume solver for semi-Markov reliability models."""

from fvsmp.errors import AccuracyWarning, InputError
from fvsmp.estimate import Estimate
from fvsmp.laws.atomic import discrete_weibull, empirical, fixed, geometric, pmf
from fvsmp.laws.base import Law
from fvsmp.laws.composite import mixture, scaled, shifted
from fvsmp.laws.hazard import piecewise_hazard
from fvsmp.laws.parametric import erlang, exponential, gamma, lognormal, uniform, weibull
from fvsmp.laws.phases import phase_type
from fvsmp.model.builders import geometric_process, markov_chain
from fvsmp.model.continuum import Continuum
from fvsmp.model.model import Model
from fvsmp.model.transition import Reward, Transition, given_previous
from fvsmp.version import __version__

__all__ = [
    "AccuracyWarning",
    "Continuum",
    "Estimate",
    "InputError",
    "Law",
    "Model",
    "Reward",
    "Transition",
    "__version__",
    "discrete_weibull",
    "empirical",
    "erlang",
    "exponential",
    "fixed",
    "gamma",
    "geometric",
    "geometric_process",
    "given_previous",
    "lognormal",
    "markov_chain",
    "mixture",
    "phase_type",
    "piecewise_hazard",
    "pmf",
    "scaled",
    "shifted",
    "uniform",
    "weibull",
]
