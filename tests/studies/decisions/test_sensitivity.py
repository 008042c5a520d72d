"""Derivatives against closed forms, each within its own error."""

import math

import numpy as np
import pytest
from verification import decisions

import fvsmp as fv
from fvsmp.studies.decisions.slopes import OFFSETS, slope_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def holds(influence, name, expected, within=1e-4):
    error = influence.derivative_errors[name]
    assert np.all(np.abs(influence.derivatives[name] - expected) <= error)
    assert np.all(error <= within * np.abs(expected).max())


def fuse(life):
    def case(x=1.0):
        model = fv.Model([fv.Transition("up", "down", fv.exponential(mean=life(x)))], "up", ["down"])
        return fv.Case(model, [fv.Measure("mttf")])

    return case


@pytest.mark.parametrize("seed", range(6))
def test_random_units(seed):
    assert all(decisions.slopes_are_within_errors(seed))


def test_a_change_of_mesh_is_no_slope():
    """The repair shapes the solver's cells, but not the time to the first failure."""
    found = fv.sensitivity(
        decisions.unit, parameters={"t": np.linspace(0, 3000, 31)}, measures="unreliability", workers=1
    )
    (curve,) = found.results
    assert list(curve.elasticities)[-1] == "repair"
    assert not curve.derivatives["repair"].any()
    assert curve.elasticities["scale"].mask.tolist() == [True] + [False] * 30
    assert found.warnings == ()


def test_noise_within_the_stated_errors_never_passes_for_a_slope():
    noise = np.random.default_rng(0).uniform(-1, 1, (7, 1000))
    slope = slope_of(OFFSETS, 5 + 1e-6 * noise, np.full(noise.shape, 1e-6))
    assert np.all(np.abs(slope.value) <= slope.noise)


def test_a_steep_function_gets_shorter_steps():
    holds(fv.sensitivity(fuse(math.exp), parameters={"x": 100}).results[0], "x", math.exp(100))


def test_a_kink_is_in_the_error_and_a_warning():
    found = fv.sensitivity(fuse(lambda x: max(x, 3 * x - 2)))
    assert found.results[0].derivatives["x"] == pytest.approx(2)
    assert found.results[0].derivative_errors["x"] == pytest.approx(1, rel=1e-3)
    assert "a kink" in found.warnings[0]


@pytest.mark.parametrize(("interval", "t"), [(168, 8760), (24, 10_000), (730, 87_700)])
def test_wide_steps_do_not_stride_over_periodic_tests(interval, t):
    def valve(T=interval):
        system = fv.System({"valve": fv.Component(rate=1e-5, test=T)}, up="valve")
        return fv.Case(system, [fv.Measure("unavailability", t=t)])

    tests, since = divmod(t, interval)
    holds(
        fv.sensitivity(valve, workers=1).results[0], "T", -tests * 1e-5 * math.exp(-1e-5 * since), within=1e-3
    )


def test_a_pole_close_by():
    (found,) = fv.sensitivity(fuse(lambda x: 1 / (1 - x)), parameters={"x": 0.99999}, workers=1).results
    holds(found, "x", 1e10, within=1e-3)


def test_a_kink_nearby_does_not_count():
    holds(fv.sensitivity(fuse(lambda x: max(x, 3 * x - 2.05))).results[0], "x", 1)


@pytest.mark.parametrize("coverage", [0, 0.99, 1])
def test_a_probability_at_the_edge_of_its_range(coverage):
    def case(c=coverage):
        transitions = [
            fv.Transition("two", {"one": c, "none": 1 - c}, rate=2),
            fv.Transition("one", "none", rate=1),
        ]
        return fv.Case(fv.Model(transitions, "two", ["none"]), [fv.Measure("reliability", t=1)])

    holds(fv.sensitivity(case, workers=1).results[0], "c", 2 * (math.exp(-1) - math.exp(-2)), within=1e-3)


def test_a_parameter_that_is_zero_finds_its_own_size():
    (found,) = fv.sensitivity(fuse(lambda x: 1 / (1e-6 + x) if x >= 0 else -1), parameters={"x": 0}).results
    holds(found, "x", -1e12, within=1e-3)
    assert found.elasticities["x"] == 0


def test_a_system_with_a_whole_parameter():
    def plant(count=2, rate=0.1):
        pump = fv.Component(rate=rate, repair=fv.exponential(1), count=count)
        return fv.Case(fv.System({"pump": pump}, up="any(pump)"), [fv.Measure("steady_unavailability")])

    found, q = fv.sensitivity(plant, workers=1), 1 / 11
    assert found.whole == ("count",)
    holds(found.results[0], "count", q**3 - q**2)
    holds(found.results[0], "rate", 2 * q / 1.1**2)


def test_an_infinite_or_undefined_measure_has_no_derivative():
    def case(rate=1.0):
        model = fv.Model([fv.Transition("up", {"down": 0.5, "safe": 0.5}, rate=rate)], "up", ["down"])
        return fv.Case(model, [fv.Measure("mttf"), fv.Measure("mdt")])

    assert [own.derivatives for own in fv.sensitivity(case).results] == [{"rate": None}] * 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": "scael"}, 'unknown parameter "scael"'),
        ({"measures": "mtff"}, 'unknown measure "mtff"'),
        ({"vary": "t", "parameters": {"t": [1, 2]}}, "not a number"),
        ({"parameters": {"scale": -1}}, "must be positive"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(fv.InputError, match=message):
        fv.sensitivity(decisions.unit, **options)
