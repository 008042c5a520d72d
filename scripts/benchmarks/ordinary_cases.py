"""Ordinary models that each need a method of their own. `fvsmp run` takes one with --set kind=NUMBER."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

import fvsmp as fv
from fvsmp import Measure, Transition

YEAR = 8760


def _unit(life: fv.Law, repair: fv.Law, **more: str) -> fv.Model:
    transitions = [Transition("up", "down", life), Transition("down", "up", repair)]
    return fv.Model(transitions, more.pop("initial", "up"), ["down"], **more)


def _sample(count: int, mean: float, digits: int) -> fv.Law:
    return fv.empirical(np.random.default_rng(count).gamma(3, mean / 3, count).round(digits))


def _groups(units: int, rates: Sequence[tuple[float, float]], most_failed: int) -> fv.Model:
    """Independent groups of equal units, each with its rates of failure and of repair."""
    from scipy import sparse

    failed = np.arange(units + 1)
    groups = [
        sparse.diags([fail * (units - failed[:-1]), mend * failed[1:]], [1, -1]) for fail, mend in rates
    ]
    in_all = np.indices([units + 1] * len(rates)).sum(axis=0)
    return fv.markov_chain(reduce(sparse.kronsum, groups), 0, up=np.flatnonzero(in_all <= most_failed))


def proof_tests() -> fv.Case:
    """monthly proof tests, averaged over 30 years"""
    transitions = [
        Transition("ready", "hidden", rate=2e-5, keep_age=True),
        Transition("ready", "test", fv.fixed(YEAR / 12)),
        Transition("hidden", "repair", fv.fixed(YEAR / 12)),
        Transition("test", "ready", fv.fixed(4)),
        Transition("repair", "ready", fv.lognormal(mean=12, cv=0.6)),
    ]
    return fv.Case(
        fv.Model(transitions, "ready", up=["ready"]), [Measure("average_availability", t=30 * YEAR)]
    )


def sampled_lives() -> fv.Case:
    """60 observed lives and a lognormal repair, after a year"""
    model = _unit(_sample(60, 800, digits=1), fv.lognormal(mean=8, cv=0.5))
    return fv.Case(model, [Measure("unavailability", t=YEAR)])


def two_samples() -> fv.Case:
    """60 observed lives and 40 observed repairs, after a year"""
    model = _unit(_sample(60, 800, digits=0), _sample(40, 8, digits=1))
    return fv.Case(model, [Measure("unavailability", t=YEAR + 0.05)])


def sampled_contract() -> fv.Case:
    """a yearly contract, with 400 observed repairs"""
    model = _unit(fv.weibull(2, mean=800), _sample(400, 8, digits=2))
    return fv.Case(model, [Measure("interval_availability", t=YEAR, alpha=0.99)])


def weekly_hazard() -> fv.Case:
    """a hazard that swings each week, over 30 years"""
    wear = Transition("up", "down", rate=lambda age: 2e-5 * (1 + 0.8 * np.cos(2 * np.pi * age / 168)))
    return fv.Case(fv.Model([wear], "up", ["down"]), [Measure("reliability", t=30 * YEAR)])


def shared_age() -> fv.Case:
    """two states that share an age, from a steady start"""
    life = fv.weibull(2.5, mean=2000)
    transitions = [
        Transition("duty", "rest", rate=1 / 80, keep_age=True),
        Transition("rest", "duty", rate=1 / 16, keep_age=True),
        Transition("duty", "repair", life),
        Transition("rest", "repair", life),
        Transition("repair", "duty", fv.lognormal(mean=12, cv=0.6)),
    ]
    return fv.Case(fv.Model(transitions, "steady", ["repair"]), [Measure("unavailability", t=1000)])


def discrete_steady_start() -> fv.Case:
    """the MTTF from a steady start in discrete time, for a life of 90,000 steps"""
    model = _unit(fv.discrete_weibull(1 - 1e-10, 2), fv.fixed(5), initial="steady", time="discrete")
    return fv.Case(model, [Measure("mttf")])


def stiff_chain() -> fv.Case:
    """a chain of 2,601 states, with repairs from 0.002 to 50 h, over a year"""
    model = _groups(50, [(2e-6, 500), (1e-3, 0.02)], most_failed=6)
    return fv.Case(model, [Measure("unavailability", t=[100, YEAR])])


def large_long_run() -> fv.Case:
    """the long run of a lattice of 21 × 21 × 21 states"""
    model = _groups(20, [(2e-6, 500), (1e-3, 0.05), (2e-4, 0.02)], most_failed=4)
    return fv.Case(model, [Measure("steady_unavailability")])


KINDS = (
    proof_tests,
    sampled_lives,
    two_samples,
    sampled_contract,
    weekly_hazard,
    shared_age,
    discrete_steady_start,
    stiff_chain,
    large_long_run,
)


def case(kind: int = 0) -> fv.Case:
    return KINDS[int(kind)]()
