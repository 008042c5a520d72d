"""fvsmp: a finite-volume solver for semi-Markov reliability models."""

from importlib import import_module
from typing import TYPE_CHECKING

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

if TYPE_CHECKING:
    from fvsmp.case import Case, Measure
    from fvsmp.crosscheck import simulate
    from fvsmp.files.cases import load_case
    from fvsmp.files.results import load_result, save_result
    from fvsmp.files.writer import save_case
    from fvsmp.solution import Solution, solve
    from fvsmp.studies.batch import run_batch
    from fvsmp.studies.convergence import converge
    from fvsmp.studies.sweeps import sweep

_LAZY = {
    "Case": "case",
    "Measure": "case",
    "Solution": "solution",
    "converge": "studies.convergence",
    "load_case": "files.cases",
    "load_result": "files.results",
    "run_batch": "studies.batch",
    "save_case": "files.writer",
    "save_result": "files.results",
    "solve": "solution",
    "simulate": "crosscheck",
    "sweep": "studies.sweeps",
}
"""Names whose modules are imported at first use."""

__all__ = [
    "AccuracyWarning",
    "Case",
    "Continuum",
    "Estimate",
    "InputError",
    "Law",
    "Measure",
    "Model",
    "Reward",
    "Solution",
    "Transition",
    "__version__",
    "converge",
    "discrete_weibull",
    "empirical",
    "erlang",
    "exponential",
    "fixed",
    "gamma",
    "geometric",
    "geometric_process",
    "given_previous",
    "load_case",
    "load_result",
    "lognormal",
    "markov_chain",
    "mixture",
    "phase_type",
    "piecewise_hazard",
    "pmf",
    "run_batch",
    "save_case",
    "save_result",
    "scaled",
    "shifted",
    "simulate",
    "solve",
    "sweep",
    "uniform",
    "weibull",
]


def __getattr__(name: str) -> object:
    if name not in _LAZY:
        raise AttributeError(f"module 'fvsmp' has no attribute {name!r}")
    return getattr(import_module(f"fvsmp.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return __all__
