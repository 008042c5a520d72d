"""Named clocks in case files and in tables."""

from pathlib import Path

import pytest

import fvsmp as fv

CASE = """
[parameters]
load = 2.5
[model]
initial = "a"
down = ["c"]
clock_ages = { "wear é" = "2 * load" }
transitions = [
  { from = "a", to = "b", rate = 1 },
  { from = "a", to = "c", rate = "age/100", clock = "wear é", speed = 0 },
  { from = "b", to = "c", rate = "age / 100", clock = "wear é", speed = "load" },
]
[solve]
order = 12
"""
TABLE = """from;to;law;Clock name;speed
a;b;1;;
a;c;weibull(2; 10);wear;-
b;c;weibull(2; 10);wear;2,5
b;a;fixed(3);timer;0
""".replace("weibull(2; 10)", '"weibull(2; 10)"')


def test_a_case_is_saved_and_read_back(scratch):
    Path("case.toml").write_text(CASE, encoding="utf-8")
    case = fv.load_case("case.toml")
    assert case.model.clock_ages == {"wear é": 5}
    assert [own.speed for own in case.model.transitions] == [1, 0, 2.5]
    fv.save_case(case, "again.toml")
    again = fv.load_case("again.toml")
    assert again.model == case.model and again.settings.order == 12


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("age / 100", "age / 50", ['"wear é" has two laws', "transition 2", "transition 3"]),
        ("speed = 0", "speed = -1", ["transition 2", "speed", "-1"]),
        ("speed = 0", 'speed = "age"', ["transition 2", "speed"]),
        ('"2 * load"', "1e6", ["clock_ages", "older than its law allows"]),
        ("rate = 1 ", "rate = 1, keep_age = true ", ["transition 1", "keep_age or named clocks"]),
        ('clock = "wear é", speed = 0', "clock = true", ["transition 2", "a clock's name"]),
    ],
)
def test_a_refusal_says_where(command, old, new, words):
    Path("case.toml").write_text(CASE.replace(old, new), encoding="utf-8")
    done = command("check", "case.toml")
    assert done.code == 2 and all(word in done.err for word in ["case.toml", *words]), done.err


def test_a_table_may_have_clocks_and_speeds(command):
    Path("plant.csv").write_text(TABLE)
    done = command("convert", "plant.csv", "--initial", "a", "--down", "c")
    assert done.code == 0 and "ignored" not in done.err, done.err
    found = [(own.clock, own.speed) for own in fv.load_case("plant.toml").model.transitions]
    assert found == [(None, 1), ("wear", 1), ("wear", 2.5), ("timer", 0)]


def test_a_speed_with_no_clocks_is_not_guessed_at(command):
    Path("plant.csv").write_text("from,to,rate,speed\na,b,0.1,1450\nb,a,2,0\n")
    assert 'the column "speed" was ignored' in command("convert", "plant.csv", "--down", "b").err
    assert [own.speed for own in fv.load_case("plant.toml").model.transitions] == [1, 1]
