"""The order of each scheme and degree, against closed forms."""

import numpy as np
import pytest
from scipy.linalg import expm

import fvsmp as fv

TIMES = [2.0, 4.0, 6.0, 8.0]


def alternating(up, down):
    return fv.Model([fv.Transition("up", "down", up), fv.Transition("down", "up", down)], "up", ["down"])


def markov():
    exact = [0.25 * -np.expm1(-1.6 * t) for t in TIMES]
    return alternating(fv.exponential(rate=0.4), fv.exponential(rate=1.2)), exact


def erlang():
    """Two stages up and two stages down make a ring of four Markov states."""
    rates = np.array([1.0, 1.0, 2.0, 2.0])
    generator = np.roll(np.diag(rates), 1, axis=1) - np.diag(rates)
    exact = [expm(generator * t)[0, 2:].sum() for t in TIMES]
    return alternating(fv.gamma(shape=2, rate=1), fv.gamma(shape=2, rate=2)), exact


def study(problem, **options):
    model, exact = problem()
    return fv.converge(model, fv.Measure("unavailability", t=TIMES), exact=exact, **options)


@pytest.mark.parametrize("problem", [markov, erlang])
@pytest.mark.parametrize(
    ("scheme", "degree", "steps", "order", "ceiling"),
    [
        ("upwind", 0, 400, 1, 1e-2),
        ("moment", 0, 64, 2, 1e-3),
        ("moment", 1, 64, 4, 1e-6),
        ("moment", 2, 32, 6, 1e-8),
        ("moment", 3, 16, 8, 1e-9),
    ],
)
def test_upwind_has_order_1_and_degree_p_has_order_2p_plus_2(problem, scheme, degree, steps, order, ceiling):
    (series,) = study(problem, schemes=[scheme], degrees=[degree], steps=[steps, 2 * steps]).series
    assert series.order == pytest.approx(order, abs=0.1)
    assert series.levels[-1].error < ceiling


def test_the_solver_is_as_good_a_reference_as_the_closed_form():
    options = {"degrees": [1], "schemes": ["moment"], "steps": [8, 24]}
    known = study(erlang, **options).series[0]
    found = fv.converge(erlang()[0], fv.Measure("unavailability", t=TIMES), **options).series[0]
    assert [level.error for level in found.levels] == pytest.approx(
        [level.error for level in known.levels], 1e-4
    )
    assert [level.step for level in found.levels] == pytest.approx([1, 1 / 3])
    assert found.order == pytest.approx(4, abs=0.3)


def test_no_order_is_claimed_from_round_off():
    (series,) = study(erlang, schemes=["moment"], degrees=[7]).series
    assert series.order is None
    assert len(series.levels) == 2


def test_only_a_measure_that_reads_the_grid_is_studied():
    promise = fv.Measure("interval_availability", t=8, alpha=0.5)
    case = fv.Case(erlang()[0], [promise])
    found = fv.converge(case, schemes=["moment"], degrees=[1], steps=[40, 80])
    assert found.measure.name == "unavailability"
    assert found.series[0].order == pytest.approx(4, abs=0.1)
    with pytest.raises(fv.InputError, match="interval_availability does not depend on the time grid"):
        fv.converge(case, promise)


def test_discrete_time_has_no_grid():
    chain = fv.Model([fv.Transition("up", "down", fv.geometric(0.1))], "up", ["down"], time="discrete")
    with pytest.raises(fv.InputError, match="no grid to refine"):
        fv.converge(chain)
