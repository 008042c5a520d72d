"""A subject being solved. This is where each kind of subject is given its engine."""

from functools import singledispatch

from fvsmp.analyses.base import Analysis
from fvsmp.analyses.one_age import OneAgeAnalysis
from fvsmp.model.model import Model
from fvsmp.model.plant.system import System
from fvsmp.model.subject import Subject
from fvsmp.settings import Settings


@singledispatch
def analyse(subject: Subject, settings: Settings) -> Analysis:
    """The analysis that suits a subject. A new kind registers its own, as `Model` does below."""
    raise NotImplementedError(f"no analysis is registered for {type(subject).__name__}")


@analyse.register
def _of_model(model: Model, settings: Settings) -> Analysis:
    if not model.clocks:
        return OneAgeAnalysis(model, settings)
    from fvsmp.analyses.clocks import ClockAnalysis  # which a model with one age need not wait for

    return ClockAnalysis(model, settings)


@analyse.register
def _of_system(system: System, settings: Settings) -> Analysis:
    from fvsmp.systems.analysis import SystemAnalysis  # which analyses its parts in turn

    return SystemAnalysis(system, settings)
