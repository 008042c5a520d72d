"""Models whose age is a calendar that no failure disturbs.

With constant rates Q, and the jumps B at the end of each period T,

    p(n T + u) = p(0) (exp(Q T) B)ⁿ exp(Q u).

If the age never restarts, the hazard h and the repair rate μ give the unavailability U by

    U′ = h(a + t) (1 − U) − μ U.
"""

import numpy as np
from scipy.integrate import solve_ivp

from verification.chains import Chain, LongRun, Unknown, evolve
from verification.design import STEADY, Design
from verification.integrals import Array, Effort
from verification.process import DISCOUNTED_AWAY, NOWHERE, Course, Process, States
from verification.races import Races

SAME_TIME = 1e-12
"""Times that differ by this share of the period differ only by round-off."""


class Calendar(Races):
    """Every state has the same fixed timer, every other jump keeps the age, and the start has one age."""

    @property
    def period(self) -> float:
        return self.clocks(0)[0].law.atoms[0].age

    def _run(self, law: Array, age: float, t: float, stop: States, discount: float) -> Course:
        rates, resets = self.kept_rates(stop), np.eye(self.count)
        for state in set(range(self.count)) - stop:
            (timer,) = self.clocks(state)
            resets[state] = [timer.targets.get(target, 0) for target in range(self.count)]
        periods = int((age + t) / self.period + SAME_TIME)
        instants = np.minimum(self.period * np.arange(1, periods + 1) - age, t)
        starts = np.append(0, instants)
        transitions, integrals = evolve(rates, np.diff(starts, append=t), self.effort, discount)

        time, jumps = np.zeros(self.count), np.zeros((self.count, self.count))
        for k, factor in enumerate(np.exp(-discount * starts)):
            if k:
                jumps += factor * law[:, None] * resets
                law = law @ resets
            time += factor * law @ integrals[k]
            law = law @ transitions[k]
        return Course(law, law[:, None] * rates, time, jumps + time[:, None] * rates)

    def transient(self, t: float, stop: States, discount: float) -> Course:
        law = np.array([self.design.initial.get(state, 0.0) for state in range(self.count)])
        horizon = DISCOUNTED_AWAY / discount if np.isinf(t) else t
        return self._run(law, self.design.ages.points[0], horizon, stop, discount)

    def window(self, t: float, s: float) -> float:
        if self.design.initial == STEADY:
            raise Unknown
        periods = (self.design.ages.points[0] + t) / self.period
        age = self.period * max(periods - int(periods + SAME_TIME), 0)
        return self._run(self.course(t).law, age, s, self.design.down, 0.0).law[self.up].sum()


class MinimalRepair(Process):
    """States 0 and 1 hand the age to each other. The hazard has a `period`, or else it tends to `limit`."""

    def __init__(self, design: Design, effort: Effort, limit: float = np.nan, period: float = 0.0) -> None:
        super().__init__(design, effort)
        life, repair = (edge.law for edge in design.edges)
        self.hazard, self.repair = life.hazard, repair.rate
        self.limit, self.period = limit, period
        # Until the first jump, it does not matter that the age is kept.
        restarting = [edge._replace(keep_age=False) for edge in design.edges]
        self.first = Races(design._replace(edges=restarting), effort)

    def chain(self, stop: States) -> Chain:
        return self.first.chain(stop)

    def remaining(self, t: float) -> float:
        return self.first.remaining(t)

    def window(self, t: float, s: float) -> float:
        ages = self.design.ages.points[0] + np.array([t, t + s])
        before, after = self.design.edges[0].law.survival(ages)
        return self.course(t).law[0] * after / before

    def transient(self, t: float, stop: States, discount: float) -> Course:
        if stop:
            return self.first.transient(t, stop, discount)
        if np.isinf(t):
            raise Unknown
        (entry,) = self.design.entries()

        def flows(now: float, law: Array) -> Array:
            return law * [self.hazard(entry.age + now), self.repair]

        def slope(now: float, values: Array) -> Array:
            law, flow = values[:2], flows(now, values[:2])
            return np.concatenate([flow[::-1] - flow, np.exp(-discount * now) * np.append(law, flow)])

        tolerance = self.effort.step_error
        solved = solve_ivp(
            slope, (0, t), np.eye(6)[entry.state], "DOP853", rtol=tolerance, atol=1e-5 * tolerance
        )
        law, time, jumps = solved.y[:, -1].reshape(3, 2)
        across = 1 - np.eye(2)
        return Course(law, flows(t, law)[:, None] * across, time, jumps[:, None] * across)

    def long_run(self) -> LongRun:
        if self.period:
            settled = DISCOUNTED_AWAY / self.repair
            before, after = (self.course(t, NOWHERE).time for t in (settled, settled + self.period))
            shares = (after - before) / self.period
        else:
            odds = np.float64(self.limit) / self.repair
            shares = 1 / (1 + np.array([odds, 1 / odds]))
        return LongRun(shares, shares[1] * self.repair * (1 - np.eye(2)))
