import io
import math

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import fvsmp as fv
from fvsmp.plots import plot_age_map, plot_convergence, plot_density, plot_measure, plot_probabilities
from fvsmp.results import Result
from fvsmp.studies.convergence import converge

ODD = r"_<b>$x_1/\..$"


@pytest.fixture
def ax():
    return Figure(layout="constrained").add_subplot()


def shown_text(ax):
    svg = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg, format="svg")
    return svg.getvalue().replace("&lt;", "<").replace("&gt;", ">")


def unit(up, down, **options):
    return fv.Model(
        [fv.Transition(ODD, "down", up), fv.Transition("down", ODD, down)], ODD, ["down"], **options
    )


@pytest.fixture(scope="module")
def markov():
    return fv.solve(unit(fv.exponential(1), fv.exponential(1)), 2).history()


def curve(name, values, error=0.0, **args):
    return Result(fv.Measure(name, **args), fv.Estimate(values, error, True))


def test_a_curve_is_sorted_and_labelled_with_the_time_unit(ax):
    assert plot_measure(curve("rocof", np.array([0.3, 0.1, 0.2]), t=[3, 1, 2]), ax, "h") is ax
    assert ax.lines[0].get_xydata().tolist() == [[1, 0.1], [2, 0.2], [3, 0.3]]
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_yscale()) == ("time [h]", "rocof [1/h]", "linear")


def test_small_values_get_a_logarithmic_scale(ax):
    t = np.linspace(0, 1, 50)
    assert plot_measure(curve("unreliability", 1e-9 * t**3, t=t), ax).get_yscale() == "log"


def test_a_steep_onset_does_not_flatten_a_logarithmic_curve(ax):
    t = np.linspace(0, 1, 50)
    low, high = plot_measure(curve("unreliability", 1e-3 * t**60, t=t), ax).get_ylim()
    assert low == pytest.approx(1e-15, abs=0) and 1e-3 < high < 1e-2


def test_a_curve_runs_along_the_argument_that_varies(ax):
    plot_measure(curve("interval_availability", np.array([0.9, 0.2]), 0.05, t=5, alpha=[0.5, 0.9]), ax, "h")
    assert (ax.get_xlabel(), ax.get_title()) == ("promised share alpha", "t=5")
    assert len(ax.collections) == 1  # the error is large enough to be drawn


@pytest.mark.parametrize(("values", "word"), [(None, "undefined"), (np.full(2, math.inf), "no finite point")])
def test_a_curve_without_values_says_so(ax, values, word):
    assert word in shown_text(plot_measure(curve("mean_residual_life", values, None, t=[1, 2]), ax))


def test_many_states_are_added_up_and_names_stay_text(ax):
    probability = np.tile(np.r_[0.7, np.full(30, 0.01)], (3, 1))
    plot_probabilities([0, 1, 2], probability, [ODD, *map(str, range(30))], ax, "$h$")
    assert sum(line.get_ydata()[0] for line in ax.lines) == pytest.approx(1)
    text = shown_text(ax)
    assert ODD in text and "the other 22" in text and "time [$h$]" in text


def test_a_snapshot_draws_the_density_and_names_the_point_mass(ax, markov):
    plot_density(markov, ODD, [1.0], ax, "h")
    age, density = ax.lines[0].get_xydata().T
    young = age < 0.9
    assert density[young] == pytest.approx(
        -np.expm1(-2 * (1 - age[young])) / 2 * np.exp(-age[young]), abs=2e-3
    )
    text = shown_text(ax)
    assert "t = 1 h, point mass 0.37" in text and "density [1/h]" in text and ODD in text


def test_the_map_holds_the_probability_of_the_state(ax, markov):
    (image,) = plot_age_map(markov, "down", ax, "h").images
    *_, youngest, oldest = image.get_extent()
    assert image.get_array()[:, -1].mean() * (oldest - youngest) == pytest.approx(
        -math.expm1(-4) / 2, rel=0.01
    )
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time [h]", "age [h]")


def test_discrete_time_shows_probabilities(ax):
    history = fv.solve(unit(fv.geometric(0.5), fv.fixed(1), time="discrete"), 4).history()
    plot_density(history, ODD, 2, ax)
    assert dict(ax.lines[0].get_xydata().tolist()) == pytest.approx({0: 0.5, 2: 0.25})
    assert all(tick.is_integer() for tick in ax.get_xticks())
    (image,) = plot_age_map(history, ODD, Figure().add_subplot()).images
    assert image.get_array()[:3, 2].tolist() == pytest.approx([0.5, 0, 0.25])


def test_an_unknown_state_is_refused(ax, markov):
    with pytest.raises(fv.InputError, match='Did you mean "down"'):
        plot_density(markov, "dwon", 1, ax)


def test_convergence_is_drawn_against_step_or_time(ax):
    # With two equal rates, upwind would happen to be the trapezoid rule.
    case = fv.Case(
        unit(fv.exponential(1), fv.exponential(3)), [fv.Measure("availability", t=1)], time_unit="h"
    )
    study = converge(case, schemes=["upwind"], steps=[100, 200], exact=(3 + math.exp(-4)) / 4)
    plot_convergence(study, "step", ax)
    assert ax.lines[0].get_xdata().tolist() == [0.01, 0.005]
    assert "upwind: order 1.0" in shown_text(ax) and ax.get_xlabel() == "step [h]"
    assert plot_convergence(study, "time", Figure().add_subplot()).get_xlabel() == "computing time [s]"
    with pytest.raises(fv.InputError, match="axis"):
        plot_convergence(study, "steps", ax)
