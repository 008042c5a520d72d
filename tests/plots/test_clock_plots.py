import math
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import fvsmp as fv
from fvsmp import plots

FILES = Path(__file__).parents[1] / "files"
pytestmark = pytest.mark.filterwarnings("ignore:.*may be misplaced")


@pytest.fixture
def stored():
    return fv.load_result(FILES / "format-2.h5")


@pytest.fixture
def ax():
    return Figure().add_subplot()


def test_the_first_clock_runs_across(stored, ax):
    plots.plot_joint_density(stored.density("up", 2, ("surge", "knock/1")), ax, "h")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("age of surge [h]", "age of knock/1 [h]")
    (mesh,) = ax.collections
    corners = mesh.get_coordinates()
    x, y = (corners[10, 20] + corners[11, 21]) / 2
    colours = np.reshape(mesh.get_array(), np.subtract(corners.shape[:2], 1))
    assert colours[10, 20] == pytest.approx(math.exp(-0.2 - x / 4 - y) / 4, rel=0.02)
    assert ax.lines[0].get_xydata()[0] == pytest.approx((4, 2), abs=0.05)


def test_a_plot_refuses_what_it_cannot_draw(stored, ax):
    history = fv.load_result(FILES / "format-1.h5").history
    refused = {
        "several ages": lambda: plots.plot_density(stored.over_clocks, "up", [2], ax),
        "plot_joint_density": lambda: plots.plot_age_map(
            stored.over_clocks, "up", ax, clock=["surge", "knock/1"]
        ),
        "snapshots": lambda: plots.plot_density(stored, "up", [2], ax),
        "no named clocks": lambda: plots.plot_age_map(history, "working", ax, clock="wear"),
        "two clocks": lambda: plots.plot_joint_density(stored.density("up", 2, "surge"), ax),
    }
    for message, draw in refused.items():
        with pytest.raises(fv.InputError, match=message):
            draw()
