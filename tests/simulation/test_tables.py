import numpy as np
import pytest
from scipy import stats

import fvsmp as fv
from fvsmp.laws.foreign import as_law
from fvsmp.laws.hazard import HazardFunction
from fvsmp.model.graph import Clock
from fvsmp.simulation import tables

LAWS = [
    fv.gamma(0.2, 1e-6),
    fv.gamma(75, mean=150),
    fv.lognormal(mean=1e6, cv=3),
    fv.uniform(5, 6),
    fv.shifted(fv.weibull(0.5, 2), 3),
    fv.phase_type([1, 0], [[-1000, 1000], [0, -0.01]]),
    fv.piecewise_hazard([1, 1.001, 4], [0, 500, 0, 1]),
    fv.mixture([fv.fixed(0), fv.fixed(2), fv.exponential(1)], [0.2, 0.3, 0.5]),
    fv.empirical([0, 1, 1, 7]),
    HazardFunction(lambda age: 1 + np.sin(5 * age)),
    as_law(stats.lomax(1.5)),
    fv.geometric(1e-7),
    fv.scaled(fv.discrete_weibull(0.3, 0.5), 2),
    fv.pmf([0, 0.5, 0, 0.5]),
]


@pytest.mark.parametrize("law", LAWS, ids=lambda law: repr(law)[:30])
def test_a_line_inverts_the_cumulative_hazard(law):
    lattice = law.on_lattice
    last = tables.reach([Clock(law, (0,), (1.0,))], 0.0)
    ages, hazards = tables.hazard_line(law, last, [0.0], lattice)
    levels = np.geomspace(1e-5, 15, 3000)
    drawn = np.interp(levels, hazards, ages)
    drawn = np.floor(drawn) + 1 if lattice else drawn
    assert (law.cumulative_hazard(drawn * (1 + 1e-11)) >= levels * (1 - 2e-5)).all()
    assert (law.cumulative_hazard(drawn * (1 - 1e-11) - 1e-300) <= levels * (1 + 2e-5)).all()


def test_a_formula_is_not_evaluated_at_ages_that_are_never_reached():
    clocks = [Clock(HazardFunction(lambda age: 1 - age / 6), (0,), (1.0,)), Clock(fv.fixed(5), (0,), (1.0,))]
    last = tables.reach(clocks, 0.0)
    assert last == 5
    assert tables.hazard_line(clocks[0].law, last, [0.0], False)[1][-1] == pytest.approx(5 - 25 / 12)


def test_branch_probabilities_are_tabulated_only_where_the_clock_fires():
    transition = fv.Transition(
        "a", {"b": lambda x: (x - 5) ** 2, "c": lambda x: 1 - (x - 5) ** 2}, fv.uniform(5, 6)
    )
    ages, shares = tables.share_line(Clock(transition.law, (0, 1), transition.shares_at), 6, False)
    between = np.linspace(5, 6, 777)
    assert np.interp(between, ages, shares[:, 0]) == pytest.approx((between - 5) ** 2, abs=3e-6)
