import csv
import math
from pathlib import Path

import pytest


def test_the_table_is_printed_exported_and_drawn(command, unit_case):
    words = ["--degree", 1, "--steps", "200,400", "--csv", "study.csv", "--plot", "study.svg"]
    done = command("converge", unit_case(), *words)
    assert done.code == 0
    assert "unavailability at t = 4: reference 0.1999909" in done.out
    rows = list(csv.DictReader(Path("study.csv").read_text().splitlines()))
    assert [(row["scheme"], row["step"]) for row in rows] == [
        (scheme, step) for scheme in ("upwind", "moment") for step in ("0.02", "0.01")
    ]
    assert float(rows[1]["order"]) == pytest.approx(1, abs=0.05)
    assert float(rows[3]["value"]) == pytest.approx(0.2 * -math.expm1(-10), rel=1e-7)
    assert "moment, degree 1" in Path("study.svg").read_text()


def test_any_curve_can_be_studied(command, unit_case):
    done = command("converge", unit_case(), "--measure", "reliability", "--scheme", "upwind", "--steps", 10)
    assert "reliability at t = 4: reference 0.135335" in done.out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--measure", "mttf"], "does not depend on the time grid"),
        (["--measure", 3], "lists 2 measures"),
        (["--measure", "availabilty"], 'Did you mean "availability"?'),
        (["--scheme", "upwnd"], 'Did you mean "upwind"?'),
        (["--degree", 99], "degree must be between"),
        (["--steps", 0], "steps must be"),
        (["--steps", "1e12"], "exceeds the limit"),
    ],
)
def test_bad_requests_are_refused(command, unit_case, words, message):
    done = command("converge", unit_case(), *words)
    assert (done.code, done.out) == (2, "")
    assert message in done.err
