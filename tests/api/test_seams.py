"""A second engine and a subject of several parts need no change to measures, cases or result files."""

import inspect

import generate
import numpy as np
import pytest
import xarray
from scipy.linalg import expm, null_space

import fvsmp as fv
from fvsmp.analyses import Analysis, analyse
from fvsmp.approximation import Approximation
from fvsmp.errors import Undefined
from fvsmp.measures.catalogue import MEASURES
from fvsmp.measures.definition import PROBABILITY, measure
from fvsmp.simulation.simulator import ESTIMATORS


class Pair(fv.Subject):
    """Two independent Markov units in parallel."""

    states, down, time = ("up", "down"), ("down",), "continuous"

    def __init__(self, first, second):
        self.generators, self.rewards = (np.array(first), np.array(second)), {}

    @property
    def parts(self):
        return {f"unit/{k}": fv.markov_chain(own, 0, [1]) for k, own in enumerate(self.generators)}

    def index(self, state):
        return self.states.index(state)

    def replace(self, **overrides):
        raise fv.InputError("a pair starts new")


class MatrixEngine:
    """Part of an `Engine`, by matrix exponentials."""

    tolerance, discrete = 1e-6, False
    down = np.array([False, False, False, True])
    label = down.astype(int)

    def __init__(self, generator):
        self.generator = generator

    def gains(self, query):
        gains = np.zeros(4) if query.states is None else query.states.astype(float)
        if query.jumps:
            sources, targets = np.nonzero(self.generator > 0)
            np.add.at(gains, sources, self.generator[sources, targets] * query.jumps(sources, targets))
        outputs = np.zeros(4, int) if query.outputs is None else query.outputs
        return gains[:, None] * (outputs[:, None] == np.arange(query.output_count))

    def curve(self, query, times, goal):
        # The exponential of this matrix holds that of the generator, and beside it its integral.
        both = np.block([[self.generator, np.eye(4)], [np.zeros((4, 8))]])
        part = {"now": slice(4), "total": slice(4, 8)}[query.mode]
        return Approximation.exact(np.array([expm(both * t)[0, part] @ self.gains(query) for t in times]).T)

    def limit(self, query):
        if query.mode == "total":
            return Approximation.exact(np.linalg.solve(-self.generator[:3, :3], self.gains(query)[:3, 0])[0])
        steady = null_space(self.generator.T)[:, 0]
        return Approximation.exact(steady @ self.gains(query)[:, 0] / steady.sum())

    def stopped(self, states):
        return MatrixEngine(self.generator * ~states[:, None])

    def from_long_run(self, ask):
        raise Undefined("this engine cannot restart")


@analyse.register(Pair)
class PairAnalysis(Analysis):
    def approximate(self, ask, goal, on_grid):
        first, second = self.subject.generators
        return ask(MatrixEngine(np.kron(first, np.eye(2)) + np.kron(np.eye(2), second)))

    def natural_horizon(self):
        return 2.0


PAIR = Pair([[-1, 1], [9, -9]], [[-1, 1], [9, -9]])


def unit_down(t):
    return 0.1 * -np.expm1(-10 * np.asarray(t))


def test_the_measures_run_on_another_engine():
    solution = fv.solve(PAIR)
    np.testing.assert_allclose(solution.unavailability([0.1, 1]), unit_down([0.1, 1]) ** 2)
    assert solution.mttf() == pytest.approx((3 + 9) / 2)
    assert solution.mdt() == pytest.approx(1 / 18)
    assert (
        solution.quiet_estimate("limiting_interval_reliability", {"s": 1}).note
        == "this engine cannot restart"
    )


def test_a_result_file_holds_the_densities_of_each_part(scratch):
    fv.save_result(fv.Case(PAIR).run(), "pair.h5")
    stored = fv.load_result("pair.h5")
    np.testing.assert_allclose(stored.probability[:, 1], unit_down(stored.times) ** 2, atol=1e-12)
    assert stored.results[3].estimate.value == pytest.approx(6)
    assert list(stored.parts) == ["unit/0", "unit/1"]
    assert stored.parts["unit/1"].density("1", 0.3).probability == pytest.approx(unit_down(0.3), rel=1e-6)
    with pytest.raises(fv.InputError, match="unit/0, unit/1"):
        stored.density("up", 1)
    with xarray.open_datatree("pair.h5") as tree:
        assert tree["parts/0/probability"].sel(part_state="1", time=2).item() == pytest.approx(unit_down(2))


@pytest.mark.parametrize("name", MEASURES)
def test_the_simulator_has_each_measure(name):
    _, *taken = inspect.signature(ESTIMATORS[name]).parameters
    assert taken == list(MEASURES[name].arguments) or taken == ["windows"]


def test_the_stub_and_the_docs_follow_the_definitions():
    """If not, run scripts/generate.py."""
    assert generate.STUB.read_text(encoding="utf-8") == generate.stub()
    assert generate.PAGE.read_text(encoding="utf-8") == generate.page()
    assert all(f"| `{name}` |" in generate.page() for name in MEASURES)


def test_the_command_lists_the_measures(command):
    listed = " ".join(command("run", "--help").out.split())
    assert all(
        f"{own.name}({own.usage}) [{own.quantity.name}] {own.description}" in listed
        for own in MEASURES.values()
    )


def test_a_measure_cannot_take_an_argument_that_is_not_described():
    def trial(engine, speed): ...

    with pytest.raises(TypeError, match='trial takes "speed"'):
        measure(PROBABILITY)(trial)
    assert "trial" not in MEASURES


def test_a_law_needs_only_its_hazards_and_a_typical_duration(scratch):
    class Rayleigh(fv.Law):
        def __init__(self, scale):
            self.scale = scale

        def hazards(self, age):
            return (age / self.scale) ** 2, 2 * age / self.scale**2

        @property
        def typical(self):
            return self.scale

    model = fv.Model([fv.Transition("up", "down", Rayleigh(3))], "up", ["down"])
    assert fv.solve(model).mttf() == pytest.approx(3 * np.sqrt(np.pi) / 2)
    assert "Rayleigh(scale=3)" in model._repr_html_()
