"""The commands on models with named clocks. `shocks_case` gives the closed forms."""

import base64
import csv
import json
import math
import pickle
import re
from pathlib import Path

import pytest

import fvsmp as fv
from fvsmp.analyses.several_ages import SeveralAgesAnalysis
from fvsmp.errors import OutOfReach

ROOT = Path(__file__).parents[2]
PUMPS = ROOT / "cases" / "two-pumps-one-crew.toml"
STORED = ROOT / "tests" / "files" / "format-2.h5"
UP = math.exp(-0.2)
pytestmark = pytest.mark.filterwarnings("ignore:.*may be misplaced")


def rows(path):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8").splitlines()))


def test_converge_raises_the_order(command):
    done = command(
        "converge", PUMPS, "--order", "4,14", "--json", "--csv", "study.csv", "--plot", "study.svg"
    )
    study, mttf = json.loads(done.out), fv.load_case(PUMPS).measures[0].expected
    assert (done.code, study["over"], study["measure"]) == (0, "order", "mttf")
    for level in study["levels"]:
        assert level["error"] == pytest.approx(abs(level["value"] / mttf - 1), abs=1e-8)
    coarse, fine = (float(row["error"]) for row in rows("study.csv"))
    assert fine < 1e-7 < 1e-5 < coarse
    assert "unknowns along each age" in Path("study.svg").read_text(encoding="utf-8")


def test_the_default_orders_go_on_until_the_value_settles():
    case = fv.load_case(PUMPS)
    study = fv.converge(case, exact=case.measures[0].expected, budget=1e6)
    assert [level.order for level in study.orders[:3]] == [4, 6, 8]
    assert study.orders[-1].error < 1e-8 and study.orders[-1].order < 100


def test_an_order_out_of_reach_is_never_simulated(command, monkeypatch):
    approximate = SeveralAgesAnalysis.approximate

    def up_to_six(self, *question):
        if self.settings.order > 6:
            raise OutOfReach("it needs too much memory")
        return approximate(self, *question)

    monkeypatch.setattr(SeveralAgesAnalysis, "approximate", up_to_six)
    study = fv.converge(fv.load_case(PUMPS), orders=[4, 6, 8], exact=11425.0621387)
    assert [level.order for level in study.orders] == [4, 6]
    assert "before the order 8, since it needs too much memory" in study.note
    done = command("converge", PUMPS, "--order", 8, "--measure", 1)
    assert (done.code, done.out) == (2, "")
    assert "too much memory" in done.err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--steps", 10], "belong to one age"),
        (["--scheme", "upwind", "moment"], "belong to one age"),
        (["--degree", 1, "--order", 4], "one of the two"),
        (["--order", 1], "between 2 and"),
        (["--order", 4.5], "whole"),
    ],
)
def test_converge_refuses_what_does_not_apply(command, words, message):
    done = command("converge", PUMPS, *words)
    assert (done.code, done.out) == (2, "")
    assert message in done.err


def test_only_one_age_has_a_grid_and_only_named_clocks_have_an_order(command, shocks_case, unit_case):
    study = json.loads(command("converge", shocks_case(), "--scheme", "upwind", "--steps", 500, "--json").out)
    assert (study["over"], study["levels"][0]["value"]) == ("grid", pytest.approx(UP, rel=1e-2))
    assert "this model has none" in command("converge", unit_case(), "--order", 4).err


def test_a_solution_travels_with_its_order():
    solution = fv.solve(fv.load_case(PUMPS).model, order=6)
    mttf = solution.mttf()
    copy = pickle.loads(pickle.dumps(solution))
    assert "order 6" in repr(copy)
    assert copy.mttf() == mttf


def test_inspect_gives_each_clock(command):
    assert "the densities at 0, 2" in command("inspect", STORED, "--plot", "curves.svg").out
    done = command(
        "inspect", STORED, "--time", 2, "--csv", "ages.csv", "--plot", "ages.svg", "--map", "map.svg"
    )
    assert done.code == 0
    assert 'mean age of "surge" 2.5' in done.out
    for clock, never in (("knock/1", math.exp(-2)), ("surge", math.exp(-1))):
        own = [row for row in rows("ages.csv") if row["clock"] == clock]
        assert sum(float(row["mass"]) for row in own) == pytest.approx(UP, abs=1e-4)
        assert (own[-1]["kind"], float(own[-1]["mass"])) == ("point", pytest.approx(UP * never, abs=1e-4))
        assert all(f"age of {clock} [h]" in Path(name).read_text("utf-8") for name in ("ages.svg", "map.svg"))


def test_inspect_gives_two_clocks_in_the_order_asked(command):
    done = command(
        "inspect", STORED, "--clock", "surge", "--clock", "knock/1", "--csv", "two.csv", "--plot", "two.svg"
    )
    assert '"surge" (rows) and "knock/1" (columns)' in done.out
    first_band = done.out.split("---\n")[1].split()
    young_surge = UP * -math.expm1(-float(first_band[2]) / 4)
    assert sum(map(float, first_band[3:9])) == pytest.approx(young_surge, abs=2e-3)
    young = [row for row in rows("two.csv") if float(row["age_1"]) < 2 and float(row["age_2"]) < 0.4]
    assert (young[0]["clock_1"], young[0]["clock_2"]) == ("surge", "knock/1")
    exact = UP * math.expm1(-0.5) * math.expm1(-0.4)
    assert sum(float(row["mass"]) for row in young) == pytest.approx(exact, abs=float(young[0]["error"]))
    assert "in one cell" in Path("two.svg").read_text("utf-8")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--time", 1.5], "nearest to 1.5 is 2"),
        (["--clock", "surg"], 'Did you mean "surge"'),
        (["--clock", "surge", "surge"], "two different ones"),
        (["--state", "down", "--time", 2], "no named clock"),
        (["--clock", "surge", "knock/1", "--map", "map.png"], "one clock"),
    ],
)
def test_inspect_refuses_what_the_file_lacks(command, words, message):
    done = command("inspect", STORED, *words)
    assert (done.code, done.out) == (2, "")
    assert message in done.err


def test_inspect_refuses_a_clock_for_one_age(command):
    assert "no named clocks" in command("inspect", STORED.with_name("format-1.h5"), "--clock", "a").err


def test_a_report_shows_the_clocks_as_text(command, shocks_case):
    assert command("run", shocks_case()).code == 0
    assert command("report", "results/shocks.h5").code == 0
    page = Path("results/shocks.html").read_text(encoding="utf-8")
    assert "<b>$knock" not in page
    cells = re.sub(r"<td [^>]*>", "<td>", page)
    assert "<td>up -&gt; up</td><td>surge</td><td>&lt;b&gt;$knock/1</td><td>surge</td>" in cells
    assert 'alt="Ages of &lt;b&gt;$knock/1 and surge in up"' in page
    _, _, diagram, *others = (base64.b64decode(one).decode() for one in re.findall(r'base64,([^"]+)"', page))
    assert "[surge ×2]" in diagram
    assert "age of &lt;b&gt;$knock/1 [h]" in others[-1]


def test_a_report_needs_no_densities(command, shocks_case):
    assert command("report", shocks_case("snapshots = 0\norder = 4")).code == 0
    page = Path("results/shocks.html").read_text(encoding="utf-8")
    assert "no densities" in page and "the order 4, fixed" in page
