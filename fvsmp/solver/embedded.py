"""The embedded chain of a model, and the time scale that it implies."""

import math
from dataclasses import dataclass

import numpy as np

from fvsmp import limits
from fvsmp.doubles import LARGE
from fvsmp.errors import InputError
from fvsmp.frames import Labelled, Variable, WithAxes
from fvsmp.model.graph import fresh
from fvsmp.piecewise import Array
from fvsmp.solver.core import Solver

_MOST_STATES = 5000
"""Cost: the matrix is dense."""
_FLOOR = 1 / LARGE
"""Error: the least chance that the matrix shows."""
_LIKELY, _DURATIONS = 1e-3, 5
"""Cost: a horizon holds so many durations of the slowest spell that has this share of the visits."""
_ROUND_NUMBERS = (1, 2, 3, 5, 10)
_ALMOST = 1e-9
"""Range: a span this little above a round number is that number."""
_FEWEST_STEPS, _MOST_STEPS = 10.0, 1e5
"""Cost: the bounds on such a horizon in discrete time."""


@dataclass(frozen=True)
class EmbeddedChain(WithAxes):
    """`matrix[i, j]` is P(the next state entered at age 0 is j | i was).

    An absorbing state returns to itself. `stationary` is the long-run share of these entries, from the
    model's start. With `keep_age`, `mean_sojourn` runs until the age next restarts.

    >>> import fvsmp as fv
    >>> unit = fv.markov_chain([[-1, 1], [4, -4]], initial=0, down=[1])
    >>> fv.solve(unit).embedded_chain().mean_sojourn
    array([1.  , 0.25])
    """

    states: tuple[str, ...]
    matrix: Array
    stationary: Array
    mean_sojourn: Array

    def _labelled(self) -> Labelled:
        places = {axis: Variable((axis,), list(self.states)) for axis in ("state", "next_state")}
        variables = {
            "probability": Variable(("state", "next_state"), self.matrix),
            "stationary": Variable(("state",), self.stationary),
            "mean_sojourn": Variable(("state",), self.mean_sojourn),
        }
        return Labelled(places, variables)


def embedded_chain(solver: Solver) -> EmbeddedChain:
    graph = solver.graph
    count = len(graph.clocks)
    if count > _MOST_STATES:
        raise InputError(f"the embedded chain is a dense matrix, for at most {_MOST_STATES} states")
    everywhere = tuple(fresh(state, 1 / count) for state in range(count))
    whole = solver.restarted(everywhere, floor=_FLOOR).long_run()  # its nodes are the states, in order
    matrix = np.diag(whole.never_ends)
    np.add.at(matrix, (whole.jumps.sources, whole.jumps.targets), whole.jumps.chances)

    own = solver.long_run()
    node_of = own.network.node_of
    stationary = np.zeros(count)
    stationary[list(node_of)] = own.entry_shares[list(node_of.values())]
    return EmbeddedChain(tuple(graph.names), np.clip(matrix, 0, 1), stationary, whole.mean_durations)


def natural_horizon(solver: Solver) -> float:
    """A round time that holds a few of the slowest spells that are likely to occur."""
    long_run = solver.long_run()
    visits = np.abs(np.where(long_run.transient, long_run.visits, long_run.stationary))
    means = long_run.mean_durations
    durations = np.where(np.isfinite(means), means, long_run.network.summary.typical)
    likely = np.isfinite(durations) & (visits > _LIKELY * min(visits.max(), 1))
    span = horizon_for(float(durations[likely].max(initial=0)))
    return min(max(span, _FEWEST_STEPS), _MOST_STEPS) if solver.graph.discrete else span


def horizon_for(duration: float) -> float:
    """A round time that holds a few such durations."""
    span = _DURATIONS * duration or 1.0
    decade = float(10 ** math.floor(math.log10(span)))
    span = next(number * decade for number in _ROUND_NUMBERS if number * decade >= span * (1 - _ALMOST))
    return min(span, limits.LONGEST_TIME)
