"""What is drawn is set against closed forms, and against the solver on a fine grid."""

import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import integrate, stats

import fvsmp as fv
from fvsmp import Transition as T
from fvsmp.plots import plot_age_map, plot_curves, plot_density, plot_measure
from fvsmp.plots.over_time import drawings

ROOT = Path(__file__).parents[2]
WEAR, MEND = fv.weibull(shape=2, mean=886), fv.lognormal(mean=8, cv=0.5)
SERVICED = fv.Model(
    [
        T("working", "repair", WEAR),
        T("working", "service", fv.fixed(500)),
        T("repair", "working", MEND),
        T("service", "working", fv.uniform(1, 3)),
    ],
    "working",
    ["repair", "service"],
    rewards={"cost": fv.Reward({"repair": 5}, {("working", "service"): 100})},
)
PLANT = fv.System(
    {
        "pump": fv.Component(WEAR, MEND, service_age=700, service=fv.fixed(0.5), count=2, capacity=50),
        "valve": fv.Component(rate=1e-5, test=730, first_test=100, repair=fv.gamma(2, mean=3)),
    },
    up="any(pump) and valve",
    output="sum(pump)",
)
STAGGERED = fv.System(
    {
        name: fv.Component(rate=1e-4, test=720, first_test=first, repair=fv.exponential(mean=8))
        for name, first in (("a", 720), ("b", 100))
    },
    up="a or b",
)


def unit(life, repair, **options):
    return fv.Model([T("up", "down", life), T("down", "up", repair)], "up", ["down"], **options)


def new_axes():
    return Figure().add_subplot()


def result_of(model, name, t, **args):
    return fv.Case(model, [fv.Measure(name, t=t, **args)], time_unit="h").run().results[name]


def drawn(model, name, t, log=False, **args):
    return plot_measure(result_of(model, name, t, **args), new_axes(), log=log).lines[0].get_xydata().T


@pytest.mark.parametrize(
    ("model", "name", "end", "args"),
    [
        (SERVICED, "unavailability", 3000, {}),
        (SERVICED, "availability", 3000, {}),
        (SERVICED, "average_availability", 3000, {}),
        (SERVICED, "state_probability", 3000, {"state": "service"}),
        (SERVICED, "reliability", 3000, {"down": ["repair"]}),
        (SERVICED, "residual_reliability", 3000, {"s": 0.5, "down": ["repair"]}),
        (SERVICED, "mean_residual_life", 3000, {"down": ["repair"]}),
        (SERVICED, "reward", 3000, {"reward": "cost"}),
        (SERVICED, "unavailability", 3000, {"initial_age": 430}),
        (unit(fv.weibull(2, mean=1e6), fv.fixed(1)), "availability", 3e6, {}),
        (unit(fv.weibull(400, mean=1000), fv.exponential(mean=1)), "unavailability", 20_000, {}),
        (unit(fv.weibull(400, mean=1000), fv.fixed(0)), "rocof", 20_000, {}),
        (unit(fv.empirical([310, 470, 905]), fv.gamma(2, mean=2)), "unavailability", 3000, {}),
        (PLANT, "unavailability", 3000, {}),
        (STAGGERED, "unavailability", 8760, {}),
        (PLANT, "mean_output", 3000, {}),
        (PLANT, "importance", 3000, {"component": "valve", "kind": "birnbaum"}),
        (fv.load_case(ROOT / "cases/load-sharing.toml").model, "unavailability", 3000, {}),
    ],
)
def test_the_drawn_curve_is_the_solver_s_on_a_fine_grid(model, name, end, args):
    x, y = drawn(model, name, [end / 3, end], **args)
    fine = (np.arange(20_000) + 1 / math.pi) * (end / 20_000)
    true = fv.solve(model, tolerance=min(1e-6, 1e-3 * np.ptp(y) / y.max())).quiet_estimate(
        name, {"t": fine, **args}
    )
    assert (np.abs(np.interp(fine, x, y) - true.value) + true.error).max() <= 3e-3 * np.ptp(y)
    assert (x[0], x[-1], len(x) < 5000) == (0, end, True)


def test_the_peaks_of_a_serviced_pump_have_their_heights():
    x, y = drawn(SERVICED, "unavailability", [1000, 3000])
    survives, in_repair = WEAR.survival(500), fv.solve(SERVICED).state_probability("repair", 500)
    assert y[x < 600].max() == pytest.approx(survives + in_repair, rel=1e-4)
    # A second service is on if the first has ended and it has not: 7/8 of those that got through twice.
    assert y[(x > 900) & (x < 1100)].max() == pytest.approx(7 / 8 * survives**2 + 0.0064, abs=2e-3)


def test_a_peak_that_begins_and_ends_at_no_landmark_is_found():
    stages = [T("a", "b", fv.fixed(1e6)), T("b", "down", rate=1), T("down", "c", rate=1)]
    _, y = drawn(fv.Model(stages, "a", ["down"]), "unavailability", [0, 1e7])
    assert y.max() == pytest.approx(1 / math.e, rel=2e-3)


