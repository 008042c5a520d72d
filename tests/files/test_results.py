import math
import shutil
import signal
import weakref
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

import fvsmp as fv
from fvsmp import limits
from fvsmp.asked import Measure
from fvsmp.case import Case
from fvsmp.files.results.reading import load_result
from fvsmp.files.results.shield import Shield
from fvsmp.files.results.writing import save_result
from fvsmp.solver.densities.history import History

FORMAT_1 = Path(__file__).with_name("format-1.h5")
AWKWARD = ("<b>$x_1/..", "=1+1", "défaut\n停止")


def pump(up="working", down="repair"):
    wear, mend = fv.weibull(shape=2, scale=10), fv.gamma(shape=3, mean=1)
    return fv.Model([fv.Transition(up, down, wear), fv.Transition(down, up, mend)], initial=up, down=[down])


def saved(path, model=None, measures=None, **options):
    measures = measures or [Measure("unavailability", t=[5, 30]), Measure("mttf")]
    outcome = Case(model or pump(), measures, **options).run()
    save_result(outcome, path)
    return outcome


@pytest.fixture
def path(tmp_path):
    return tmp_path / "pump.h5"


def test_xarray_opens_the_file_as_it_is(path):
    outcome = saved(path, snapshots=[0, 8, 30], text="the case", time_unit="days")
    with xarray.open_datatree(path) as tree:
        assert (tree.attrs["format"], tree.attrs["format_version"]) == ("fvsmp", 1)
        assert (tree.attrs["case"], tree.attrs["scheme"]) == ("the case", "moment")
        assert tree["probability"].dims == ("time", "state")
        assert tree["state"].values.tolist() == ["working", "repair"]
        np.testing.assert_allclose(tree["probability"].sum("state"), 1, atol=1e-6)
        assert tree["measures/unavailability/value"].sel(t=30) == outcome.results[0].estimate.value[1]
        assert tree["measures/mttf/value"] == pytest.approx(10 * math.gamma(1.5))
        working = tree["density/0"]
        assert working["density"].dims == ("snapshot", "age")
        assert working["atom_age"].dims == working["atom_mass"].dims == ("snapshot", "atom")
        assert working["atom_age"].sel(snapshot=8).values == pytest.approx([8])
        assert working["atom_mass"].sel(snapshot=8).values == pytest.approx([math.exp(-0.64)])
        assert tree["flux"].load().data_vars


def cycle(up, down, keep_age=False, **options):
    transitions = [fv.Transition("up", "down", up, keep_age=keep_age), fv.Transition("down", "up", down)]
    return fv.Model(transitions, **{"initial": "up", "down": ["down"]} | options)


WEAR, MEND = fv.weibull(shape=2, scale=10), fv.gamma(shape=3, mean=1)
KINDS = {
    "smooth": (cycle(WEAR, MEND), {}),
    "aged start": (cycle(WEAR, MEND, initial_age=15), {}),
    "steady start": (cycle(WEAR, MEND, initial="steady"), {}),
    "fixed delays": (cycle(fv.fixed(3), fv.fixed(1.5)), {}),
    "kept age": (cycle(WEAR, fv.gamma(shape=2, mean=4), keep_age=True), {}),
    "constant rates": (cycle(fv.exponential(0.1), fv.exponential(2)), {}),
    "discrete": (cycle(fv.discrete_weibull(0.99, 1.5), fv.geometric(0.3), time="discrete"), {}),
    "upwind": (cycle(WEAR, MEND), {"scheme": "upwind", "steps": 400}),
}


@pytest.mark.parametrize("kind", KINDS)
def test_density_and_point_masses_add_up_to_the_probability(path, kind):
    model, options = KINDS[kind]
    saved(path, model, **options)
    stored = load_result(path)
    assert stored.note == ""
    with xarray.open_datatree(path) as tree:
        for index, state in enumerate(stored.states):
            group = tree[f"density/{index}"]
            total = (group["density"] * group["age_width"]).sum("age") + group["atom_mass"].sum("atom")
            probability = tree["probability"].sel(time=group["snapshot"], method="nearest")[:, index]
            np.testing.assert_allclose(total, probability, rtol=1e-6, atol=1e-9)
            np.testing.assert_array_equal(stored.density(state, 21).density, group["density"][7])


