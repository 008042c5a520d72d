"""The public names are documented and typed."""

import doctest
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import fvsmp as fv
from fvsmp import plots

ROOT = Path(__file__).parents[2]
PUBLIC = {name: getattr(module, name) for module in (fv, plots) for name in module.__all__ if name[0] != "_"}
OF_SOLUTIONS = {f"Solution.{name}": getattr(fv.Solution, name) for name in dir(fv.Solution) if name[0] != "_"}
FOR_ENGINES = {"graph", "ages", "structure", "delivery", "pools", "joints", "schedule"}

PROGRAM = """
import numpy as np
import fvsmp as fv
from typing import assert_type
from numpy.typing import NDArray
from fvsmp.plots import plot_measure

law = fv.weibull(shape=2, mean=886)
model = fv.Model([fv.Transition("up", "down", law)], "up", ["down"])
solution = fv.solve(model)
assert_type(solution.availability(100), float)
assert_type(solution.availability(t=0.5, initial="down"), float)
assert_type(solution.availability([1, 2]), NDArray[np.float64])
assert_type(solution.availability(np.linspace(0, 1, 5)), NDArray[np.float64])
assert_type(solution.interval_reliability(1, s=[1, 2]), NDArray[np.float64])
assert_type(solution.interval_availability(windows=[[0, 1, 0.9]]), float)
assert_type(solution.mttf(down=["down"]), float)
assert_type(solution.density("up", 1), fv.Density)
assert_type(solution.model, fv.Model)
assert_type(law.survival(3), float)
assert_type(fv.Case(model).run().case.model.transitions[0], fv.Transition)
fv.load_case("pump.toml").run().case.model.transitions[0].law
round(solution.mut(), 3)
fv.Case(model, [fv.Measure("availability", t=[1, 2], expected=[1, 1])], tolerance=1e-9)

fv.weibul(shape=2, mean=1)  # error
fv.weibull(shap=2, mean=1)  # error
solution.mttf(dwon=["down"])  # error
solution.availability(1, intial="up")  # error
solution.availabilty(1)  # error
solution.availability()  # error
fv.Case(model, tolerence=1e-9)  # error
fv.Measure("mttf", dwon=[])  # error
text: str = solution.mut()  # error
from fvsmp.plots import plot_mesure  # error
"""


@pytest.mark.parametrize("name", [*PUBLIC, *OF_SOLUTIONS])
def test_a_public_name_has_an_example_that_runs_by_itself(scratch, name):
    text = inspect.getdoc((PUBLIC | OF_SOLUTIONS)[name])
    outcome = doctest.DocTestRunner(verbose=False).run(
        doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    )
    assert outcome.attempted > 1
    assert outcome.failed == 0


def given_out(public):
    """The annotations of all that a function returns, or that the members of a class hold or return."""
    if not inspect.isclass(public):
        yield public.__annotations__["return"]
        return
    for base in (own for own in public.__mro__ if own.__module__.startswith("fvsmp")):
        held = vars(base).get("__annotations__", {})
        yield from (kind for name, kind in held.items() if name[0] != "_" and name not in FOR_ENGINES)
        for name, member in vars(base).items():
            function = getattr(member, "fget", None) or getattr(member, "func", member)
            if name[0] != "_" and name not in FOR_ENGINES and inspect.isfunction(function):
                yield function.__annotations__["return"]


def test_every_type_that_is_given_out_is_exported():
    sources = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "fvsmp").rglob("*.py"))
    own_classes = set(re.findall(r"^class (\w+)", sources, re.MULTILINE))
    named = {
        word
        for public in PUBLIC.values()
        for kind in given_out(public)
        for word in re.findall(r"\w+", str(kind))
    }
    assert {"Outcome", "Density", "Sweep"} <= named
    assert named & own_classes <= set(PUBLIC)


def test_a_type_checker_knows_the_values_and_finds_every_slip(tmp_path):
    program = tmp_path / "program.py"
    program.write_text(PROGRAM)
    done = subprocess.run([sys.executable, "-m", "mypy", program], cwd=ROOT, capture_output=True, text=True)
    found = {int(line) for line in re.findall(r"program\.py:(\d+): error", done.stdout)}
    assert found == {k for k, line in enumerate(PROGRAM.split("\n"), 1) if line.endswith("# error")}, (
        done.stdout
    )