BRIEF_STOPS = fv.Model(
    [
        T("ok", "service", fv.normal(700, 0.1)),
        T("service", "ok", rate=5),
        T("ok", "repair", rate=1e-3),
        T("repair", "ok", rate=1 / 200),
    ],
    "ok",
    ["service", "repair"],
)
OFTEN_IN_REPAIR = fv.Component(
    rate=1e-3, repair=fv.exponential(mean=200), service_age=700, service=fv.exponential(mean=1)
)


@pytest.mark.parametrize(("component", "horizon"), [(BRIEF_STOPS, 8760), (OFTEN_IN_REPAIR, 87_600)])
def test_brief_stops_are_found_above_long_repairs_of_the_same_component(component, horizon):
    solution = fv.solve(fv.System({"unit": component}, up="unit"), horizon, tolerance=1e-4)
    curve = solution.outline().unavailability
    near = np.add.outer([700, 1400, 2100, 2800], np.linspace(-1.01, 12, 300)).ravel()
    true = solution.unavailability(near)
    assert np.interp(near, curve.t, curve.value) == pytest.approx(true, abs=3e-3 * true.max())


def test_brief_stops_are_found_in_discrete_time_and_among_many_states():
    life, repair = (fv.mixture([fv.fixed(steps), fv.geometric(0.01)], [0.9, 0.1]) for steps in (365, 1))
    model, steps = unit(life, repair, time="discrete"), np.arange(18_251)
    x, y = drawn(model, "unavailability", [0, 18_250])
    assert np.interp(steps, x, y) == pytest.approx(fv.solve(model).unavailability(steps), abs=3e-3)

    stages = [T(f"wear {k}", f"wear {k + 1}", rate=1e-4) for k in range(11)]
    stop = [T("wear 0", "stop", fv.normal(2000, 0.1)), T("stop", "wear 1", fv.fixed(1))]
    _, y = drawn(fv.Model([*stages, *stop], "wear 0", []), "state_probability", [0, 1e5], state="stop")
    assert y.max() == pytest.approx(math.exp(-0.2), rel=2e-3)


def test_a_narrow_smooth_peak_beside_a_steady_level_is_found():
    jumps = [T("up", "down", fv.normal(mean=7777, sd=0.05)), T("down", "done", fv.fixed(0.1))]
    curve = result_of(fv.Model(jumps, "up", ["down"]), "unavailability", [0, 1e5]).curve
    assert (curve.value.max(), curve.note) == (pytest.approx(1 - 2 * stats.norm.cdf(-1), rel=3e-3), "")


@pytest.mark.parametrize("log", [False, True])
def test_each_tooth_of_monthly_tests_is_drawn(log):
    plant = fv.System({"valve": fv.Component(rate=1e-5, test=730)}, up="valve")
    x, y = drawn(plant, "unavailability", [0, 87_600], log)
    fine = (np.arange(50_000) + 1 / math.pi) * (87_600 / 50_000)
    true = -np.expm1(-1e-5 * (fine % 730))
    assert np.count_nonzero(y > 0.999 * true.max()) >= 120
    if log:  # on which a line is straight between the logarithms
        assert np.exp(np.interp(fine, x, np.log(y))) == pytest.approx(true, rel=0.05)
    else:
        assert np.interp(fine, x, y) == pytest.approx(true, abs=2e-3 * true.max())


def test_discrete_time_is_drawn_at_every_step_or_at_every_change():
    factory = fv.load_case(ROOT / "cases/textile-factory-discrete.toml").run()
    line, points = plot_measure(factory.results["reliability"], new_axes()).lines
    assert (line.get_drawstyle(), line.get_xdata().tolist()) == ("steps-post", list(range(201)))
    assert (line.get_ydata()[100], points.get_xdata().tolist()) == (
        pytest.approx(0.22, abs=0.01),
        [2, 10, 200],
    )
    x, y = drawn(unit(fv.fixed(9999), fv.fixed(1), time="discrete"), "unavailability", [0, 50_000])
    steps = np.arange(50_001)
    assert np.interp(steps, x, y) == pytest.approx(1.0 * (steps % 10_000 == 9999))


def test_values_with_no_curve_are_not_joined():
    result = result_of(unit(WEAR, MEND), "interval_reliability", [0, 500, 3000], s=10)
    (points,) = plot_measure(result, new_axes()).lines
    assert (result.curve, points.get_linestyle(), len(points.get_xdata())) == (None, "None", 3)


def test_times_that_lie_far_from_0_are_a_close_up():
    x, _ = drawn(SERVICED, "unavailability", [1000, 1010])
    assert (x[0], x[-1]) == (1000, 1010)


