"""What a fit says of itself: estimates with no law, the downtime, the trend, and the case that it writes."""

import json
import math
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from verification import fits

import fvsmp as fv
from fvsmp.fitting.agreement import fitted_band, observed_shares
from fvsmp.fitting.evidence import Evidence
from fvsmp.fitting.nonparametric import product_limit
from fvsmp.plots import plot_fit

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RNG = np.random.default_rng(5)
TIMES, SEEN = np.ceil(RNG.weibull(2, 60) * 30), RNG.random(60) < 0.7
LOG = Path(__file__).parents[2] / "cases" / "pump-log.csv"


def shares_of(done):
    evidence = Evidence.of(done.laws[0]._choice.stays)
    estimate = product_limit(evidence)
    return estimate.ages * evidence.unit, np.cumsum(estimate.masses, axis=1)


def test_kaplan_meier_against_scipy(fit):
    ages, shares = shares_of(fit({"time": TIMES, "event": SEEN}))
    expected = stats.ecdf(stats.CensoredData(TIMES[SEEN], right=TIMES[~SEEN])).cdf.evaluate(ages + 1e-9)
    assert shares[0] == pytest.approx(expected)


def test_late_entries_are_not_at_risk_before(fit):
    _, shares = shares_of(fit({"time": [2, 4, 6, 8], "entry": [0, 0, 3, 4]}))
    assert shares[0] == pytest.approx([1 / 2, 3 / 4, 7 / 8, 1])


def test_turnbull_pools_inspections_that_would_fall(fit):
    """Of units that are each looked at once, the estimate is the isotonic regression."""
    table = {
        "time": [1, 1, 2, 2, 3, 3, 4, 4],
        "event": ["left", "right"] * 4,
        "count": [1, 9, 5, 5, 3, 7, 8, 2],
    }
    assert shares_of(fit(table))[1][0] == pytest.approx([0.1, 0.4, 0.4, 0.8], abs=1e-6)


def test_the_kernel_form_is_drawn_against_the_share_that_went_each_way(fit):
    done = fit({"time": [1, 2, 3, 4], "mode": ["a", "b", "", "a"]}, kernel=True)
    observed = observed_shares(done.laws[0]._choice, 0)
    assert observed.shares == pytest.approx([1 / 8, 1 / 4 + 1 / 4])


def test_the_band_of_a_constant_rate_is_that_of_its_interval(fit):
    (life,) = fit({"time": TIMES, "event": SEEN}).laws
    low, high = fitted_band(life._choice, 0, np.array([20.0]), 1.959964)
    assert [low[0], high[0]] == pytest.approx(-np.expm1(-20 * np.array(life.intervals["rate"])), rel=1e-5)


@pytest.mark.parametrize("law", [None, "uniform", "lognormal"])
def test_a_plot_draws_the_fitted_law_over_the_data(fit, law):
    done = fit({"time": TIMES, "event": SEEN, "mode": ["$a_{"] * 60}, law)
    ax = plot_fit(done)
    ax.figure.savefig("fit.svg")
    dots, line = ax.lines[:2]
    assert line.get_ydata() == pytest.approx(done.law().cdf(line.get_xdata()), abs=1e-9)
    assert ax.get_ylim()[0] < min(dots.get_ydata()) <= max(dots.get_ydata()) < ax.get_ylim()[1]
    assert dots.get_label() == "Kaplan-Meier"


def test_the_models_downtime_is_over_the_same_window(fit):
    done = fit("unit,start,end\na,10,30\nb,40,50\nb,70,100", start=0, end=100, units=3)
    failure, repair = 3 / 240, 3 / 60
    limit, speed = failure / (failure + repair), failure + repair
    assert done.downtime.observed == pytest.approx(0.2)
    assert done.downtime.long_run == pytest.approx(limit, rel=1e-3)
    assert done.downtime.modelled == pytest.approx(
        limit * (1 + math.expm1(-100 * speed) / (100 * speed)), rel=1e-3
    )


@pytest.mark.parametrize("law", ["weibull", "normal", "gompertz"])
def test_an_up_and_a_down_state_need_no_solver(fit, monkeypatch, law):
    log = "unit,start,state\na,0,up\na,30,down\na,40,up\na,85,down\na,100,up\nb,0,down\nb,7,up\nb,91,down"
    with monkeypatch.context() as patch:
        patch.delattr("fvsmp.solution.Solution")
        done = fit(log, law, start=0, end=100, units=2)
    starts = [fv.solve(done.model.replace(initial=state)) for state in ("up", "down")]
    shares = [own.average_unavailability(100) for own in starts]
    assert done.downtime.modelled == pytest.approx(np.mean(shares), rel=1e-3)
    assert done.downtime.long_run == pytest.approx(starts[0].steady_unavailability())


def test_a_poor_law_shows_in_the_downtime(fit):
    laws = fits.DISTRIBUTIONS["weibull"](2, 1000), fits.DISTRIBUTIONS["gamma"](0.4, 20)
    log = fits.random_log(*laws, 60, 10_000, np.random.default_rng(0))
    poor, good = (fit(log, law, start=0, end=10_000, units=60) for law in ("lognormal", ["weibull", "gamma"]))
    assert any("the model is down" in text for text in poor.warnings)
    assert good.warnings == ()


