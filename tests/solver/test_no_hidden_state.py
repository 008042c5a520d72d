"""An answer depends neither on what was asked before, nor on other threads."""

import math
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

import fvsmp as fv
from fvsmp import Transition as T


def unit(**failure):
    return fv.Model([T("up", "down", **failure), T("down", "up", fv.gamma(2, mean=0.1))], "up", ["down"])


@pytest.mark.parametrize("settings", [{}, {"scheme": "upwind", "steps": 500}, {"steps": 16}], ids=str)
def test_earlier_questions_change_no_bit(settings):
    model = unit(after=fv.weibull(2, 1))
    used = fv.solve(model, **settings)
    used.unavailability(100.0), used.unreliability(1e-20), used.density("up", 3)
    for name, arguments in [("unavailability", {"t": 0.7}), ("unreliability", {"t": 0.7}), ("mttf", {})]:
        assert used.quiet_estimate(name, arguments) == fv.solve(model, **settings).quiet_estimate(
            name, arguments
        )


def test_threads_share_a_model():
    for _ in range(5):
        model = unit(rate=lambda age: 2 * age)
        with ThreadPoolExecutor(4) as threads:
            lives = list(threads.map(lambda shared: fv.solve(shared).mttf(), [model] * 4))
        assert lives == pytest.approx([math.sqrt(math.pi) / 2] * 4, rel=1e-8)


def test_threads_share_a_solution():
    model = unit(rate=lambda age: 2 * age)
    times = [0.1 * 2**k for k in range(8)]
    with ThreadPoolExecutor(4) as threads:
        together = list(threads.map(fv.solve(model).unavailability, times))
    assert together == [fv.solve(model).unavailability(t) for t in times]


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs an interval timer")
def test_an_interrupted_question_leaves_the_solution_sound():
    """The interrupts come at ever later moments, and so also while a kernel runs."""
    model, times = unit(after=fv.weibull(9, 1)), range(60)
    expected = fv.solve(model).availability(times)
    solution = fv.solve(model)
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        for moment in range(1, 60):
            with suppress(KeyboardInterrupt):
                signal.setitimer(signal.ITIMER_REAL, 2e-4 * moment)
                solution.availability(times)
                signal.setitimer(signal.ITIMER_REAL, 0)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
    assert solution.availability(times).tolist() == expected.tolist()
