"""The two schemes on fixed grids. Their orders are tested with the convergence studies."""

import numpy as np
import pytest

import fvsmp as fv
from fvsmp import Transition as T


def alternating(up, down):
    return fv.Model([T("up", "down", up), T("down", "up", down)], "up", ["down"])


SLOW = alternating(fv.weibull(3, 1120), fv.weibull(3.5, 667))
QUICK = alternating(fv.weibull(3, mean=1000), fv.weibull(3.5, mean=6))
STIFF = alternating(fv.weibull(2, mean=886), fv.weibull(1.5, mean=0.903))
BRANCHING = fv.Model(
    [
        T("a", {"a": 0.2, "b": 0.8}, fv.weibull(0.6, 300)),
        T("a", "c", fv.fixed(700)),
        T("b", "c", fv.lognormal(mean=2, cv=1)),
        T("b", "dead", rate=0.01),
        T("c", "a", rate=0.05),
    ],
    {"a": 0.5, "c": 0.5},
    ["b"],
)


@pytest.mark.parametrize(
    ("model", "horizon", "steps", "printed"),
    [
        (SLOW, 10_000, 2000, 0.62444),
        (SLOW, 10_000, 10_000, 0.62461),
        (QUICK, 10_000, 2000, 0.99259),
        (QUICK, 10_000, 10_000, 0.99375),
        (QUICK, 10_000, 60_000, 0.99399),
        (STIFF, 3000, 2000, 0.99775),
        (STIFF, 3000, 10_000, 0.99880),
        (STIFF, 3000, 60_000, 0.99896),
        (STIFF, 3000, 120_000, 0.99897),
    ],
)
def test_upwind_gives_the_tables_of_cocozza_thivent_and_eymard(model, horizon, steps, printed):
    assert round(fv.solve(model, horizon, scheme="upwind", steps=steps).availability(horizon), 5) == printed


def test_upwind_is_the_scheme_of_the_paper_cell_by_cell():
    steps, step = 300, 10.0
    hazards = np.array([t.law.hazard(step * np.arange(1, steps + 2)) for t in SLOW.transitions])
    cells, expected = np.eye(2, 1) * np.eye(1, steps + 1), []
    for _ in range(steps):
        kept = cells / (1 + step * hazards)
        cells = np.column_stack(((cells - kept).sum(axis=1)[::-1], kept[:, :-1]))
        expected.append(cells[0].sum())
    solution = fv.solve(SLOW, steps * step, scheme="upwind", steps=steps)
    assert solution.availability(step * np.arange(1, steps + 1)) == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize("model", [STIFF, BRANCHING])
@pytest.mark.parametrize("grid", [{"degree": 0}, {"degree": 3}, {"degree": 7}, {"scheme": "upwind"}])
def test_mass_is_conserved_on_the_grid(model, grid):
    solution = fv.solve(model, 3000, steps=60, **grid)
    mass = sum(solution.state_probability(state, np.linspace(0, 3000, 61)) for state in model.states)
    assert np.abs(mass - 1).max() < 1e-12


@pytest.mark.parametrize("model", [STIFF, BRANCHING, alternating(fv.gamma(400, mean=900), fv.fixed(77))])
@pytest.mark.parametrize("steps", [3, 40])
def test_degree_0_is_never_negative_before_any_clipping(model, steps):
    arrays = fv.solve(model, 3000, steps=steps, degree=0).history().to_arrays()
    assert arrays["moment"].max() > 0.01
    assert arrays["moment"].min() > -1e-16


def test_a_fixed_grid_reports_its_true_error():
    estimate = fv.solve(STIFF, 3000, scheme="upwind", steps=2000).estimate("unavailability", 3000)
    exact = fv.solve(STIFF, tolerance=1e-10).unavailability(3000)
    assert estimate.error == pytest.approx(abs(estimate.value - exact), rel=1e-3)
    assert not estimate.converged


def test_the_cells_do_not_depend_on_the_shortest_sojourn():
    models = [alternating(fv.weibull(2, mean=886), fv.weibull(1.5, mean=mean)) for mean in (1e-2, 1e-9)]
    slow, fast = (len(fv.solve(model, 3000).history().grid) for model in models)
    assert fast <= slow + 4 < 80
