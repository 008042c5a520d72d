"""The kernels that step and solve, each against one dense linear system."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from plain import block, modes, quadrature

import fvsmp as fv
from fvsmp.engine import Query
from fvsmp.solver.interval.axis import Axis
from fvsmp.solver.interval.discretisation import Halves
from fvsmp.solver.interval.plane import Plane
from fvsmp.solver.kernels import lattice
from fvsmp.solver.kernels.convolution import Convolved, convolve
from fvsmp.solver.kernels.elimination import SCALAR, SCRATCH, factor, substitute
from fvsmp.solver.kernels.layout import Links
from fvsmp.solver.kernels.scratch import thread_scratch
from fvsmp.solver.schemes.couplings import levels_of
from fvsmp.solver.schemes.elimination import ordering
from fvsmp.solver.schemes.even import EvenScheme
from fvsmp.solver.schemes.skeleton import Skeleton
from fvsmp.solver.schemes.stepper import Stepper
from fvsmp.solver.spells.network import Network
from fvsmp.solver.spells.precision import Precision
from fvsmp.solver.spells.reduction import Reduction


def ring(count):
    """A network with an ageing, a memoryless and a uniform law in turn, each of which may repeat."""
    laws = [fv.gamma(3, 0.3), fv.exponential(2), fv.uniform(0.1, 0.9)]
    transitions = [fv.Transition(k, {(k + 1) % count: 0.7, k: 0.3}, laws[k % 3]) for k in range(count)]
    graph = fv.Model(transitions, 0, [1]).graph()
    return Network(Reduction(graph), graph.start, Precision(1e-6, 1e-14))


def branches(network):
    return zip(network.branch_sources, network.links.targets, network.links.shares, strict=True)


@pytest.mark.parametrize("count", [4, 40])
@pytest.mark.parametrize("size", [SCALAR, 3, 8])
def test_elimination(count, size):
    random, side = np.random.default_rng(count), 8 if size else 1
    sources, targets = np.unique(random.integers(count, size=(2, 3 * count)), axis=1)
    flows = random.uniform(0, 0.1 / side, (len(sources), side, side))
    dense = np.zeros((count, side, count, side))
    dense[targets, :, sources, :] = flows.transpose(0, 2, 1)
    order = ordering(count, sources, targets, budget=1e9)
    values = np.zeros((len(order.pattern.rows), side, side))
    values[order.slots(sources, targets)] = flows
    values[order.leaks[order.columns]] = np.eye(side) - dense.sum(axis=0).transpose(1, 2, 0)
    given, x = random.uniform(size=(count, side)), np.zeros((count + 1, side))
    x[order.columns] = given

    flat, scratch = values.reshape(-1), np.empty(SCRATCH)
    factor(order.pattern, size, flat, np.empty(count + 1, np.int64), scratch, 0, count)
    substitute(order.pattern, size, flat, x.reshape(-1), scratch, side)
    used = size or 1
    matrix = np.eye(count * used) - dense[:, :used, :, :used].reshape(count * used, -1)
    assert_allclose(
        x[order.columns, :used].ravel(), np.linalg.solve(matrix, given[:, :used].ravel()), rtol=1e-12
    )


@pytest.mark.parametrize("count", [3, 8], ids=["elimination", "sweeps"])
def test_the_moment_scheme(count):
    network, mesh = ring(count), np.array([0, 0.25, 0.5, 1.5])
    cells = list(pairwise(mesh))
    matrix, given = np.zeros((count, 3, 8, count, 3, 8)), np.zeros((count, 3, 8))
    blocks = {
        (node, n, k): block(network.spells[node].table, 1, cells[n], cells[k])
        for node in range(3)
        for n, k in zip(*np.tril_indices(3), strict=True)
    }
    for source, target, share in branches(network):
        for n, k in zip(*np.tril_indices(3), strict=True):
            matrix[target, n, :, source, k, :] += share * blocks[source % 3, n, k].T
        for n, cell in enumerate(cells if source == 0 else ()):
            t, weights = quadrature(*cell, network.spells[0].table.edges)
            given[target, n] += share * weights * network.spells[0].table(t)[1] @ modes(t, *cell)

    stepped = Stepper(network, Skeleton.of(network, mesh[-1]).points).solve(mesh)
    for found, size in ((stepped.fine, 8), (stepped.rough, 6)):
        own = matrix[:, :, :size, :, :, :size].reshape(count * 3 * size, -1)
        expected = np.linalg.solve(np.eye(len(own)) - own, given[:, :, :size].ravel())
        assert_allclose(found[:, :, :size].ravel(), expected, atol=1e-11)


@pytest.mark.parametrize("width", [0.05, 0.07], ids=["in step with the delays", "out of step"])
def test_the_pyramid_is_the_moment_scheme_on_its_narrowest_cells(width):
    laws = [fv.lognormal(median=1, sigma=0.6), fv.empirical([0, 0.35, 1.5]), fv.uniform(0.1, 0.9)]
    transitions = [fv.Transition(k, {(k + 1) % 3: 0.7, k: 0.3}, law) for k, law in enumerate(laws)]
    graph = fv.Model(transitions, 1, [1]).graph()
    network, horizon = Network(Reduction(graph), graph.start, Precision(1e-11, 1e-18)), 9.99
    skeleton = Skeleton.of(network, horizon)
    even = EvenScheme(network, horizon, skeleton, tolerance=1e-6)
    even._solve(levels_of(network, horizon, width))
    found = even._level(0)
    stepped = Stepper(network, skeleton.points).solve(width * np.arange(found.shape[1] + 1))
    assert_allclose(found[:, :, 0], stepped.fine, atol=1e-11)
    assert_allclose(found[:, :, 1], stepped.rough, atol=1e-9)

    times = np.array([0, 0.35, 1.85, 4.321, 9.9])
    for mode in ("now", "total"):
        query = Query(np.arange(3.0), lambda sources, targets: 1.0 * targets, mode)
        terms, sums = network.terms(query), Convolved.empty(1, len(times), found.shape[1])
        packed, points = network.packed(mode), skeleton.points.followed
        convolve(packed, points, stepped.inflows, terms, times, False, sums, thread_scratch())
        assert_allclose(even._read(query, terms, times).value, sums.value, rtol=1e-9)


def test_point_masses_on_their_common_step():
    """Two nodes hand a mass back and forth, after 1 or 3 steps and after 2."""
    delays = lattice.StepDelays(
        np.array([0, 2, 3]), np.array([1, 3, 2]), np.array([1, 1, 0]), np.array([0.25, 0.75, 1])
    )
    masses = np.zeros((2, 12))
    masses[0, 0] = 1
    dropped = lattice.hand_on(delays, 0.0, masses, 0, 12)
    cycle = 0.25 * np.eye(12, k=-3) + 0.75 * np.eye(12, k=-5)
    assert dropped == 0
    assert_allclose(masses[0], np.linalg.inv(np.eye(12) - cycle)[:, 0], atol=1e-15)


def test_the_plane():
    """An up node's exit acts along the first axis, and a down node's along the second."""
    network = ring(3)
    halves = Halves.of(network, np.zeros(3, bool))
    axes = Axis(np.zeros(1), np.array([0, 0.5, 1.5])), Axis(np.zeros(1), np.array([0, 1.0]))
    plane = Plane(halves.sides, axes, halves.blocks(axes), small=1e-16, budget=1e9)

    sizes = [8 * axis.segments for axis in axes]
    matrix, given = np.zeros((3, sizes[0] * sizes[1], 3, sizes[0] * sizes[1])), np.zeros((3, *sizes))
    given[0, 0, 0] = 1
    for source, target, share in branches(network):
        side = int(source == 1)
        blocks = axes[side].blocks(network.spells[source].table, 1, interpolated=False).values
        along = blocks.transpose(0, 3, 1, 2).reshape(sizes[side], -1)
        matrix[target, :, source] += share * (
            np.kron(np.eye(sizes[0]), along) if side else np.kron(along, np.eye(sizes[1]))
        )
    expected = np.linalg.solve(np.eye(given.size) - matrix.reshape(given.size, -1), given.ravel()).reshape(
        given.shape
    )
    for node in range(3):
        side = int(node == 1)
        inflow = plane.inflows[side][:, :, halves.sides[side].place[node]]
        found = inflow.transpose((1, 2, 0, 3) if side else (0, 3, 1, 2)).reshape(sizes)
        assert_allclose(found, expected[node], atol=1e-12)


def test_a_chain_on_a_lattice():
    """The first exit has a long list of chances, and the second a geometric one."""
    steps, padding = 5 * lattice.TILE, np.zeros(2 * lattice.TILE)
    listed = np.append(0, np.random.default_rng(0).dirichlet(np.ones(150)))
    geometric = np.append(0, 0.1 * 0.9 ** np.arange(steps))
    exits = lattice.LatticeExits(
        chances=np.concatenate((listed, padding, geometric[:2], padding)),
        nodes=np.array([0, 1]),
        starts=np.array([0, len(listed) + len(padding)]),
        lengths=np.array([len(listed), 2]),
        ratios=np.array([0, 0.9]),
    )
    links = Links(np.array([0, 2, 3]), np.array([0, 1, 0]), np.array([0.25, 0.75, 1]))
    inflow, expected, latest = np.zeros((2, steps)), np.zeros((2, steps)), np.zeros(2)
    inflow[0, 0] = expected[0, 0] = 1
    for start, stop in ((0, 2 * lattice.TILE), (2 * lattice.TILE, steps)):
        lattice.step(exits, links, inflow, start, stop, latest, np.empty((2, lattice.TILE)))
    for n in range(1, steps):
        first, second = np.convolve(expected[0], listed)[n], np.convolve(expected[1], geometric)[n]
        expected[:, n] = 0.25 * first + second, 0.75 * first
    assert_allclose(inflow, expected, rtol=1e-12)


def test_the_powers_of_a_markov_chain():
    matrix = np.triu(np.tril(np.random.default_rng(0).uniform(size=(30, 30)), 2), -1)
    matrix /= matrix.sum(axis=1, keepdims=True)
    targets, sources = np.nonzero(matrix.T * (1 - np.eye(30)))
    starts = targets.searchsorted(np.arange(31))
    arrivals = lattice.Arrivals(
        starts, sources.copy(), matrix[sources, targets], matrix.diagonal().copy(), band=2
    )
    laws = np.zeros((6, 30))
    laws[0, 3] = 1
    assert lattice.powers(arrivals, 0.0, laws, 3, 4) == (0, 14)
    assert_allclose(laws, [np.linalg.matrix_power(matrix, k)[3] for k in range(6)], rtol=1e-13)
