import json
import math
from pathlib import Path

import pytest

import fvsmp as fv
from fvsmp.description import Description
from fvsmp.model.slips import likely_slips

CASE = """
time_unit = "h"
[model]
initial = "new"
down = ["failed"]
transitions = [
  { from = "new", to = "worn", rate = "2 * age" },
  { from = "worn", to = "failed", rate = 1 },
  { from = "worn", to = "new", after = "fixed(1)" },
  { from = "worn", to = "spare", after = "uniform(2, 3)" },
  { from = "spare", to = "new", after = "weibull(shape=2, mean=7)" },
]
"""


def facts(description):
    return {fact.heading: fact.text for fact in description.summary()}


def test_a_model_is_described_without_solving(command, monkeypatch):
    monkeypatch.setattr("fvsmp.case.Solution", None)
    Path("case.toml").write_text(CASE)
    found = json.loads(command("check", "case.toml", "--json").out)
    assert found["mean_sojourn"][2] == "inf"
    assert found["mean_sojourn"][:2] == pytest.approx([math.sqrt(math.pi) / 2, 1 - math.exp(-1)])
    assert found["classes"][:2] == [
        {"states": ["new", "worn"], "kind": "transient"},
        {"states": ["failed"], "kind": "absorbing"},
    ]
    assert found["unreachable"] == ["spare"]
    done = command("check", "case.toml", "--diagram", "diagram.svg")
    assert done.code == 0 and "mean sojourn [h]" in done.out and "unreachable" in done.out
    assert '"worn -> spare"' in done.err
    assert "<svg" in Path("diagram.svg").read_text()
    assert not Path("results").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"2 * age"', '"1 - age"', "negative"),
        ('to = "failed"', 'to = { failed = "age", new = "1 - age / 2" }', "add up to 1"),
        ("weibull", "wiebull", 'Did you mean "weibull"'),
    ],
)
def test_a_bad_case_is_refused(command, old, new, message):
    Path("case.toml").write_text(CASE.replace(old, new))
    done = command("check", "case.toml")
    assert (done.code, done.out) == (2, "")
    assert "case.toml" in done.err and message in done.err


def test_mean_sojourns_of_races_kernels_and_heavy_tails():
    transitions = [
        fv.Transition("race", "kernel", fv.weibull(2, 1)),
        fv.Transition("race", "heavy", fv.weibull(2, 1 / math.sqrt(3))),
        fv.Transition("kernel", "race", fv.fixed(0), probability=0.25),
        fv.Transition("kernel", "race", fv.gamma(2, mean=8), probability=0.75),
        fv.Transition("heavy", "heavier", rate=lambda age: 1.5 / (1 + age)),
        fv.Transition("heavier", "race", rate=lambda age: 0.5 / (1 + age)),
    ]
    description = Description(fv.Model(transitions, "race", []))
    means = [description.mean_sojourn(state) for state in description.model.states]
    assert means == pytest.approx([math.sqrt(math.pi) / 4, 6, 2, math.inf])
    assert description.kinds == ["recurrent"]


def test_a_notebook_shows_the_transitions_as_text():
    html = fv.Model(
        [fv.Transition("<b>", {"a": 0.25, "b": 0.75}, fv.fixed(1 / 3))], "<b>", ["a"]
    )._repr_html_()
    assert "<b>" not in html
    assert "<td>&lt;b&gt;</td><td>a (down): 0.25; b: 0.75</td><td>fixed(delay=0.3333333)</td>" in html


CLOCKS = """
[model]
initial = "ok"
down = ["repair"]
clock_ages = { wear = 3 }
transitions = [
  { from = "ok", to = "repair", after = "weibull(shape=2, mean=10)", clock = "wear", speed = 2 },
  { from = "ok", to = "idle", after = "weibull(shape=3, mean=5)", clock = "shift" },
  { from = "ok", to = "ok", rate = 1, clock = "shock" },
  { from = "idle", to = "repair", after = "weibull(shape=2, mean=10)", clock = "wear", speed = 0 },
  { from = "idle", to = "ok", after = "fixed(8)", clock = "rest", speed = 4 },
  { from = "repair", to = "ok", rate = 2 },
]
"""
WEAR = fv.weibull(shape=2, mean=10)


def described(*transitions, **keywords):
    return Description(fv.Model(transitions, transitions[0].source, [], **keywords))