@pytest.mark.parametrize("engine", ["h5netcdf", "netcdf4"])
@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
def test_both_netcdf_readers_load_every_variable(path, engine):
    measures = [Measure("interval_reliability", t=[1, 2], s=[3, 4]), Measure("mttr")]
    saved(path, pump(*AWKWARD[:2]), measures, snapshots=3)
    with xarray.open_datatree(path, engine=engine) as tree:
        assert tuple(tree.load()["state"].values) == AWKWARD[:2]
        assert tree["measures/interval_reliability/s"].sel(t=2) == 4
        assert tree["measures/mttr/value"].isnull()
        assert not [dim for node in tree.subtree for dim in node.dims if dim.startswith("phony")]


def test_a_file_reads_back_without_solving(path, monkeypatch):
    measures = [
        Measure("availability", t=[5, 30], down=[], expected=[1, 1], within=1e-3),
        Measure("mttf", down=[]),
        Measure("mdt", down=[]),
        Measure("availability", t=3),
        Measure("interval_reliability", t=2, s=[1, 3]),
    ]
    outcome = saved(path, measures=measures, title="Pump", parameters={"shape": 2}, tolerance=1e-7)
    before = outcome.solution.history().density(outcome.case.model.index("repair"), t=12.345)
    monkeypatch.setattr("fvsmp.solution.Solution.__init__", None)
    stored = load_result(path)
    assert (stored.title, stored.parameters, stored.down) == ("Pump", {"shape": 2}, ("repair",))
    assert stored.settings == outcome.case.settings
    for read, written in zip(stored.results, outcome.results, strict=True):
        assert read.measure == written.measure
        np.testing.assert_equal(vars(read.estimate), vars(written.estimate))
    assert stored.results[1].estimate.value == math.inf
    assert stored.results[2].estimate.value is None
    np.testing.assert_array_equal(stored.density("repair", 12.345).density, before.density)


def test_any_name_stays_text(path):
    saved(path, pump(*AWKWARD[:2]), title=AWKWARD[2] + "\0", text="#" * 200_000)
    stored = load_result(path)
    assert (stored.states, stored.title, len(stored.text)) == (AWKWARD[:2], AWKWARD[2] + "\ufffd", 200_000)
    with xarray.open_datatree(path) as tree:
        assert {key: group.attrs["state"] for key, group in tree["density"].children.items()} == {
            "0": AWKWARD[0],
            "1": AWKWARD[1],
        }


@pytest.mark.parametrize(
    ("snapshots", "times"),
    [([20, 1.5], [1.5, 20]), (3, [0, 15, 30]), (1, [30]), (0, []), ("all", [0, 6, 12, 18, 24, 30])],
)
def test_snapshots_are_a_list_a_count_or_all(path, snapshots, times):
    saved(path, snapshots=snapshots, steps=5)
    assert load_result(path).snapshots.tolist() == pytest.approx(times)


def test_all_snapshots_are_streamed(path, monkeypatch):
    """Each step adds a point mass, so the file's tables have to widen on the way."""
    coin = fv.Model([fv.Transition("up", "up", fv.geometric(0.01))], initial="up", down=[], time="discrete")
    alive, most, density = weakref.WeakValueDictionary(), [], History.density

    def watched(history, state, t):
        alive[t] = made = density(history, state, t)
        most.append(len(alive))
        return made

    monkeypatch.setattr(History, "density", watched)
    saved(path, coin, [Measure("availability", t=300)], snapshots="all")
    assert max(most) <= 128
    with xarray.open_datatree(path) as tree:
        group = tree["density/0"]
        assert group["atom_mass"].shape == (301, 301)
        np.testing.assert_allclose(group["atom_mass"].sum("atom"), 1)
        np.testing.assert_allclose(group["atom_age"].max("atom"), group["snapshot"])


