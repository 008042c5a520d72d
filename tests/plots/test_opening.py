"""What a report opens with, against closed forms."""

import html
import math
import re
from pathlib import Path

import pytest

import fvsmp as fv
from fvsmp import Transition as T
from fvsmp.plots import write_report

CASES = Path(__file__).parents[2] / "cases"


def text_of(solved):
    write_report(solved.run() if isinstance(solved, fv.Case) else solved, "page.html")
    page = Path("page.html").read_text(encoding="utf-8").partition("<main>")[2]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def test_a_plant_opens_with_a_year_s_downtime_failures_and_cost_and_their_causes(scratch):
    parts = {
        "pump": fv.Component(fv.weibull(2, mean=990), fv.lognormal(mean=10, cv=0.5), repair_cost=2000),
        "valve": fv.Component(rate=1 / 9998, repair=fv.fixed(2), repair_cost=100),
    }
    plant = fv.System(parts, up="pump and valve", downtime_cost=50)
    text = text_of(fv.Case(plant, [fv.Measure("mdt")], time_unit="h", units={"cost": "EUR"}))
    opening, _, rest = text.partition("Over time")
    # Down 1 − 0.99 × 0.9998 of 8,760 h. It fails 0.9998 / 1000 + 0.99 / 10,000 times an hour.
    assert opening.startswith("case In the long run, the system is available 99.0% of the time.")
    assert (
        "It is down for 89.3 hours a year, and fails 9.63 times. The cost comes to 22,100 EUR a year."
        in opening
    )
    assert "“pump”: if it were never down, 98% of the downtime would go" in opening
    assert "Time between failures 910 h 37.9 days" in opening and "Time down per failure 9.28 h" in opening
    assert (
        "repairs of pump 17,500 EUR (79%) downtime 4,470 EUR (20%) repairs of valve 87.6 EUR (0.4%)"
        in opening
    )
    assert "lognormal(mean=10, cv=0.5)" in rest
    assert not re.search("sigma|earns|recurrent", text) and "error" not in opening


def test_a_model_s_causes_are_its_states_and_jumps(scratch):
    jumps = [
        T("up", "short", rate=0.3),
        T("up", "long", rate=0.1),
        T("short", "up", rate=30),
        T("long", "up", rate=1),
    ]
    rewards = {"cost": fv.Reward({"long": 10}, {("up", "short"): 1})}
    text = text_of(
        fv.Case(fv.Model(jumps, "up", ["short", "long"], rewards=rewards), time_unit="days", horizon=9)
    )
    year = 365 / 1.11
    assert f"long {24 * 0.1 * year:.0f} hours (91%) short {24 * 0.01 * year:.1f} hours (9.1%)" in text
    assert f"up → short {0.3 * year:.1f} (75%)" in text and f"time in long {year:.0f} (77%)" in text
    assert "Time to the first failure 2.5 days" in text


def test_a_first_year_that_is_unlike_the_long_run_is_told(scratch):
    serviced = fv.Component(
        rate=1e-7, repair=fv.exponential(mean=1), service_age=5000, service=fv.fixed(10), count=2
    )
    text = text_of(
        fv.Case(fv.System({"pump": serviced}, up="any(pump)"), [fv.Measure("mdt")], time_unit="h", horizon=10)
    )
    # New pumps fall due together. In the long run they have drifted apart: (10 / 5010)² of a year.
    assert (
        "down for 2.09 minutes a year" in text and "Over the first year, it is down for 9.99 hours." in text
    )


def test_what_is_never_repaired_is_told_over_its_mission(scratch):
    fuse = fv.Model([T("up", "down", rate=1e-7)], "up", ["down"])
    text = text_of(fv.Case(fuse, [fv.Measure("reliability", t=100)], time_unit="h"))
    assert "Over the first 100 h" in text and "the chance that it fails at all is 1 in 100,000" in text
    assert "Time down 1.8 seconds in all" in text and "long run" not in text.partition("Over time")[0]


def test_a_unit_that_is_never_repaired_makes_it_a_year_and_the_ranking_that_of_its_end(scratch):
    parts = {
        "pump": fv.Component(rate=1e-3, repair=fv.exponential(mean=10)),
        "tank": fv.Component(rate=1.5e-6),
    }
    text = text_of(fv.Case(fv.System(parts, up="pump and tank"), [fv.Measure("mttf")], time_unit="h"))
    assert "Over the first year" in text and "down for 143 hours in all" in text
    assert "At the end of the first year, the component that matters most is “tank”" in text
    assert "57% of the chance of being down" in text


