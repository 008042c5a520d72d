"""Result files of models with named clocks. `shocks_case` gives the closed forms."""

import math
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

import fvsmp as fv
from fvsmp.analyses import analyse
from fvsmp.errors import OutOfReach

FORMAT_2 = Path(__file__).with_name("format-2.h5")
KNOCK, UP = "<b>$knock/1", math.exp(-0.2)
pytestmark = pytest.mark.filterwarnings("ignore:.*may be misplaced")


def saved(path):
    fv.save_result(fv.load_case(path).run(), "shocks.h5")
    return fv.load_result("shocks.h5")


def below(widths, rate, oldest):
    """P(min(oldest, exponential) < each upper edge), where the last cell takes the rest."""
    edges = widths.cumsum()
    return np.where(edges >= oldest * (1 - 1e-9), 1, -np.expm1(-rate * edges))


def assert_closed_forms(stored, knock):
    surge = stored.density("up", 2, clock="surge")
    assert (*surge.atom_age, *surge.atom_mass) == pytest.approx((4, UP * math.exp(-1)), abs=surge.error)
    # The mean is the integral of what lies above each age, up to 4.
    assert surge.mean_age == pytest.approx(-4 * math.expm1(-1), abs=4 * surge.error / UP)
    spread = -UP * np.expm1(-surge.age_width.cumsum() / 4)
    assert np.abs((surge.density * surge.age_width).cumsum() - spread).max() <= surge.error < 0.01

    both = stored.density("up", 2, clock=("surge", knock))
    found = (both.density * np.outer(*both.age_width)).cumsum(axis=0).cumsum(axis=1)
    exact = UP * np.outer(below(both.age_width[0], 0.25, 4), below(both.age_width[1], 1, 2))
    assert np.abs(found - exact).max() <= both.error < 0.01


def test_the_densities_over_one_clock_and_two_come_back(shocks_case):
    stored = saved(shocks_case())
    assert (stored.clocks, stored.snapshots.tolist()) == ((KNOCK, "surge"), [0, 2])
    assert_closed_forms(stored, KNOCK)

    with xarray.open_datatree("shocks.h5") as tree:
        assert tree.attrs["format_version"] == 2
        assert tree["clocks/clock"].values.tolist() == [KNOCK, "surge"]
        assert (tree["clocks/0"].attrs["state"], tree["clocks/0/0"].attrs["clock"]) == ("up", KNOCK)
        both = tree["clocks/0/0_1"].to_dataset().sel(snapshot=2)
        assert (both.attrs["clock_1"], both.attrs["clock_2"]) == (KNOCK, "surge")
        assert (both.density * both.age_width_1 * both.age_width_2).sum() == pytest.approx(UP, abs=1e-3)
        assert both.density.encoding["zlib"]


def test_format_2_stays_readable():
    """The file is never to be written again. It holds its case, which is that of `shocks_case`."""
    stored = fv.load_result(FORMAT_2)
    assert (stored.states, stored.clocks) == (("up", "down"), ("knock/1", "surge"))
    assert stored.results[0].estimate.value == pytest.approx(UP, rel=1e-6)
    np.testing.assert_allclose(stored.probability[:, 0], np.exp(-stored.times / 10), rtol=1e-6)
    with pytest.warns(fv.AccuracyWarning, match="may be misplaced"):
        assert_closed_forms(stored, "knock/1")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("up", 1.5, "surge"), "nearest to 1.5 is 2"),
        (("up", 2), "several ages"),
        (("up", 2, "surg"), 'Did you mean "surge"'),
        (("down", 2), "no named clock"),
    ],
)
def test_what_the_file_lacks_is_refused(arguments, message):
    with pytest.raises(fv.InputError, match=message):
        fv.load_result(FORMAT_2).density(*arguments)


def test_each_format_refuses_the_densities_of_the_other():
    with pytest.raises(fv.InputError, match="at given times"):
        _ = fv.load_result(FORMAT_2).history
    with pytest.raises(fv.InputError, match="no named clocks"):
        fv.load_result(FORMAT_2.with_name("format-1.h5")).density("working", 1, clock="wear")


@pytest.mark.parametrize("name", ["clocks/0/0_1/age_width_2", "clocks/0/1/error", "clocks/clock"])
def test_a_missing_dataset_is_damage(scratch, name):
    shutil.copy(FORMAT_2, "cut.h5")
    with h5py.File("cut.h5", "a") as file:
        del file[name]
    with pytest.raises(fv.InputError, match="damaged"):
        fv.load_result("cut.h5")


def test_no_snapshots_leave_the_measures_and_the_order(shocks_case):
    stored = saved(shocks_case("snapshots = 0\norder = 4"))
    assert (stored.settings.order, stored.grid) == (4, "the order 4, fixed")
    assert stored.results[0].estimate.value == pytest.approx(UP, rel=1e-6)
    with pytest.raises(fv.InputError, match="holds no densities"):
        stored.density("up", 2, "surge")


@pytest.mark.parametrize(
    ("solve", "message"),
    [("snapshots = 20000", "exceed the limit"), ("snapshots = [9]\nhorizon = 2", "past the horizon")],
)
def test_snapshots_that_cannot_be_kept_are_refused(shocks_case, solve, message):
    with pytest.raises(fv.InputError, match=message):
        saved(shocks_case(solve))
    assert not Path("shocks.h5").exists()


@pytest.mark.parametrize(("most", "times"), [(7, [0, 2]), (3, [2]), (2, [])])
def test_a_large_model_gets_fewer_snapshots(shocks_case, monkeypatch, most, times):
    monkeypatch.setattr("fvsmp.files.results.clocks._MOST_DENSITIES", most)
    assert saved(shocks_case("")).snapshots.tolist() == times


def test_simulated_densities_say_so_in_the_file(shocks_case, monkeypatch):
    def refuse(*_):
        raise OutOfReach("there are too many ages at once")

    monkeypatch.setattr("fvsmp.analyses.clock_densities.Marginals", refuse)
    stored = saved(shocks_case())
    assert "simulated paths" in stored.note
    with pytest.warns(fv.AccuracyWarning, match="simulated paths"):
        assert_closed_forms(stored, KNOCK)


class Whole(fv.Subject):
    """It behaves as its first part."""

    states, down, time = ("up", "down"), ("down",), "continuous"

    def __init__(self, **parts):
        self.own, self.rewards = parts, {}

    @property
    def parts(self):
        return self.own

    def index(self, state):
        return self.states.index(state)

    def replace(self, **overrides):
        raise fv.InputError("it starts new")


@analyse.register
def _as_its_first_part(whole: Whole, settings):
    return analyse(next(iter(whole.parts.values())), settings)


def test_a_part_with_named_clocks_makes_the_file_format_2(shocks_case):
    fuse = fv.Model([fv.Transition("up", "down", rate=0.1)], "up", ["down"])
    whole = Whole(fuse=fuse, shocks=fv.load_case(shocks_case()).model)
    fv.save_result(fv.Case(whole, [fv.Measure("availability", t=2)], snapshots=[2]).run(), "whole.h5")
    stored = fv.load_result("whole.h5")
    assert_closed_forms(stored.parts["shocks"], KNOCK)
    assert stored.parts["fuse"].density("up", 1).probability == pytest.approx(math.exp(-0.1))
    with pytest.raises(fv.InputError, match="its parts: fuse, shocks"):
        stored.density("up", 2, "surge")
    with xarray.open_datatree("whole.h5") as tree:
        assert (tree.attrs["format_version"], tree["parts/1/clocks/0/1"].attrs["clock"]) == (2, "surge")
