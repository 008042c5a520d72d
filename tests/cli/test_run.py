import json
import math
import os
import shutil
import signal
import warnings
from pathlib import Path

import psutil
import pytest

import fvsmp as fv
from fvsmp.cli import COMMANDS


def unavailability(t, failure=0.5, repair=2):
    return failure / (failure + repair) * -math.expm1(-(failure + repair) * t)


def test_json_is_one_line_in_the_order_of_the_measures(command, unit_case):
    more = "".join(f'[[measures]]\nname = "{name}"\ndown = []\n' for name in ("mttf", "mdt"))
    done = command("run", unit_case(more=more), "--json")
    (line,) = done.out.splitlines()
    record = json.loads(line, parse_constant=pytest.fail)
    assert (done.code, record["case"], record["file"]) == (0, "unit", "results/unit.h5")
    curve, mttf, endless, undefined = record["results"]
    assert (curve["measure"], curve["args"], curve["converged"]) == ("unavailability", {"t": [1, 4]}, True)
    assert curve["value"] == pytest.approx([unavailability(1), unavailability(4)], rel=1e-6)
    assert len(curve["error"]) == 2
    assert (mttf["value"], endless["value"], undefined["value"]) == (pytest.approx(2), "inf", None)
    assert "warning: measure 4 (mdt)" in done.err
    assert os.listdir("results") == ["unit.h5"]


def test_the_table_shows_no_digit_that_its_error_can_change(command, unit_case):
    done = command("run", unit_case(more='[solve]\nscheme = "upwind"\nsteps = 400'))
    assert "unit: Repairable unit" in done.out
    assert "t [h]" in done.out
    row = next(line for line in done.out.splitlines() if line.startswith("unavailability"))
    _, _, value, error = row.split()
    assert len(value) < 8
    assert abs(float(value) - unavailability(1)) <= 2 * float(error)


def test_a_warning_on_the_densities_stays_with_the_file(command, unit_case, monkeypatch):
    history = fv.Solution.history

    def rough(solution):
        warnings.warn("densities: too rough", fv.AccuracyWarning, stacklevel=1)
        return history(solution)

    monkeypatch.setattr(fv.Solution, "history", rough)
    done = command("run", unit_case())
    assert (done.code, done.err) == (0, "fvsmp: unit: warning: in results/unit.h5, densities: too rough\n")
    assert "densities: too rough" in command("inspect", "results/unit.h5").out
    with pytest.warns(fv.AccuracyWarning, match="too rough"):
        fv.load_result("results/unit.h5").density("up", 1)


def test_set_takes_numbers_and_formulas(command, unit_case):
    command("run", unit_case(), "--set", "failure=0.25", "--set", "repair = 4 * failure", "--out", "a/b")
    stored = fv.load_result("a/b/unit.h5")
    assert stored.parameters == {"failure": 0.25, "repair": 1}
    assert stored.results[0].estimate.value[0] == pytest.approx(unavailability(1, 0.25, 1), rel=1e-6)


@pytest.mark.parametrize(("expected", "code"), [(2, 0), (2.001, 1)])
def test_an_expected_value_is_checked(command, unit_case, expected, code):
    done = command("run", unit_case(more=f"expected = {expected}"))
    assert (done.code, "MISSED" in done.out, "(mttf) missed" in done.err) == (code, code, code)
    assert Path("results/unit.h5").exists()


def test_a_miss_in_a_long_curve_is_shown(command, unit_case):
    times = [k / 10 for k in range(1, 101)]
    expected = [unavailability(t) * (1.01 if t == 3.7 else 1) for t in times]
    done = command("run", unit_case(changes=[("t = [1, 4]", f"t = {times}\nexpected = {expected}")]))
    assert [line.split()[0] for line in done.out.splitlines() if "MISSED" in line] == ["3.7"]
    assert len(done.out.splitlines()) < 30


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run", "bad/unit.toml"], 'Did you mean "mttf"?'),
        (["run", "absent.toml"], "absent.toml"),
        (["run", "empty"], "holds no case"),
        (["run", "unit.toml", "--set", "repiar=1"], 'Did you mean "repair"?'),
        (["run", "unit.toml", "--set", "repair"], "NAME=VALUE"),
        (["run", "unit.toml", "--set", "repair=nan"], "repair"),
        (["run", "unit.toml", "--set", "repair=1", "--set", "repair=2"], "twice"),
        (["run", "unit.toml", "--out", "unit.toml"], "not a folder"),
        (["run", "unit.toml", "--workers", "0"], "workers must be at least 1"),
        (["run"], "required"),
        (["rnu", "unit.toml"], 'Did you mean "run"?'),
    ],
)
def test_bad_input_is_refused_and_nothing_is_lost(command, unit_case, words, message):
    unit_case()
    unit_case("bad/unit.toml", changes=[('"mttf"', '"mtttf"')])
    os.mkdir("empty")
    os.mkdir("results")
    Path("results/unit.h5").write_text("earlier")
    done = command(*words)
    assert (done.code, done.out) == (2, "")
    assert message in done.err
    assert [path.read_text() for path in Path("results").iterdir()] == ["earlier"]


