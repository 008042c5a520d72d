"""The kernels for several ages against dense matrices, which are built from Kronecker products."""

from functools import reduce

import numpy as np
import pytest
from scipy import linalg

from fvsmp.solver.clocks.axes import AgeAxis
from fvsmp.solver.clocks.generator import Generator
from fvsmp.solver.clocks.resolvent import Resolvent
from fvsmp.solver.clocks.wiring import NO_DIAL, Jump, Wiring
from fvsmp.solver.kernels.krylov import orthonormalise
from fvsmp.solver.kernels.normal_form import to_normal_form

WIRING = Wiring(
    dials=(),
    speeds=[{0: 1.0, 1: 2.0, 2: 0.5}, {0: 0.0, 2: 1.0}, {}, {1: 1.0}],
    jumps=[
        [Jump(0, 1, 2.0, 1, 1, kept=(0, 2)), Jump(0, 0, 1.0, 0, 0, kept=(1,)), Jump(0, 3, 0.3, kept=(1,))],
        [Jump(1, 0, 1.0, 2, 0, kept=(0,)), Jump(1, 2, 0.7)],
        [Jump(2, 0, 1.5)],
        [Jump(3, 2, 1.0, 1, 0)],
    ],
)
"""It has a pause, a self-loop, dropped axes and a state with no axis."""


def normal(random, *shape):
    return random.normal(size=shape) + 1j * random.normal(size=shape)


def random_axis(random, order):
    matrix = np.tril(normal(random, order, order)) - 6 * np.eye(order)
    matrix[2:, 0] = 0  # so that some rows have a band
    return AgeAxis(matrix, normal(random, order), normal(random, 2, order), normal(random, order))


def kron(factors):
    return reduce(np.kron, factors, np.ones((1, 1)))


def taken(axes, jump, kept):
    def factor(dial):
        if dial == jump.dial:
            return axes[dial].fluxes[jump.cause][None]
        return np.eye(axes[dial].order) if dial in kept else axes[dial].survival[None]

    return jump.weight * kron(map(factor, WIRING.speeds[jump.source]))


def dense(axes):
    """The generator, and the gauges [gauge, unknown]."""
    ends = np.cumsum([np.prod([axes[dial].order for dial in own], dtype=int) for own in WIRING.speeds])
    places = [slice(*pair) for pair in zip([0, *ends], ends, strict=False)]
    matrix = np.zeros((ends[-1], ends[-1]), complex)
    jumps = [jump for own in WIRING.jumps for jump in own]
    gauges = np.zeros((len(places) + len(jumps), ends[-1]), complex)
    for state, (place, speeds) in enumerate(zip(places, WIRING.speeds, strict=True)):
        gauges[state, place] = kron(axes[dial].survival[None] for dial in speeds)
        for dial, speed in speeds.items():
            factors = (axes[k].matrix if k == dial else np.eye(axes[k].order) for k in speeds)
            matrix[place, place] += speed * kron(factors)
    for row, jump in enumerate(jumps, len(places)):
        source, target = places[jump.source], places[jump.target]
        opened = kron(
            np.eye(axes[dial].order) if dial in jump.kept else axes[dial].entry[:, None]
            for dial in WIRING.speeds[jump.target]
        )
        matrix[target, source] += opened @ taken(axes, jump, jump.kept)
        if jump.dial == NO_DIAL:
            matrix[source, source] -= jump.weight * np.eye(source.stop - source.start)
        gauges[row, source] = taken(axes, jump, ())
    return matrix, gauges


@pytest.fixture(params=range(2))
def random(request):
    return np.random.default_rng(request.param)


def test_sweeps_settle_on_the_resolvent_and_gauges_read_it(random):
    axes = {dial: random_axis(random, order) for dial, order in enumerate((3, 4, 5))}
    generator, (matrix, gauges) = Generator(WIRING, axes, range(4)), dense(axes)
    sources = normal(random, 3, generator.size)
    solutions = np.empty_like(sources)
    resolvent = Resolvent(generator, 1.5, sources[0], tolerance=1e-9)
    for source, solution in zip(sources, solutions, strict=True):  # the later ones reuse its directions
        resolvent.solve(source, solution)
    expected = np.linalg.solve(1.5 * np.eye(generator.size) - matrix, sources.T).T
    assert solutions == pytest.approx(expected, abs=1e-10)
    assert generator.read(sources) == pytest.approx((sources @ gauges.T).real, abs=1e-11)


def test_orthonormalising_is_a_qr_factorisation(random):
    given = random.normal(size=(5, 9))
    given[4] = given[1] + 1e-9 * given[4]  # which needs the second pass
    rows, triangle = given.copy(), np.zeros((5, 5))
    for count in range(5):
        triangle[count, count] = orthonormalise(rows, count, triangle[count])
    assert rows @ rows.T == pytest.approx(np.eye(5), abs=1e-14)
    assert triangle @ rows == pytest.approx(given, abs=1e-14)


def test_the_normal_form_has_the_same_responses_and_a_unit_gramian(random):
    given = random_axis(random, 5)
    matrix, entry, fluxes = given.matrix.copy(), given.entry.copy(), given.fluxes.copy()
    to_normal_form(matrix, entry, fluxes, np.empty_like(entry))
    for shift in (0, 2j, 5 - 1j):
        expected = given.fluxes @ np.linalg.solve(shift * np.eye(5) - given.matrix, given.entry)
        assert fluxes @ np.linalg.solve(shift * np.eye(5) - matrix, entry) == pytest.approx(
            expected, abs=1e-11
        )
    gramian = linalg.solve_continuous_lyapunov(matrix.conj().T, -fluxes.conj().T @ fluxes)
    assert gramian == pytest.approx(np.eye(5), abs=1e-10)
