"""The papers' tables and figures are redrawn."""

import csv
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def test_a_paper_is_redrawn(scratch):
    runpy.run_path(str(ROOT / "scripts" / "papers.py"))["main"](["zhang", "--out", "drawn"])
    assert len(list(Path("drawn/zhang").glob("figure-?.png"))) == 7
    rows = csv.DictReader(Path("drawn/zhang/example-1.csv").read_text().splitlines())
    life = next(row for row in rows if row["quantity"] == "mttf")
    assert (life["printed"], float(life["computed"])) == ("64.515", pytest.approx(1 / 0.0174))