@pytest.mark.parametrize(("ratio", "word"), [(0.7, "shorter"), (1.4, "longer")])
def test_a_trend_in_successive_lives(fit, ratio, word):
    lives = 1000 * np.random.default_rng(0).weibull(4, (10, 6)) * ratio ** np.arange(6)
    start = np.cumsum(lives + 5, axis=1).ravel()
    done = fit(
        {"unit": np.arange(10).repeat(6), "start": start, "end": start + 5},
        start=0,
        end=start[5::6].min(),
        units=10,
    )
    assert any(f'later stays in "up" are {word}' in text for text in done.warnings)


def test_a_mean_beyond_the_data_is_not_asked_for(fit):
    done = fit({"time": [5, 100], "event": [1, 0], "count": [20, 500]})
    assert f"{math.exp(-100 * 20 / 50_100):.0%} of the mean stay" in done.warnings[0]
    done.save("case.toml")
    assert "mttf" not in [measure.name for measure in fv.load_case("case.toml").measures]


def test_warnings_reach_python(scratch):
    with pytest.warns(UserWarning, match="rests on 2 events"):
        fv.fit([1, 2], "exponential")


@pytest.mark.parametrize(
    "law",
    [
        "exponential",
        "weibull",
        "gamma",
        "lognormal",
        "loglogistic",
        "normal",
        "gompertz",
        "erlang",
        "uniform",
    ],
)
def test_the_case_holds_the_fitted_laws(fit, law):
    done = fit({"hours": TIMES, "event": SEEN, "mode": ['a "b"\\', "2 €"] * 30}, law)
    done.save("case.toml")
    case = fv.load_case("case.toml")
    for written, fitted in zip(case.model.transitions, done.laws, strict=True):
        assert written.target == fitted.target
        assert written.law.survival([10, 40]) == pytest.approx(fitted.law.survival([10, 40]), abs=1e-5)
    assert case.time_unit == "h"


def test_the_case_holds_the_covariance(fit):
    table = fits.random_table(
        "weibull", [{"shape": 2, "scale": 9}, {"shape": 1, "scale": 3}], RNG, 200, kernel=True
    )
    done = fit(table, "weibull", kernel=True)
    done.save("case.toml")
    uncertain = tomllib.loads(Path("case.toml").read_text())["uncertainty"]
    (group,) = uncertain["correlations"]
    sigmas = np.array([float(uncertain[name].split("sigma=")[1][:-1]) for name in group["between"]])
    surface = fits.Surface(table, done)
    slopes = surface.found * np.append(np.ones(4), 1 - surface.found[-1])
    assert sigmas * slopes == pytest.approx(surface.newton()[1], rel=1e-3)
    # A step along a column of the covariance lowers the likelihood by half its square.
    column = 0.01 * sigmas * slopes * np.array(group["value"])[0]
    drop = 2 * surface(surface.found) - surface(surface.found + column) - surface(surface.found - column)
    assert drop == pytest.approx(1e-4, rel=5e-3)
    probabilities = [own.probability for own in fv.load_case("case.toml").model.transitions]
    assert probabilities == pytest.approx([own.probability for own in done.laws], rel=1e-5)


def test_two_commands_lead_from_a_log_to_a_report(command):
    Path("log.csv").write_text(
        "unit,start,end,mode\n" + "".join(f"a,{t},{t + d},<b>\n" for t, d in [(5, 1), (20, 3), (50, 2)])
    )
    done = command("fit", "log.csv", "--plot", "fits.png")
    assert done.code == 0
    assert done.out.endswith("Wrote log.toml. Next: fvsmp report log.toml\n")
    assert "rests on 2 events" in done.err
    assert "rests on 2 events" in command("report", "log.toml").err
    assert '<p class="warning">up -&gt; &lt;b&gt; rests on 2 events' in Path("results/log.html").read_text()


def test_the_json(command):
    found = json.loads(command("fit", LOG, "--law", "weibull", "--json", "--out", "pumps.toml").out)
    life = found["laws"][0]
    assert (found["case"], found["time_unit"]) == ("pumps.toml", "h")
    assert (life["from"], life["to"], life["law"], life["probability"]) == ("up", "down", "weibull", None)
    assert life["intervals"]["shape"][0] < life["parameters"]["shape"] < life["intervals"]["shape"][1]
    assert found["downtime"]["modelled"] == pytest.approx(found["downtime"]["observed"], rel=0.05)


def test_only_an_unedited_case_is_replaced(command):
    Path("lives.csv").write_text("time\n1\n2\n4")
    assert [command("fit", "lives.csv", "--law", law).code for law in ("weibull", "gamma")] == [0, 0]
    edited = Path("lives.toml").read_text().replace("Fitted to", "Our")
    assert "gamma" in edited
    Path("lives.toml").write_text(edited)
    done = command("fit", "lives.csv")
    assert (done.code, Path("lives.toml").read_text()) == (2, edited)
    assert "lives.toml exists" in done.err
    assert command("fit", "lives.csv", "--out", "lives.csv").code == 2
