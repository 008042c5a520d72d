"""fvsmp: a finite-volume solver for semi-Markov reliability models."""

from importlib import import_module
from typing import TYPE_CHECKING

from fvsmp.errors import AccuracyWarning, InputError
from fvsmp.version import __version__

if TYPE_CHECKING:
    from fvsmp.case import Case, Measure
    from fvsmp.crosscheck import simulate
    from fvsmp.estimate import Estimate
    from fvsmp.files.cases import load_case
    from fvsmp.files.results import load_result, save_result
    from fvsmp.files.writer import save_case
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
    from fvsmp.solution import Solution, solve
    from fvsmp.studies.batch import run_batch
    from fvsmp.studies.convergence import converge
    from fvsmp.studies.sweeps import sweep

_HOMES = {
    "case": "Case Measure",
    "crosscheck": "simulate",
    "estimate": "Estimate",
    "files.cases": "load_case",
    "files.results": "load_result save_result",
    "files.writer": "save_case",
    "laws.atomic": "discrete_weibull empirical fixed geometric pmf",
    "laws.base": "Law",
    "laws.composite": "mixture scaled shifted",
    "laws.hazard": "piecewise_hazard",
    "laws.parametric": "erlang exponential gamma lognormal uniform weibull",
    "laws.phases": "phase_type",
    "model.builders": "geometric_process markov_chain",
    "model.continuum": "Continuum",
    "model.model": "Model",
    "model.transition": "Reward Transition given_previous",
    "solution": "Solution solve",
    "studies.batch": "run_batch",
    "studies.convergence": "converge",
    "studies.sweeps": "sweep",
}
"""Modules are imported at the first use of a name, so that the command is ready for Ctrl-C at once."""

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
    for module, names in _HOMES.items():
        if name in names.split():
            globals()[name] = found = getattr(import_module(f"fvsmp.{module}"), name)
            return found
    raise AttributeError(f"module 'fvsmp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