def test_the_fate_of_each_clock_is_told(command):
    Path("case.toml").write_text(CLOCKS)
    found = json.loads(command("check", "case.toml", "--json").out)
    assert [list(jump.values()) for jump in found["jumps"]] == [
        ["ok", "repair", "wear", [], [], [], ["shift", "shock"]],
        ["ok", "idle", "shift", ["wear"], [], ["rest"], ["shock"]],
        ["ok", "ok", "shock", ["wear", "shift"], ["shock"], [], []],
        ["repair", "ok", None, [], [], ["wear", "shift", "shock"], []],
        ["idle", "ok", "rest", ["wear"], [], ["shift", "shock"], []],
    ]
    assert list(found["jumps"][0])[3:] == ["go_on", "restart", "start", "dropped"]
    assert found["clocks"][0] == {"name": "wear", "age": 3, "speeds": {"ok": 2, "idle": 0}}
    assert found["mean_sojourn"] == [None, 0.5, 2] and found["one_age"] is False
    done = command("check", "case.toml")
    assert (done.code, done.err) == (0, "")
    for words in ("generalised semi-Markov", "not reduced", '2 in "ok"; 0 in "idle"', '"wear" at age 3'):
        assert words in done.out


def test_an_old_clock_may_fire_before_a_shorter_delay():
    description = described(
        fv.Transition("a", "b", fv.fixed(9)),
        fv.Transition("a", "c", fv.fixed(10), clock="timer"),
        fv.Transition("b", "a", fv.fixed(2)),
        fv.Transition("b", "d", fv.fixed(10), clock="timer"),
    )
    assert description.unreachable == ["c"]
    assert 'always comes first: "a -> c", "b -> a"' in list(description.warnings())[-1]
    assert facts(description)["Ages"] == "reduced to one, on 3 states"


@pytest.mark.parametrize(("speed", "loser"), [(1, "c"), (2, "c"), (3, "b")])
def test_speeds_and_the_order_decide_a_race_of_delays(speed, loser):
    race = fv.Transition("a", "b", fv.fixed(1)), fv.Transition("a", "c", fv.fixed(2), clock="x", speed=speed)
    assert described(*race).unreachable == [loser]


def test_a_state_whose_clocks_are_all_paused_absorbs():
    description = described(
        fv.Transition("a", "b", rate=1), fv.Transition("b", "a", WEAR, clock="x", speed=0)
    )
    assert description.kinds == ["transient", "absorbing"]
    assert description.mean_sojourn("b") == math.inf
    assert facts(description)["Process"].startswith("Markov,")
    assert list(description.warnings()) == ['paused in every state, so it never fires: "x"']


def test_a_spare_that_has_only_been_paused_is_new():
    description = described(
        fv.Transition("main", "spare", rate=1),
        fv.Transition("main", "down", WEAR, clock="spare", speed=0),
        fv.Transition("spare", "down", WEAR, clock="spare", speed=2),
    )
    assert description.mean_sojourn("spare") == pytest.approx(5)


def test_a_formula_is_checked_at_the_ages_of_its_clock():
    def with_age(age):
        wear = fv.Transition("a", "b", rate=lambda age: 0.1 - age / 100, clock="wear", speed=2)
        return described(wear, fv.Transition("a", "c", fv.fixed(1)), clock_ages={"wear": age})

    with_age(1).validate()
    with pytest.raises(fv.InputError, match="negative"):
        with_age(9).validate()


def test_wear_that_restarts_in_silence_gets_a_hint(command):
    wear = 'after = "weibull(shape=2, mean=7)"'
    text = CASE.replace('rate = "2 * age" },', f'rate = 1 }}, {{ from = "new", to = "failed", {wear} }},')
    Path("case.toml").write_text(text.replace('to = "failed", rate = 1', f'to = "failed", {wear}'))
    hint = "hint: at the jump (new -> worn), the time to (worn -> failed) begins anew"
    assert command("check", "case.toml").err.count(hint) == 1
    assert "hint" not in command("run", "case.toml").err


def test_no_example_gets_a_hint():
    for path in (Path(__file__).parents[2] / "cases").glob("*.toml"):
        model = fv.load_case(path).model
        assert (likely_slips(model) if isinstance(model, fv.System) else Description(model).hints()) == []