def test_names_cannot_steer_the_terminal(command, unit_case):
    name = r"<b>$x_1/..[red]\u001b[2J"
    more = '[[measures]]\nname = "steady_probability"\nstate = "' + name + '"'
    done = command("run", unit_case(more=more, changes=[('"down"', f'"{name}"'), ("Repairable unit", name)]))
    assert done.out.count(r"<b>$x_1/..[red]\x1b[2J") == 2
    assert "\x1b" not in done.out


def test_version_and_help(command):
    assert command("--version").out == f"fvsmp {fv.__version__}\n"
    assert all(name in command("--help").out for name in COMMANDS)
    assert all(command(name, "--help").code == 0 for name in COMMANDS)
    assert command().code == 2


def test_a_closed_pipe_ends_quietly_and_a_small_run_imports_little(unit_case, spawn):
    reader, writer = os.pipe()
    os.close(reader)
    process = spawn("-X", "importtime", "-m", "fvsmp", "run", unit_case(), stdout=writer)
    os.close(writer)
    err = process.communicate()[1]
    assert process.returncode == 141
    assert "Traceback" not in err and "BrokenPipe" not in err
    assert Path("results/unit.h5").exists()
    imported = {line.split("|")[-1].strip() for line in err.splitlines()}
    assert "h5py" in imported
    assert not imported & {"matplotlib", "rich", "scipy.stats", "openpyxl", "distributed", "sqlite3"}


def test_the_command_takes_over_ctrl_c_before_any_slow_import(spawn):
    program = "import sys, fvsmp.cli; print({'numpy', 'scipy', 'numba', 'h5py'} & set(sys.modules))"
    assert spawn("-c", program).communicate() == ("set()\n", "")
    assert all(getattr(fv, name) for name in fv.__all__)


ENDLESS = """
import os, signal
from fvsmp.files.atomic import replacing

def case(deaf=0):
    with replacing("results/half.h5"):
        if deaf:  # like a kernel, which never returns to the interpreter
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        open("started", "w").close()
        while True:
            try:
                os.getcwd()
            except KeyboardInterrupt:
                if not deaf:
                    raise
"""


@pytest.mark.parametrize(("deaf", "sign"), [(0, signal.SIGINT), (1, signal.SIGINT), (0, signal.SIGTERM)])
def test_an_interrupt_ends_any_work_cleanly(spawn, wait_until, deaf, sign):
    Path("endless.py").write_text(ENDLESS)
    program = "from fvsmp.cli import main, status; status.QUIET_SECONDS = 1e5; raise SystemExit(main())"
    process = spawn("-c", program, "run", "endless.py", "--set", f"deaf={deaf}")
    wait_until(Path("started").exists)
    process.send_signal(sign)
    assert process.communicate(timeout=60) == ("", "fvsmp: interrupted\n")
    assert process.returncode == 130
    assert os.listdir("results") == []


LONG = """
import fvsmp as fv

wear = fv.weibull(shape=2, mean=1)
model = fv.Model([fv.Transition("up", "down", wear), fv.Transition("down", "up", wear)], "up", ["down"])
fv.solve(model, horizon=3, scheme="upwind", steps=5000).availability(3)
open("started", "w").close()
case = fv.Case(model, [fv.Measure("availability", t=3)], scheme="upwind", steps=2_000_000)
"""


def test_an_interrupt_ends_a_solve_inside_a_kernel(spawn, wait_until):
    Path("long.py").write_text(LONG)
    process = spawn("-m", "fvsmp", "run", "long.py")
    wait_until(Path("started").exists)
    watched = psutil.Process(process.pid)
    begun = watched.cpu_times().user
    wait_until(lambda: watched.cpu_times().user > begun + 1)
    process.send_signal(signal.SIGINT)
    out, err = process.communicate(timeout=60)
    assert (process.returncode, out, err.splitlines()[-1]) == (130, "", "fvsmp: interrupted")
    assert os.listdir("results") == []


def test_an_install_where_nothing_can_be_cached_works(unit_case, spawn, scratch):
    """Files stand where the caches' folders would go, which stops even the superuser."""
    package = shutil.copytree(
        Path(fv.__file__).parent, scratch / "site/fvsmp", ignore=lambda *_: ["__pycache__"]
    )
    for folder in [package, *filter(Path.is_dir, package.rglob("*"))]:
        (folder / "__pycache__").touch()
    Path("home").touch()
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(scratch / "home"))
    before = set(package.rglob("*"))
    env = places | {"PYTHONPATH": str(package.parent), "NUMBA_OPT": "0"}
    out, err = spawn("-m", "fvsmp", "run", unit_case(), "--json", env=env).communicate()
    assert "compiling" in err
    assert json.loads(out)["results"][0]["value"][0] == pytest.approx(unavailability(1), rel=1e-6)
    assert set(package.rglob("*")) == before
