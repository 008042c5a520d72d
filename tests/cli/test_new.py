import json
from pathlib import Path

import pytest


def test_the_starter_case_solves(command):
    assert command("new", "plant/pump").code == 0
    done = command("run", "plant/pump.toml", "--json", "--set", "repair_time=14")
    values = {result["measure"]: result["value"] for result in json.loads(done.out)["results"]}
    assert values["steady_availability"] == pytest.approx(886 / 900)
    assert values["steady_reward"] == pytest.approx((500 * 14 + 2000) / 900)


def test_a_file_is_never_overwritten(command):
    Path("pump.toml").write_text("mine")
    done = command("new", "pump.toml")
    assert (done.code, Path("pump.toml").read_text()) == (2, "mine")
    assert "exists already" in done.err
