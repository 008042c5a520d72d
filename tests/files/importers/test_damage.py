"""A damaged source is refused cleanly, or converts to a case that holds the same model."""

import random
import re
from pathlib import Path

import pytest

import fvsmp as fv
from fvsmp.files.cases.conversion import converted
from fvsmp.files.importers import Options

SOURCES = {
    "matrix.csv": ",0,b,c\n0,-1.75,0.25,1.5\nb,1500,-1500,0\nc,10,0,-10\n",
    "list.csv": "from;to;law\n0;b;0,25\n0;c;weibull(1,5; 20)\nb;0;fixed(2)\nc;0;10\n",
    "prism.tra": "# Transitions (CTMC)\n3 4\n0 1 0.25\n1 0 10\n1 2 1/2\n2 2 1\n",
    "storm.tra": "ctmc\n0 1 0.25\n1 0 10\n1 2 0.5\n2 2 1\n",
    "storm.drn": "@type: CTMC\n@reward_models\ncost\n@nr_states\n2\n@model\n"
    "state 0 !2 [1] init\n\taction 0 [7]\n\t\t1 : 2\nstate 1 !3 [0] bad\n\taction 0 [0]\n\t\t0 : 3\n",
}
DAMAGE = ["", "0", "1", "2", "-1", "nan", "1e999", "99999999999", "²", *'",;\n :()[#@!/%\0']


@pytest.mark.parametrize("name", SOURCES)
def test_a_damaged_source(scratch, name):
    draw, accepted = random.Random(name), 0
    for _ in range(150):
        words = re.split(r"(\W)", SOURCES[name])
        words[draw.randrange(len(words))] = draw.choice(DAMAGE)
        Path(name).write_text("".join(words), encoding="utf-8")
        try:
            text, missing, _ = converted(name, Options(), {"initial": "0"})
        except fv.InputError as problem:
            assert name in str(problem)
            continue
        if not any("parameters" in part for part in missing):
            Path("converted.toml").write_text(text, encoding="utf-8")
            Path("direct.toml").write_text(f'[model]\nsource = "{name}"\ninitial = "0"\ndown = []')
            assert fv.load_case("converted.toml").model == fv.load_case("direct.toml").model
            accepted += 1
    assert 10 < accepted < 140
