import csv
import math
import os
from pathlib import Path

import pytest

RESULT = "results/unit.h5"


@pytest.fixture(autouse=True)
def solved(command, unit_case):
    unit_case(changes=[('"up"', '"<b>$x_1/.."'), ('"down"', '"=1+1"')])
    assert command("run", "unit.toml").code == 0


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def down(t):
    return 0.2 * -math.expm1(-2.5 * t)


def test_the_summary_says_what_the_file_holds(command):
    out = command("inspect", RESULT).out
    for fact in (
        "Repairable unit",
        "failure = 0.5",
        "2, of which 1 down",
        "4 h",
        "<b>$x_1/..",
        "=1+1",
        "mttf",
    ):
        assert fact in out
    assert command("inspect", RESULT, "--case").out == Path("unit.toml").read_text()


def test_densities_come_at_any_time(command):
    """The density of "down" at age x is λ A(t − x) exp(−μ x)."""
    t = 1.2345
    done = command("inspect", RESULT, "--time", t, "--csv", "densities.csv")
    assert f"=1+1 at t = {t}: probability {down(t):.6g}, mean age" in done.out
    assert f"{math.exp(-0.5 * t):.6g}" in done.out
    rows = rows_of("densities.csv")
    (never_failed,) = [row for row in rows if row["kind"] == "point"]
    assert (never_failed["state"], float(never_failed["age"])) == ("<b>$x_1/..", pytest.approx(t))
    assert sum(float(row["mass"]) for row in rows) == pytest.approx(1, abs=1e-6)
    cells = [row for row in rows if row["state"] == "'=1+1"]
    assert len(cells) > 3
    for cell in cells:
        age, half = float(cell["age"]), float(cell["age_width"]) / 2
        low, high = min(age - half, t), min(age + half, t)
        steady = 0.2 * (math.exp(-2 * low) - math.exp(-2 * high))
        transient = 0.2 * math.exp(-2.5 * t) * (math.exp(0.5 * high) - math.exp(0.5 * low))
        assert float(cell["mass"]) == pytest.approx(steady + transient, rel=1e-4, abs=1e-9)


def test_probabilities_and_measures_are_exported(command):
    command("inspect", RESULT, "--state", "=1+1", "--csv", "state.csv")
    rows = rows_of("state.csv")
    assert [float(row["probability"]) for row in rows] == pytest.approx(
        [down(k / 50) for k in range(201)], 1e-6
    )
    command("inspect", RESULT, "--csv", "measures.csv")
    assert [float(row["value"]) for row in rows_of("measures.csv")] == pytest.approx(
        [down(1), down(4), 2], 1e-6
    )


@pytest.mark.parametrize("words", [["inspect", RESULT], ["converge", "unit.toml", "--steps", 10]])
def test_a_reader_that_goes_away_costs_no_export(spawn, words):
    reader, writer = os.pipe()
    os.close(reader)
    process = spawn("-u", "-m", "fvsmp", *words, "--csv", "table.csv", stdout=writer)
    os.close(writer)
    assert process.wait() == 141
    assert rows_of("table.csv")


def test_figures_are_drawn(command):
    assert command("inspect", RESULT, "--plot", "curves.svg").code == 0
    assert command("inspect", RESULT, "--time", "1,2", 3, "--plot", "ages.svg", "--map", "map.png").code == 0
    assert "unavailability" in Path("curves.svg").read_text()
    assert "age [h]" in Path("ages.svg").read_text()
    assert Path("map.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([RESULT, "--time", 5], "past the horizon 4"),
        ([RESULT, "--time", -1], "zero or positive"),
        ([RESULT, "--time", "soon"], "must be a number"),
        ([RESULT, "--state", "=1+2"], 'Did you mean "=1+1"?'),
        ([RESULT, "--plot", "figure.doc"], ".png, .svg, .pdf"),
        ([RESULT, "--csv", RESULT], "the result file itself"),
        (["unit.toml"], "fvsmp run"),
    ],
)
def test_bad_requests_are_refused(command, words, message):
    done = command("inspect", *words)
    assert (done.code, done.out) == (2, "")
    assert message in done.err
