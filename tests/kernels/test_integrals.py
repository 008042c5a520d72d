"""The kernels that integrate tables, each against a quadrature of its equation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from plain import block, measure_of, modes, quadrature, random_table

from fvsmp.piecewise import Table
from fvsmp.solver.kernels.blocks import many_blocks
from fvsmp.solver.kernels.convolution import Convolved, convolve
from fvsmp.solver.kernels.correlation import correlate
from fvsmp.solver.kernels.layout import Inflows, Links, PackedNetwork, PointEntries, Terms, pack
from fvsmp.solver.kernels.moments import many_moments
from fvsmp.solver.kernels.scratch import thread_scratch

SEEDS = pytest.mark.parametrize("seed", range(3))


@SEEDS
def test_moments(seed):
    table = random_table(seed)
    lows, highs = np.array([-1, 0.3, 2, 5.5, 7]), np.array([2, 0.31, 4.5, 9, 8])
    out = np.empty((5, 8))
    many_moments(pack([table]), 1, lows, highs, thread_scratch(), out.reshape(-1))
    for low, high, moments in zip(lows, highs, out, strict=True):
        x, weights = quadrature(low, high, table.edges)
        assert_allclose(moments, weights * table(x)[1] @ modes(x, low, high), atol=1e-13)


@SEEDS
@pytest.mark.parametrize("pair", [(0, 1, 1), (0.5, 2, 0.25), (1, 0.1, 3), (-2, 2, 2), (10, 1, 1)])
def test_blocks(seed, pair):
    table, (gap, width, earlier) = random_table(seed), pair
    out = np.empty((8, 8))
    many_blocks(pack([table]), 1, np.array([pair], float), thread_scratch(), out.reshape(-1))
    assert_allclose(out, block(table, 1, (gap, gap + width), (-earlier, 0)), atol=1e-12)


@SEEDS
def test_correlation(seed):
    table, longer = random_table(seed), random_table(seed + 10, rows=1, end=4)
    weight = Table(longer.edges[:-1], longer.coef[:, :-1], np.zeros((1, 7)))
    times, out = np.array([0, 0.7, 3, 7]), np.zeros((4, 2))
    correlate(pack([table]), pack([weight]), times, out, thread_scratch())
    for (k, row), value in np.ndenumerate(out):
        x, masses = measure_of(table, row, times[k], times[k] + 4, times[k] + weight.edges)
        assert value == pytest.approx(masses @ weight(x - times[k])[0], abs=1e-12)


@SEEDS
def test_convolution(seed):
    """With more than two times, the early panels are condensed. That must not show."""
    random, table = np.random.default_rng(seed), random_table(seed, end=0.5 if seed else 6.0, panels=30)
    table.atoms[:, :20] = 0
    mesh, times = np.array([0, 0.5, 1, 3, 8.0]), np.array([0.2, 0.9, 2.9, 3.2, 7.5])
    moments = random.normal(size=(4, 2, 8))
    moments[:, 1, 6:] = 0
    points = PointEntries(np.array([0, 2]), np.array([0, 2.75]), np.array([1, 0.5]))
    no_links = Links(np.zeros(1, np.int64), np.zeros(0, np.int64), np.zeros(0))
    network = PackedNetwork(pack([table]), np.zeros(1), np.zeros(2, np.int64), no_links, np.ones(1, bool))
    inflows = Inflows(mesh, moments.reshape(-1), *np.zeros((2, 1, 5, 2)))
    terms = Terms(np.array([0]), np.array([1]), np.array([0]), np.array([-3.0]), np.zeros(1))
    sums = Convolved(*np.zeros((3, 1, 5)), by_cell=np.zeros((5, 4)))
    convolve(network, points, inflows, terms, times, False, sums, thread_scratch())

    for t, value, error in zip(times, sums.value[0], sums.error[0], strict=True):
        both = np.full(2, points.masses @ table(t - points.times)[1])
        for low, high, own in zip(mesh, mesh[1:], moments, strict=False):
            x, masses = measure_of(table, 1, t - high, t - low)
            both += own * (2 * np.arange(8) + 1) / (high - low) @ (masses @ modes(t - x, low, high))
        assert value == pytest.approx(-3 * both[0], abs=1e-10)
        assert error >= 3 * abs(both[0] - both[1]) - 1e-10
