"""Interval reliability at many times at once, against closed forms and against restarts at single times."""

import numpy as np
import pytest
from scipy import linalg

import fvsmp as fv
from fvsmp import Transition as T

SERVICED = [
    T("new", "worn", rate=0.3, keep_age=True),
    T("new", "new", fv.fixed(2)),
    T("worn", "service", fv.fixed(2)),
    T("worn", "down", fv.weibull(0.7, 3)),
    T("service", "new", fv.uniform(0.1, 0.4)),
    T("down", "new", fv.lognormal(mean=0.5, cv=1)),
]
CALENDAR = [
    T("up", "down", rate=0.4, keep_age=True),
    T("down", "up", rate=2, keep_age=True),
    T("up", "up", fv.fixed(2)),
    T("down", "up", fv.fixed(2)),
]


def test_stages_of_a_life_match_their_matrix_exponential(agrees):
    transitions = [T("a", "b", fv.gamma(2, rate=3)), T("b", "down", rate=0.5), T("down", "a", rate=4)]
    generator = np.array([[-3, 3, 0, 0], [0, -3, 3, 0], [0, 0, -0.5, 0.5], [4, 0, 0, -4]])
    t, staying = np.linspace(0, 6, 200), linalg.expm(1.5 * generator[:3, :3]).sum(axis=1)
    expected = [linalg.expm(time * generator)[0, :3] @ staying for time in t]
    agrees(fv.Model(transitions, "a", ["down"]), "interval_reliability", expected, t=t, s=1.5)


@pytest.mark.parametrize(
    "model",
    [
        fv.Model(SERVICED, "new", ["down"]),
        fv.Model(SERVICED, "worn", ["down", "service"], initial_age=0.5),
        fv.Model([T("a", "b", fv.weibull(2, 1)), T("b", "a", fv.fixed(0.2))], "steady", ["b"]),
        fv.Model(CALENDAR, "up", ["down"]),
    ],
    ids=["delays between up states", "an aged start", "a steady start", "a repair that keeps the age"],
)
def test_many_times_agree_with_each_alone_also_at_the_jumps(model):
    t = np.array([0, 1, 1.5, 2, 3.3])
    together = fv.solve(model).estimate("interval_reliability", t=t, s=0.5)
    assert together.converged
    for k, time in enumerate(t):
        alone = fv.solve(model).estimate("interval_reliability", t=time, s=0.5)
        assert abs(together.value[k] - alone.value) <= together.error[k] + alone.error
