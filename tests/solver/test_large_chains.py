"""Stiff chains of independent groups of units, whose laws are convolutions of binomial ones."""

from functools import reduce

import numpy as np
import pytest
from scipy import sparse, stats

import fvsmp as fv
from fvsmp.solver.schemes.elimination import ordering


def groups(units, rates, tolerated):
    """The chain that is up while no more than `tolerated` units have failed."""
    k = np.arange(units + 1)
    parts = [sparse.diags([fail * (units - k[:-1]), mend * k[1:]], [1, -1]) for fail, mend in rates]
    failed = np.indices([units + 1] * len(rates)).sum(axis=0).ravel()
    generator = reduce(sparse.kronsum, parts).tocsr()
    return fv.markov_chain(generator, initial=0, up=np.flatnonzero(failed <= tolerated).tolist())


def failed_at(units, rates, t):
    chances = [fail / (fail + mend) * -np.expm1(-(fail + mend) * t) for fail, mend in rates]
    return reduce(np.convolve, [stats.binom.pmf(np.arange(units + 1), units, q) for q in chances])


STIFF = [(1e-6, 1e3), (1e-3, 1e-2)]


@pytest.mark.parametrize("tolerated", [5, 27], ids=["likely", "far below the first floor"])
def test_a_stiff_chain_keeps_the_digits_of_a_rare_failure(agrees, tolerated):
    t = [87.6, 8760]
    expected = [failed_at(24, STIFF, time)[tolerated + 1 :].sum() for time in t]
    agrees(groups(24, STIFF, tolerated), "unavailability", expected[1], t=t[1])
    agrees(groups(24, STIFF, tolerated), "unavailability", expected[0], t=t[0])


def test_the_densities_of_a_stiff_chain_leave_out_only_what_their_error_covers():
    history = fv.solve(groups(24, STIFF, 5), horizon=500).history()
    found = np.array([history.density(state, 500).probability for state in range(75)])
    quick, slow = (failed_at(24, [own], 500) for own in STIFF)
    assert np.abs(found - np.outer(slow, quick).ravel()[:75]).max() <= history.error < 1e-6


def test_the_long_run_of_a_lattice_of_three_dimensions(agrees):
    rates = [*STIFF, (1e-4, 1e-2)]
    agrees(groups(9, rates, 5), "steady_unavailability", failed_at(9, rates, np.inf)[6:].sum())


def test_a_lattice_gets_far_less_fill_than_its_band_and_a_chain_without_loops_none():
    jumps = groups(11, [(1.0, 1.0)] * 3, 5).graph().clocks
    assert ordering(12**3, jumps.sources, jumps.targets, np.inf).products < 12**7 / 3
    onward = jumps.targets > jumps.sources
    assert ordering(12**3, jumps.sources[onward], jumps.targets[onward], np.inf).products == 0
    assert ordering(12**3, jumps.sources, jumps.targets, budget=1e5) is None


def by_squaring(generator, t):
    """exp(tQ) from products of positive matrices, so that rare states keep their digits."""
    halvings = max(int(np.log2(-generator.diagonal().min() * t)), 0) + 4
    rate = -generator.diagonal().min()
    jumps, mean = np.eye(len(generator)) + generator / rate, rate * t / 2**halvings
    power = sum(stats.poisson.pmf(k, mean) * np.linalg.matrix_power(jumps, k) for k in range(16))
    for _ in range(halvings):
        power = power @ power
        power /= power.sum(axis=1, keepdims=True)
    return power


def test_a_stiff_chain_whose_states_are_all_likely(agrees):
    rates, t = [(1e2, 1e3), (1e-3, 1e-2)], [0, 0.001, 87.6, 8760]
    expected = [failed_at(12, rates, time)[3:].sum() for time in t]
    agrees(groups(12, rates, 2), "unavailability", expected, t=t)


def test_a_quick_cycle_that_still_swings_beside_a_quicker_switch_is_not_missed():
    """The 60 stages of the cycle keep its phase for dozens of periods."""
    ring, switch = 60 * (np.roll(np.eye(60), 1, axis=1) - np.eye(60)), 1e7 * np.array([[-1, 1], [1, -1]])
    chain = fv.markov_chain(sparse.kronsum(switch, ring).tocsr(), initial=0, down=list(range(60)))
    found = fv.solve(chain).estimate("unavailability", t=30.2)
    assert abs(found.value - by_squaring(ring, 30.2)[0, :30].sum()) <= found.error < 1e-6
