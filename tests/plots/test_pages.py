"""The examples of the pages on plots and simulation run."""

import csv
import re
import runpy
import shlex
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.parametrize(
    ("page", "written"), [("plots.md", {"pump.png", "pump.html"}), ("simulation.md", {"pump.toml"})]
)
def test_the_examples_run(command, page, written):
    blocks = re.findall(r"```(sh|python)\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)
    for language, text in blocks:
        if language == "python":
            exec(text, {})
            continue
        for program, *words in (shlex.split(line, comments=True) for line in text.splitlines()):
            assert program == "python" or command(*words).code == 0
    assert written <= {path.name for path in Path().iterdir()}


def test_a_paper_is_redrawn(scratch):
    runpy.run_path(str(DOCS.parent / "scripts" / "papers.py"))["main"](["zhang", "--out", "drawn"])
    assert len(list(Path("drawn/zhang").glob("figure-?.png"))) == 7
    rows = csv.DictReader(Path("drawn/zhang/example-1.csv").read_text().splitlines())
    life = next(row for row in rows if row["quantity"] == "mttf")
    assert (life["printed"], float(life["computed"])) == ("64.515", pytest.approx(1 / 0.0174))