def test_a_long_run_in_which_it_is_always_down_is_left_out(scratch):
    jumps = [T("up", "down", fv.weibull(2, 5000), keep_age=True), T("down", "up", rate=0.1, keep_age=True)]
    text = text_of(
        fv.Case(fv.Model(jumps, "up", ["down"]), [fv.Measure("availability", t=8760)], time_unit="h")
    )
    assert "Over the first year, the system is available 99.65% of the time" in text


def test_steps_of_discrete_time_are_counted_as_a_reward_counts_them(scratch):
    jumps = [T("up", "down", fv.fixed(3)), T("down", "done", fv.fixed(2))]
    model = fv.Model(jumps, "up", ["down"], time="discrete", rewards={"cost": fv.Reward({"down": 1})})
    text = text_of(fv.Case(model, [fv.Measure("availability", t=10)], time_unit="day"))
    assert "first 10 days" in text and "down for 48 hours in all" in text and "cost comes to 2 in all" in text


def test_a_tree_of_probabilities_has_no_hours(scratch):
    parts = {"a": fv.Component(probability=0.1), "b": fv.Component(probability=0.2)}
    text = text_of(
        fv.Case(fv.System(parts, down="a and b"), [fv.Measure("unavailability", t=1)], time_unit="h")
    )
    opening = text.partition("Over time")[0]
    assert "The system is down with the probability 0.02." in opening and not re.search("hour|year", opening)


def test_gains_and_losses_are_no_shares_of_their_sum(scratch):
    jumps = [T("up", "down", rate=1), T("down", "up", rate=1)]
    model = fv.Model(jumps, "up", ["down"], rewards={"profit": fv.Reward({"up": 2, "down": -3})})
    text = text_of(fv.Case(model, [fv.Measure("mttf")]))
    assert "time in down -1,500 time in up 1,000 Over time" in text and "largest part" not in text


def test_a_case_with_warnings_that_avoids_the_long_run_gets_none(scratch, unit_case):
    path = unit_case(
        changes=[("title", 'warnings = ["<b>a short log</b>"]\ntitle'), ('"mttf"', '"rocof"\nt = 4')]
    )
    with pytest.warns(UserWarning, match="a short log"):
        text = text_of(fv.load_case(path))
    share = 0.2 * (1 + math.expm1(-10) / 10)
    assert f"<b>a short log</b> Over the first 4 h, the system is available {100 - 100 * share:.1f}%" in text
    assert "MTTF" not in text


def test_a_result_file_without_its_model_has_the_figures_that_were_asked(scratch):
    unit = fv.markov_chain([[-1, 1], [9, -9]], initial=0, down=[1])
    fv.save_result(fv.Case(unit, time_unit="h").run(), "unit.h5")
    text = text_of(fv.load_result("unit.h5"))
    assert "available 90.0% of the time. It is down for 876 hours a year." in text
    assert "only the figures that the case asked for" in text


def test_the_likely_slips_of_a_model_stand_before_its_figures(scratch):
    life = fv.weibull(2, mean=1000)
    jumps = [T("ok", "one", life), T("ok", "one", life), T("one", "both", life), T("one", "ok", rate=0.03)]
    text = text_of(fv.Case(fv.Model([*jumps, T("both", "one", fv.exponential(30))], "ok", ["both"])))
    before = text.partition("In the long run")[0]
    assert "begins anew" in before and "takes a rate" in before


def test_a_simulated_figure_says_so(scratch):
    pump = fv.Component(fv.weibull(2, mean=100), fv.lognormal(mean=10, cv=0.5), count=8, crew="fitters")
    plant = fv.System({"pump": pump}, up="at_least(4, pump)", crews={"fitters": 1})
    with pytest.warns(fv.AccuracyWarning):
        text = text_of(fv.Case(plant, [fv.Measure("steady_unavailability")], time_unit="h", horizon=50))
    assert re.search(
        r"Availability: the tolerance was not met.*a simulation of", text.partition("Over time")[0]
    )


def test_a_sweep_has_a_report_with_its_best_point(command):
    assert command("sweep", CASES / "age-replacement.toml", "--vary", "planned_age=100:1280:60").code == 0
    assert command("report", "results/age-replacement-sweep.h5").code == 0
    page = Path("results/age-replacement-sweep.html").read_text(encoding="utf-8")
    assert "The best has the least steady_reward: planned_age=500." in page
    assert (page.count("<tr>"), page.count("<img")) == (61, 1)