def test_too_many_snapshots_are_refused_before_writing(path, monkeypatch):
    monkeypatch.setattr(limits, "SNAPSHOT_VALUES", 10)
    with pytest.raises(fv.InputError, match=r"snapshots: .* exceed the limit of 10; give a smaller count"):
        saved(path, snapshots=2000)
    assert not list(path.parent.iterdir())


def test_a_large_model_has_densities_only_through_its_flux(path):
    ring = fv.Model([fv.Transition(k, (k + 1) % 250, rate=1) for k in range(250)], initial=0, down=[7])
    saved(path, ring, [Measure("availability", t=3)])
    stored = load_result(path)
    assert len(stored.snapshots) == 0
    assert stored.density("2", 3).probability == pytest.approx(4.5 * math.exp(-3), rel=1e-6)


def test_a_reader_keeps_its_file_while_it_is_replaced(path):
    saved(path, title="old")
    with h5py.File(path) as reader:
        saved(path, title="new")
        assert reader.attrs["title"] == "old"
        assert reader["probability"][0].tolist() == pytest.approx([1, 0])
        assert load_result(path).title == "new"


def test_a_file_that_xarray_holds_open_can_be_read(path):
    saved(path, title="shared")
    with xarray.open_datatree(path):
        assert load_result(path).title == "shared"


FULL_DISK = """
import resource, sys
import fvsmp as fv
outcome = fv.load_case("unit.toml").run()
fv.save_result(outcome, "unit.h5")
whole = open("unit.h5", "rb").read()
for room in [*range(0, len(whole), len(whole) // 15), len(whole) - 1]:
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
    try:
        fv.save_result(outcome, "unit.h5")
    except OSError as problem:
        print(problem.strerror)
    assert open("unit.h5", "rb").read() == whole
"""


def test_a_disk_that_fills_at_any_point_damages_nothing(unit_case, spawn, scratch):
    unit_case(more="[solve]\nsnapshots = 70")
    process = spawn("-c", FULL_DISK)
    out, err = process.communicate()
    assert (process.returncode, err) == (0, "")
    assert set(out.splitlines()) == {"cannot write unit.h5: File too large"}
    assert len(out.splitlines()) >= 16
    assert sorted(path.name for path in scratch.iterdir()) == ["unit.h5", "unit.toml"]


def test_ctrl_c_in_mid_write_damages_nothing(path, monkeypatch):
    saved(path, title="old")
    write = Shield.write
    monkeypatch.setattr(Shield, "write", lambda *args: signal.raise_signal(signal.SIGINT) or write(*args))
    with pytest.raises(KeyboardInterrupt):
        saved(path, title="new")
    assert load_result(path).title == "old"
    assert list(path.parent.iterdir()) == [path]


KILLED = """
import os, signal
import fvsmp as fv
from fvsmp.files.results import writing as results
results.write_densities = lambda *args: os.kill(os.getpid(), signal.SIGKILL)
fv.save_result(fv.load_case("unit.toml").run(), "unit.h5")
"""


def test_a_kill_in_mid_write_damages_nothing(unit_case, spawn):
    unit_case()
    shutil.copy(FORMAT_1, "unit.h5")
    assert spawn("-c", KILLED).wait() == -signal.SIGKILL
    assert Path("unit.h5").read_bytes() == FORMAT_1.read_bytes()


@pytest.mark.parametrize("share", [0, 0.0001, 0.01, 0.5, 0.999])
def test_a_truncated_file_is_called_so(path, share):
    whole = FORMAT_1.read_bytes()
    path.write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(fv.InputError, match=r"pump\.h5: the file is truncated"):
        load_result(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda file: file.attrs.pop("format"), "not a result file of fvsmp"),
        (lambda file: file.attrs.create("format_version", 4), "version 4 is newer .* upgrade"),
        (lambda file: file.pop("probability"), "damaged"),
        (lambda file: file["flux"].clear(), "damaged"),
    ],
)
def test_foreign_newer_and_damaged_files_are_called_so(path, change, message):
    shutil.copy(FORMAT_1, path)
    with h5py.File(path, "r+") as file:
        change(file)
    with pytest.raises(fv.InputError, match=message):
        load_result(path).density("working", 1)


