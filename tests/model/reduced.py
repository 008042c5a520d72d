"""Values of a model with named clocks from the engine for one age alone."""

import pytest

from fvsmp.analyses.one_age import OneAgeAnalysis
from fvsmp.measures.questions import question
from fvsmp.model.one_age import with_one_age
from fvsmp.settings import Settings


def value(model, name, **args):
    graph = with_one_age(model)
    assert graph is not None and not graph.named
    assert not any(clock.name or clock.speed != 1 for own in graph.clocks for clock in own)
    estimate = OneAgeAnalysis(model, Settings(), graph).estimate(question(model, name, args), True)
    assert estimate.converged
    return estimate.value


def near(expected):
    return pytest.approx(expected, rel=1e-6, abs=0)
