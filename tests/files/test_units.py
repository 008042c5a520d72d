"""Units in formulas, wherever a case has one."""

from pathlib import Path

import pytest

import fvsmp as fv
from fvsmp import units
from fvsmp.files.formulas.scope import Scope


@pytest.mark.parametrize(
    ("text", "hours"),
    [
        ("3 years", 26280),
        ("90 minutes + 1800 seconds", 2),
        ("8h", 8),
        ("1 month - 1 week", 562),
        ("0.5 / year", 0.5 / 8760),
        ("250 FIT", 2.5e-7),
        ("1 / 4 days", 1 / 96),
        ("1/8 h", 0.125),
        ("(1/2) day", 12),
        ("10^3 days", 24000),
        ("48 day^-1", 2),
        ("-2 days", -48),
        ("n days", 72),
        ("[1, 2] days", [24, 48]),
        ("linspace(0, 1 day, 3)", [0, 12, 24]),
    ],
)
def test_a_unit_multiplies_what_stands_before_it(text, hours):
    assert Scope({"n": 3}, time_unit="h").value(text) == pytest.approx(hours, rel=1e-15)


def test_units_follow_the_unit_of_the_case():
    assert Scope({}, time_unit="Years").value("[6 months, 1000 FIT]") == pytest.approx([0.5, 8.76e-3])


@pytest.mark.parametrize(
    ("small", "large"), [("hour", "day"), ("minute", "hour"), ("day", "week"), ("day", "year")]
)
def test_whole_steps_stay_whole(small, large):
    scope, each = Scope({}, time_unit=large), round(units.ratio(large, small))
    assert [scope.value(f"{count * each} {small}s") for count in range(200)] == list(range(200))


def test_a_parameter_takes_precedence():
    assert Scope({"life": "2 year", "year": 8766}, time_unit="h")["life"] == 17532
    assert Scope({"h": 3}).value("2 * h") == 6


@pytest.mark.parametrize(
    ("text", "time_unit", "cause"),
    [
        ("3 years", "", "set time_unit"),
        ("3 years", "cycles", '"cycles" is only a label'),
        ("1/2 year", "h", r"\(1/2\) year, or 1 / \(2 year\)"),
        ("90 min", "h", 'write "minutes"'),
        ("1 h 30 minutes", "h", "expected an operator"),
    ],
)
def test_a_unit_that_is_not_clear(text, time_unit, cause):
    with pytest.raises(fv.InputError, match=cause):
        Scope({}, time_unit=time_unit).value(text)


CASE = """
time_unit = "days"
parameters = { wait = "2 weeks" }
solve = { horizon = "1 year", snapshots = ["12 h"] }
measures = [{ name = "reliability", t = ["1 week", "48 h"] }, { name = "mttf" }]
[model]
initial = "up"
initial_age = "0 h"
down = ["down"]
transitions = [{ from = "up", to = "down", rate = "1 / 24 h if age > wait else 0" }]
"""

PROGRAM = """
import fvsmp as fv

def case(life=1.0):
    return fv.Case(fv.Model([fv.Transition(0, 1, fv.fixed(life))], 0, [1]), time_unit="days")
"""


def test_units_work_throughout_a_case(command):
    Path("unit.toml").write_text(CASE)
    case = fv.load_case("unit.toml")
    assert (case.settings.horizon, case.snapshots, case.measures[0].args) == (365, (0.5,), {"t": [7, 2]})
    assert case.run().results[1].estimate.value == pytest.approx(15)
    assert "wait = 21" in command("check", "unit.toml", "--set", "wait=3 weeks").out


def test_a_python_case_takes_units_from_outside(scratch):
    Path("unit.py").write_text(PROGRAM)
    assert fv.load_case("unit.py", life="2 weeks").model.transitions[0].law == fv.fixed(14)
