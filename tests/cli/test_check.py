import json
import math
from pathlib import Path

import pytest

import fvsmp as fv
from fvsmp.description import Description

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
