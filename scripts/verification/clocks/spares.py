"""Cold standby with one crew: Erlang lives of k stages at the rate λ, and any repair law.

The state is the number of failed units, and the position q counts the stages that are used up, so that
the state is q // k. A repair Y that begins at the position p sees a Poisson stream of stages. So it

    spends  ∫ S(y) Poisson(q − p; λ y) dy  at q,        and ends there with the chance  E Poisson(q − p; λ Y),

where the last position takes the whole tail. Its end moves the position back by k.
"""

import numpy as np
from scipy import special

from verification.chains import Chain, Unknown
from verification.design import Design
from verification.integrals import Array, Effort, integral
from verification.process import Process, States


class Spares(Process):
    """State 1 lists the life and then the repair. Clocks start new."""

    def __init__(self, design: Design, effort: Effort) -> None:
        super().__init__(design, effort)
        life, repair = (edge.law for edge in design.exits(1))
        self.stages, self.rate = len(life.phases.start), life.phases.exits[-1]
        self.last = self.stages * (self.count - 1)
        marks = [*repair.marks, *life.marks]
        self.spent = integral(lambda age: self._used(age) * repair.survival(age), 0, np.inf, marks, effort)
        self.ended = integral(lambda age: self._used(age) * repair.density(age), 0, np.inf, marks, effort)
        for age, mass in repair.atoms:
            self.ended += mass * self._used(np.array([age]))[..., 0]

    def _used(self, age: Array) -> Array:
        """P(exactly n stages) and P(at least n), as [which, n, age]."""
        counts, mean = np.arange(self.last + 1)[:, None], self.rate * age
        exactly = np.exp(special.xlogy(counts, mean) - mean - special.gammaln(counts + 1))
        return np.array([exactly, np.where(counts > 0, special.gammainc(counts, mean), 1.0)])

    def chain(self, stop: States) -> Chain:
        """A node is the position at which the repair began, and the present one."""
        if self.design.clock_ages:
            raise Unknown
        size = self.last + 1
        time, start, counts = np.zeros((size, size)), np.zeros((size, size)), np.zeros((size,) * 4)
        for entry, chance in self.design.entries().items():
            start[self.stages * entry.state, self.stages * entry.state] = chance
        for idle in range(self.stages):
            time[idle, idle], counts[idle, idle, idle + 1, idle + 1] = 1 / self.rate, 1
        for began in range(self.stages, size):
            for now in range(began, size):
                which = int(now == self.last), now - began
                time[began, now] = self.spent[which]
                counts[began, now, now - self.stages, now - self.stages] = self.ended[which]
                if now < self.last:
                    counts[began, now, began, now + 1] = self.rate * self.spent[which]
        states = np.tile(np.arange(size) // self.stages, size)
        moving = ~self.mask(stop)[states, None]
        return Chain(states, counts.reshape(size**2, -1) * moving, time.ravel(), start.ravel())
