"""The kernels that tabulate, on the Weibull law with H(x) = x²."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from plain import random_table

from fvsmp.piecewise import NODES, ORDER, Table
from fvsmp.solver.kernels import panels

EDGES = np.array([0, 0.01, 0.5, 1, 8])
AGES = EDGES[:-1, None] + np.diff(EDGES)[:, None] * np.append(NODES, (0, 1))
PROBES = np.append(0, np.exp2(np.arange(-30, 6, 0.5)))


def test_a_survey_finds_both_ends_and_the_median():
    typical, first, last = panels.survey(PROBES, 5 + PROBES**2, 30.0, 1e60, False)
    assert typical == PROBES[np.argmax(PROBES**2 >= 0.7)]
    assert first == np.flatnonzero(np.exp(-30) * typical >= PROBES**3)[-1]
    assert last == np.argmax(np.exp(-(PROBES**2)) * np.maximum(PROBES / typical, 1) < np.exp(-30))


def test_planned_panels_share_the_progress_equally():
    def progress(x):
        return 0.2 * x**2 + 0.85 * np.log(x) + 0.12 * np.log(x**2)

    out = np.zeros(100)
    count = panels.plan_panels(PROBES, PROBES**2, 41, 65, 30.0, True, 2.0, out)
    whole = progress(PROBES[65]) - progress(PROBES[41])
    assert count == int(2 * whole) + 1
    reached = np.interp(np.log(out[:count]), np.log(PROBES[41:66]), progress(PROBES[41:66]))
    assert_allclose(reached, progress(PROBES[41]) + whole * np.arange(count) / count, rtol=1e-12)


def test_an_audit_sees_the_chance_that_the_nodes_miss():
    spike = 0.3 * (AGES > 0.7)
    chances, missed = np.empty((2, 2, 4))
    cumulative = np.array([AGES**2, spike])
    panels.audit(cumulative, np.array([2 * AGES, 0 * AGES]), EDGES, 1e-6, chances, missed)
    assert_allclose(chances, -np.expm1(cumulative[:, :, -2] - cumulative[:, :, -1]))
    assert_allclose(missed[:, :3], [[0, 0, 0], [0, 0, -np.expm1(-0.3)]])


def test_exit_densities():
    shares = np.array([0.25, 0.75])[:, None] * np.ones(4)
    hazards = panels.SampledHazards(shares[:, :, None] * 2 * AGES, AGES**2, shares, np.array([0, 0, 1e-3, 0]))
    out = panels.Interpolant(np.zeros((3, 6, ORDER)), np.zeros(4), np.zeros(4))
    panels.exit_densities(hazards, EDGES, 0.0, True, 1e-9, out, np.empty((3, ORDER)))
    table, x = Table(EDGES, out.coef[1:, 1:-1], np.zeros((2, 4))), np.linspace(0.01, 7.9, 400)
    miss = np.abs(table(x) - shares[:, :1] * 2 * x * np.exp(-(x**2)))
    assert miss[:, x < 1].max() < 1e-12
    assert_allclose(out.lumps, [-np.expm1(-1e-4), 0, 0, 0])
    assert_allclose(table.masses()[:, 0], shares[:, 0] * out.lumps[0])
    assert_allclose(out.errors[:3], [0, 0, 1e-3 * np.exp(-0.25)])
    assert out.errors[3] >= 7 * miss[:, x >= 1].mean() > 1e-6


@pytest.mark.parametrize("lasting", [False, True])
def test_the_survival_is_the_tail_of_the_exits(lasting):
    table = random_table(0, rows=4)
    table.coef[:, :, -1] = 0
    exits, x = table.combined(np.array([[0, 1.0, 1, 0]])), np.linspace(0, 5.9, 50)
    mass = panels.add_survival(*table, 2, 0.125, lasting)
    assert mass == pytest.approx(exits.totals()[0] + 0.125)
    assert_allclose(table(x)[0], exits.tail()(x)[0] + 0.125, atol=1e-13)
    assert table.last_values[0] == 0.125 * lasting
