"""The tables and the meshes alone."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, stats

import fvsmp as fv
from fvsmp import Transition as T
from fvsmp.piecewise import Table, fit, merged, nodes
from fvsmp.solver.schemes import mesh
from fvsmp.solver.schemes.atoms import delays_of, point_masses, staying
from fvsmp.solver.schemes.breaks import break_ages, break_times
from fvsmp.solver.schemes.jump_chain import JumpChain
from fvsmp.solver.schemes.oscillation import shortest_cycle
from fvsmp.solver.spells.network import Network
from fvsmp.solver.spells.precision import Deepening, Precision
from fvsmp.solver.spells.reduction import Reduction

X = np.linspace(0, 2.99, 77)
PRECISION = Precision(1e-10, 1e-20)


def network(transitions, time="continuous", **start):
    graph = fv.Model(transitions, transitions[0].source, [], time=time, **start).graph()
    return Network(Reduction(graph), graph.start, PRECISION)


@pytest.fixture
def decay():
    """exp(−x) on [0, 3), with a point mass of 2 at 1."""
    edges = np.array([0, 1, 1.5, 3])
    return Table.through(edges, np.exp(-nodes(edges))[None])._replace(atoms=np.array([[0, 2.0, 0]]))


def test_a_table_is_its_function_inside_and_0_outside(decay):
    assert_allclose(decay(X)[0], np.exp(-X), rtol=1e-13)
    assert decay(np.array([-1, 3, 4])).tolist() == [[0, 0, 0]]


def test_the_integrals_of_a_table_count_a_point_mass_from_its_own_age_on(decay):
    x = np.append(X, 1)
    assert_allclose(decay.cumulative()(x)[0], -np.expm1(-x) + 2 * (x >= 1), atol=1e-14)
    assert_allclose(decay.tail()(x)[0], np.exp(-x) - np.exp(-3) + 2 * (x < 1), atol=1e-14)


def test_a_table_on_finer_panels_is_the_same(decay):
    finer = decay.on(merged(decay.edges, [0.1, 2], low=0, high=5))
    assert_allclose(finer(X), decay(X), rtol=1e-12)
    assert finer.totals()[0] == pytest.approx(3 - math.exp(-3), rel=1e-13)


def test_a_fit_finds_a_kink_and_a_root():
    table, error = fit(lambda x: (np.abs(x - 1.234) + np.sqrt(x))[None], np.array([0, 3.0]), 1e-10, 1e-14)
    exact = (1.234**2 + 1.766**2) / 2 + 2 / 3 * 3**1.5
    assert abs(table.totals()[0] - exact) <= error + 1e-10 * exact
    assert error < 1e-12


@pytest.mark.parametrize("age", [0, 0.7])
def test_the_spell_of_racing_laws(age):
    first, second = stats.weibull_min(0.6), stats.lognorm(0.5)
    laws = [T("a", "b", fv.weibull(0.6, 1)), T("a", "c", fv.lognormal(0, 0.5)), T("a", "d", fv.fixed(2))]
    spell, x = network(laws, initial_age=age).spells[0], np.linspace(0.01, 1.99 - age, 50)
    alive, old = first.sf(age) * second.sf(age), x + age
    expected = [
        first.sf(old) * second.sf(old),
        first.pdf(old) * second.sf(old),
        first.sf(old) * second.pdf(old),
    ]
    assert_allclose(spell.table(x)[:3] * alive, expected, rtol=1e-8, atol=1e-14)
    assert spell.table.atoms[3].sum() * alive == pytest.approx(first.sf(2) * second.sf(2), rel=1e-9)
    assert spell.limits.totals[spell.exit_rows].sum() == pytest.approx(1, abs=1e-14)
    assert spell.lost < 1e-15


def test_the_spell_of_kept_ages_solves_its_equation():
    laws = [T("a", "b", rate=2, keep_age=True), T("b", "a", rate=3, keep_age=True), T("b", "c", rate=1)]
    spell = network(laws).spells[0]
    expected = [linalg.expm(np.array([[-2, 2], [3, -4]]) * x)[0] for x in X]
    assert_allclose(spell.table.rows(spell.occupancy_rows)(X).T, expected, atol=1e-11)


def test_a_spell_in_discrete_time():
    spell = network([T("a", "b", fv.pmf([0.2, 0, 0.8]))], "discrete").spells[0]
    assert_allclose(spell.table(np.arange(4.0))[0], [1, 0.8, 0.8, 0], atol=1e-15)
    assert_allclose(spell.limits.totals, [2.6, 1, 2.6])  # S, the exit, and the one occupancy


@pytest.mark.parametrize(("shape", "mean"), [(1.05, 20), (0.9, math.inf)])
def test_a_heavy_tail_is_continued_as_a_power_law(shape, mean):
    spell = network([T("a", "b", stats.lomax(shape))]).spells[0]
    assert spell.limits.totals[0] == pytest.approx(mean, rel=1e-8)


def test_deepening_ends_when_it_is_done_or_does_not_help():
    assert Deepening().next_floor(1e-18, lost=1e-18, excess=0.5) is None
    search = Deepening()
    floor = search.next_floor(1e-18, lost=1e-17, excess=1e5)
    assert floor == pytest.approx(1e-26)
    assert search.next_floor(floor, lost=0.9e-17, excess=9e4) is None


def test_fixed_delays_pass_point_masses_on_and_make_breaks():
    ring = network(
        [
            T("a", "b", fv.fixed(0.1)),
            T("b", {"a": 0.5, "c": 0.5}, fv.fixed(0.2)),
            T("c", "d", fv.uniform(0, 0.25)),
        ]
    )
    delays = delays_of(ring)
    points = point_masses(ring, delays, staying(ring, delays), horizon=0.6)
    in_a = points.nodes == 0
    assert_allclose(points.followed.times[in_a], [0, 0.3, 0.6])
    assert_allclose(points.followed.masses[in_a], [1, 0.5, 0.25])
    assert_allclose(sorted(break_times(ring, delays, break_ages(ring), points, 0.59)), [0.3, 0.55])


def test_the_shortest_cycle_is_set_by_its_slowest_spell():
    fast_loop = [T("a", "b", rate=10), T("b", {"a": 0.5, "c": 0.5}, rate=4), T("c", "a", rate=0.01)]
    assert shortest_cycle(network(fast_loop)) == 0.25
    assert shortest_cycle(network(fast_loop[:1])) == math.inf


def test_a_jump_chain_keeps_the_digits_of_a_tiny_leak():
    chain = JumpChain(np.array([0, 1]), np.array([1, 0]), np.ones(2), leak=np.array([0, 1e-200]))
    assert_allclose(chain.visits(np.array([1.0, 0])), [1e200, 1e200])
    assert_allclose(chain.gathered(np.array([2.0, 1])), [3e200, 3e200])


def test_a_first_mesh_is_graded_and_cut_at_the_breaks():
    edges = mesh.first_mesh(8.0, cells=4, finest=0.3, breaks=np.array([5, 4 * (1 + 1e-13), 9]))
    assert edges.tolist() == [0, 0.25, 0.5, 1, 2, 4 * (1 + 1e-13), 5, 6, 8]


@settings(derandomize=True, max_examples=50, deadline=None, database=None)
@given(st.lists(st.sampled_from([0, 1, 2]), min_size=6, max_size=6), st.integers(2, 32))
def test_refinement_only_adds_edges_and_only_in_marked_cells(levels, depth):
    edges, levels = np.array([0, 1, 2, 4, 5, 8, 16.0]), np.array(levels)
    finer = mesh.refined(edges, levels > 0, levels > 1, np.array([5.0]), depth)
    pieces = np.diff(finer.searchsorted(edges))
    assert np.isin(edges, finer).all() and (np.diff(finer) > 0).all()
    assert (pieces >= 2**levels).all() and (pieces[levels == 0] == 1).all()
    assert (pieces == 2**levels)[[1, 2, 3, 5]].all()


@pytest.mark.parametrize("time", [1e-90, 0.3, 64, 8760, 1e90])
def test_a_rounded_horizon_is_a_little_later_and_has_few_digits(time):
    rounded = mesh.rounded_up(time, 6)
    assert time < rounded <= time * (1 + 2**-5)
    assert (math.frexp(rounded)[0] * 2**6).is_integer()