def test_a_flipped_bit_or_a_lost_sector_is_noticed(path):
    saved(path)
    whole, random = path.read_bytes(), np.random.default_rng(0)
    places = random.integers(48, len(whole), 100).tolist()
    flipped = [whole[:k] + bytes([whole[k] ^ 1]) + whole[k + 1 :] for k in places]
    zeroed = [(whole[:k] + bytes(512) + whole[k + 512 :])[: len(whole)] for k in places]
    for content in {*flipped, *zeroed, whole[:5000].ljust(len(whole), b"\0")} - {whole}:
        path.write_bytes(content)
        with pytest.raises(fv.InputError, match=r"damaged \(its checksum"):
            load_result(path)


def test_a_file_that_its_owner_edited_still_opens(path):
    saved(path)
    with h5py.File(path, "r+") as file:
        file["probability"][0, 0] = 0.5
    assert load_result(path).probability[0, 0] == 0.5


def test_other_things_than_hdf5_are_called_so(path):
    with pytest.raises(fv.InputError, match="No such file"):
        load_result(path)
    path.write_text("[model]")
    with pytest.raises(fv.InputError, match="not HDF5"):
        load_result(path)


def test_format_1_stays_readable():
    """The file is never to be written again. It holds its case: a pump of age 3, a fixed repair, a test."""

    def survival(t):
        return np.exp(0.09 - ((3 + np.asarray(t)) / 10) ** 2)

    stored = load_result(FORMAT_1)
    assert (stored.states, stored.down) == (("working", "repair", "test"), ("repair", "test"))
    assert (stored.name, stored.time_unit, stored.parameters) == ("format-1", "h", {"scale": 10})
    assert (stored.horizon, stored.snapshots.tolist(), stored.note) == (12, [1.5, 12], "")
    assert 'after = "fixed(2)"' in stored.text
    pinned = [
        (Measure("reliability", t=[5, 12]), survival([5, 12])),
        (Measure("mdt", expected=2.25), 2.25),
        (Measure("mttf", down=[]), math.inf),
        (Measure("mttr"), None),
        (Measure("residual_reliability", t=2, s=[1, 3]), survival([3, 5]) / survival(2)),
        (Measure("reward", reward="clock", t=math.inf, discount=0.5), 2),
        (Measure("interval_availability", windows=[[0, 2, 0.5]]), survival(1)),
        (Measure("reliability", t=1, initial_age=0), math.exp(-0.01)),
    ]
    for result, (measure, value) in zip(stored.results, pinned, strict=True):
        assert result.measure == measure
        assert result.estimate.value == (None if value is None else pytest.approx(value, rel=1e-6))

    # Until the first repair can end, all that has failed is in repair.
    working, repair = stored.density("working", 1.7), stored.density("repair", 1.7)
    assert (*working.atom_age, *working.atom_mass) == pytest.approx((4.7, survival(1.7)), rel=1e-6)
    ends = np.minimum(repair.age + repair.age_width / 2, 1.7)
    np.testing.assert_allclose(
        np.cumsum(repair.density * repair.age_width), survival(1.7 - ends) - survival(1.7), rtol=1e-5
    )
    late = [stored.density(state, stored.times[170]).probability for state in stored.states]
    assert late == pytest.approx(stored.probability[170], rel=1e-6)
    with xarray.open_datatree(FORMAT_1) as tree:
        for index, state in enumerate(stored.states):
            np.testing.assert_allclose(
                stored.density(state, 12).density, tree[f"density/{index}/density"][1], 1e-9, 1e-12
            )
