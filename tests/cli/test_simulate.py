import json
import signal
from pathlib import Path

import pytest

import fvsmp as fv
from fvsmp.solution import Solution


def test_intervals_stand_beside_the_solver(command, unit_case):
    case = unit_case(more='[[measures]]\nname = "availability"\nt = 1\ninitial = "down"\n')
    done = command("simulate", case, "--paths", "2e4", "--seed", 3)
    assert done.code == 0 and "99% interval" in done.out and "of 4 values" in done.out
    assert command("simulate", case, "--paths", "2e4", "--seed", 3) == done
    _, life, repaired = json.loads(command("simulate", case, "--json").out)["results"]
    assert life["low"] < 2 < life["high"] and life["solver"] == pytest.approx(2)
    assert (life["paths"], life["verdict"]) == (100_000, "inside")
    assert repaired["value"] == pytest.approx(0.8 * (1 - 0.082085), abs=0.006)


def test_a_wrong_solver_is_caught(command, unit_case, monkeypatch):
    honest = Solution.quiet_estimate

    def wrong(self, name, args):
        return fv.Estimate(2.1, 0.0, True) if name == "mttf" else honest(self, name, args)

    monkeypatch.setattr(Solution, "quiet_estimate", wrong)
    done = command("simulate", unit_case())
    assert done.code == 1
    assert [line.split()[0] for line in done.out.splitlines() if "DIFFERS" in line] == ["mttf"]


def test_a_rare_event_is_no_disagreement(command, unit_case):
    done = command(
        "simulate",
        unit_case(more='[[measures]]\nname = "steady_rocof"\ndown = []\n'),
        "--set",
        "failure=1e-12",
    )
    assert done.code == 0 and "0 .. 5.3e-05" in done.out and "only a bound" in done.err


def test_what_cannot_be_simulated_does_not_stop_the_rest(command, unit_case):
    case = unit_case(more='[[measures]]\nname = "failure_rate"\nt = 200\n')
    done = command("simulate", case, "--no-solve", "--paths", 1000)
    assert done.code == 0 and "mttf" in done.out and "solver" not in done.out
    assert "measure 3 (failure_rate) cannot be simulated: no path lasted" in done.err


@pytest.mark.parametrize(("option", "value", "hint"), [("--paths", 3, "100"), ("--confidence", 95, "0.95")])
def test_bad_options_are_refused(command, unit_case, option, value, hint):
    done = command("simulate", unit_case(), option, value)
    assert done.code == 2 and hint in done.err


def test_the_standard_measures_of_a_case_in_python():
    model = fv.Model([fv.Transition("a", "b", fv.weibull(2, 1)), fv.Transition("b", "a", rate=4)], "a", ["b"])
    compared = fv.simulate(fv.Case(model, horizon=3), 2000)
    assert compared[0].simulated.value.shape == compared[0].verdict.shape == (201,)
    assert not any(one.differs for one in compared)
    with pytest.raises(fv.InputError, match="takes a Case"):
        fv.simulate(model)


def test_ctrl_c_stops_a_simulation_that_would_take_hours(spawn, unit_case):
    program = (
        "import fvsmp as fv; case = fv.load_case('unit.toml'); fv.simulate(case, 100, solve=False)\n"
        "print(flush=True); fv.simulate(case, 10**9, solve=False)"
    )
    unit_case(changes=[("t = [1, 4]", "t = 500")])
    process = spawn("-c", program)
    process.stdout.readline()
    process.send_signal(signal.SIGINT)
    assert "KeyboardInterrupt" in process.communicate(timeout=120)[1]


def test_the_simulator_imports_nothing_of_the_solver():
    sources = [path.read_text() for path in Path(fv.__file__).with_name("simulation").glob("*.py")]
    assert sources and not any("fvsmp.solver" in text or "fvsmp.measures" in text for text in sources)


def test_a_measure_past_a_limit_is_refused_and_the_rest_is_shown(command, unit_case):
    case = unit_case(changes=[("t = [1, 4]", 't = "linspace(0, 1, 20001)"')])
    done = command("simulate", case, "--no-solve", "--paths", 1000)
    assert done.code == 2 and "20,000 values" in done.err and "mttf" in done.out
