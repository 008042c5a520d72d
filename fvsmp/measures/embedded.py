"""The embedded chain of a model, and the time scale that it implies."""

import math
from dataclasses import dataclass

import numpy as np

from fvsmp import limits
from fvsmp.errors import InputError
from fvsmp.model.graph import fresh
from fvsmp.piecewise import Array
from fvsmp.solver.core import Process

_MOST_STATES = 5000


@dataclass(frozen=True)
class EmbeddedChain:
    """`matrix[i, j]` is P(the next state entered at age 0 is j | i was).

    An absorbing state returns to itself.
    `stationary` is the long-run share of these entries, from the model's start. With `keep_age`,
    `mean_sojourn` runs until the age next restarts.
    """

    states: tuple[str, ...]
    matrix: Array
    stationary: Array
    mean_sojourn: Array


def embedded_chain(process: Process) -> EmbeddedChain:
    graph, count = process.graph, len(process.graph.clocks)
    if count > _MOST_STATES:
        raise InputError(f"the embedded chain is a dense matrix, for at most {_MOST_STATES} states")
    everywhere = tuple(fresh(state, 1 / count) for state in range(count))
    whole = Process(graph._replace(start=everywhere), process.settings)
    whole.floor = 1e-100
    chain = whole.long_run()
    matrix = np.diag(chain.stuck)
    np.add.at(matrix, (chain.sources, chain.targets), chain.chances)
    own = process.long_run()
    shares = own.entry_shares
    stationary = np.zeros(count)
    stationary[list(own.network.node_of)] = shares[list(own.network.node_of.values())]
    return EmbeddedChain(
        tuple(graph.names), np.clip(matrix, 0, 1), stationary, chain.totals[chain.network.row_starts[:-1]]
    )


def natural_horizon(process: Process) -> float:
    """A round time that holds a few of the slowest spells that are likely to occur."""
    chain = process.long_run()
    weights = np.abs(np.where(chain.passing, chain.visits, chain.stationary))
    means = chain.totals[chain.network.row_starts[:-1]]
    durations = np.where(np.isfinite(means), means, chain.network.facts[2])
    likely = durations[np.isfinite(durations) & (weights > 1e-3 * np.minimum(weights.max(), 1))]
    span = 5 * float(likely.max(initial=0)) or 1.0
    unit = 10.0 ** math.floor(math.log10(span))
    span = next(step * unit for step in (1, 2, 3, 5, 10) if step * unit >= span * (1 - 1e-9))
    return min(max(span, 10.0), 1e5) if process.graph.discrete else min(span, limits.LONGEST_TIME)
