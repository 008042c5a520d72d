"""The long-run time average of the law of (state, age).

A node that is entered at the long-run rate λ holds the density λ O_j(x) in its state j, at the age x.
"""

from collections.abc import Iterator

import numpy as np

from fvsmp.model.graph import Ages
from fvsmp.piecewise import ONSET, Table
from fvsmp.solver.densities.streams import pooled
from fvsmp.solver.schemes.long_run import LongRun

_VERY_OLD = 1e-20
"""Error: an age that grows without bound is stood for by this share of an endless table's length."""


def regime(long_run: LongRun) -> tuple[Ages, ...]:
    used = np.flatnonzero(long_run.usage.rows[long_run.survival_rows])
    return pooled(part for node in used.tolist() for part in _ages(long_run, node))


def _ages(long_run: LongRun, node: int) -> Iterator[Ages]:
    network = long_run.network
    spell = network.spells[node]
    table = spell.table.rows(spell.occupancy_rows)
    usage = long_run.usage.rows[network.row_starts[node] : network.row_starts[node + 1]]
    duration = long_run.mean_durations[node]
    if np.isinf(duration):
        age = np.array([table.last_start * (_VERY_OLD if spell.endless else 1.0)])
        for state, share in zip(spell.states, usage[spell.occupancy_rows], strict=True):
            if share:
                yield Ages(state, age, np.array([share]))
        return

    # The panel for the limit at 0 and the one for all later ages hold nothing.
    first = int(table.edges[1] <= ONSET)
    edges = np.append(0, table.edges[first + 1 : -1])
    entry_rate = usage[0] / duration
    for state, coef in zip(spell.states, entry_rate * table.coef[:, first:-1], strict=True):
        if network.reduction.graph.discrete:
            yield Ages(state, edges[:-1], coef[:, 0] * np.diff(edges))
        elif coef.any():
            yield Ages(state, np.empty(0), np.empty(0), Table(edges, coef[None], np.zeros((1, len(coef)))))