def test_many_states_keep_the_down_ones_apart_and_add_up_to_one():
    generator = np.diag(np.full(30, 1.0), 1) + np.diag(np.full(30, 2.0), -1)
    solution = fv.solve(fv.markov_chain(generator, initial=0, up=range(20)), horizon=50)
    outline = solution.outline()
    assert {"0", "20", "the other 14 up states", "the other 9 down states"} <= set(outline.members)
    assert sum(own.value for own in outline.members.values()) == pytest.approx(1)
    down = outline.unavailability
    assert down.value[-50:] == pytest.approx(solution.unavailability(down.t[-50:]), rel=1e-3)


def test_curves_that_lie_on_each_other_share_a_line():
    outline = fv.load_case(ROOT / "cases/two-pumps-one-crew.toml").run().solution.outline()
    labels = [line.get_label() for line in plot_curves(outline.members, new_axes()).lines]
    assert labels == ["ok", "a in repair; b in repair", "b waits; a waits"]


def test_a_simulated_curve_has_its_jumps_and_says_that_it_is_simulated():
    pump = fv.Component(WEAR, MEND, service_age=500, service=fv.fixed(0.5), count=7, crew="fitters")
    outline = fv.solve(fv.System({"pump": pump}, up="any(pump)", crews={"fitters": 1}), 600).outline()
    down = outline.unavailability
    assert down.value.max() == pytest.approx(WEAR.survival(500) ** 7, abs=0.02)
    assert outline.members["pump"].error.max() < 0.01  # also at the start, where no path has a unit down
    ax = plot_curves({"unavailability": down}, new_axes())
    assert "simulated" in ax.get_title() and len(ax.collections) == 1


def test_a_result_file_and_a_batch_keep_the_curves(scratch):
    case = fv.Case(SERVICED, [fv.Measure("mttf"), fv.Measure("availability", t=[1000, 3000])], time_unit="h")
    fv.save_case(case, "pump.toml")
    (run,) = fv.run_batch(["pump.toml"])
    outcome, stored = case.run(), fv.load_result(run.file)
    assert pickle.loads(pickle.dumps(outcome.results))["availability"].curve is None  # not yet traced
    for results in (stored.results, run.results):
        assert results["mttf"].curve is None
        assert (
            results["availability"]
            .curve.to_xarray()
            .equals(outcome.results["availability"].curve.to_xarray())
        )
    assert stored.outline.to_xarray().equals(outcome.solution.outline().to_xarray())


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_file_with_no_curves_is_drawn_as_points(version):
    for _, draw in drawings(fv.load_result(ROOT / f"tests/files/format-{version}.h5")):
        assert {line.get_linestyle() for line in draw(new_axes()).lines} == {"None"}


def pixels(model, state, horizon):
    history = fv.solve(model, horizon).history()
    ax = plot_age_map(history, state, new_axes())
    left, right, bottom, top = ax.images[0].get_extent()
    image = np.asarray(ax.images[0].get_array())
    return image, np.linspace(left, right, image.shape[1] + 1), np.linspace(bottom, top, len(image) + 1), ax


def test_a_ridge_that_is_narrower_than_a_pixel_keeps_its_mass_in_every_row():
    stops = [T("a", "b", fv.uniform(100, 100.1)), T("b", "c", fv.fixed(700))]
    image, times, _, ax = pixels(fv.Model(stops, "a", []), "b", 3000)
    assert image @ np.diff(times) == pytest.approx(1, rel=1e-3)
    assert not ax.collections


@pytest.mark.parametrize("start", [{}, {"initial": "steady"}])
def test_each_pixel_has_the_average_of_the_density(start):
    image, times, ages, _ = pixels(unit(fv.exponential(1), fv.exponential(2)).replace(**start), "down", 30)

    def density(age, t):
        up = 2 / 3 if start else (2 + math.exp(-3 * (t - age))) / 3 * (age < t)
        return up * math.exp(-2 * age)

    for row, column in ((0, 0), (2, 0), (20, 2), (20, 9), (100, 200)):
        mass, _ = integrate.dblquad(density, *times[column : column + 2], *ages[row : row + 2], epsabs=1e-7)
        assert image[row, column] == pytest.approx(mass / times[1] / ages[1], rel=0.03, abs=1e-9)


def test_a_point_mass_is_a_line_however_short_its_visit():
    *_, ax = pixels(unit(fv.fixed(730), fv.fixed(0.5)), "down", 2000)
    (lines,) = ax.collections
    points = np.concatenate(lines.get_segments())
    assert set((points[:, 0] - points[:, 1]).round(6)) == {730, 1460.5}
    assert (points[:, 1].min(), points[:, 1].max()) == (0, 0.5)


def test_a_map_of_discrete_time_averages_over_its_steps():
    image, *_ = pixels(unit(fv.fixed(3), fv.fixed(1), time="discrete"), "down", 959)
    assert image == pytest.approx(0.25)  # each column has four steps, and once in them it is down


def test_a_snapshot_draws_a_narrow_ridge_at_its_height():
    history = fv.solve(SERVICED, 3000).history()
    _, density = plot_density(history, "working", [750], new_axes()).lines[0].get_xydata().T
    assert density.max() == pytest.approx(WEAR.survival(500) / 2 * WEAR.survival(247), rel=0.01)
