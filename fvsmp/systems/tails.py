"""What is left of an endless integral after some time, where a curve may have levelled off.

A curve that has fallen steeply may hide a shelf, which is very low and very long. The factors know of theirs:
each gives its mean time to come outside its last class, in which all its units are down. If each decays at
just that pace, the circuit shows how much the shelves hold together.
"""

import math

import numpy as np

from fvsmp.approximation import Approximation
from fvsmp.engine import Query
from fvsmp.piecewise import Array, Mask, octaves
from fvsmp.systems.feeding import Feeding
from fvsmp.systems.sources.source import Aim, Source

_ROUGH = Aim.by_row(tolerance=1e-2, share=0)
"""Cost: only the sizes matter."""
_SPAN = 64.0
"""Error: nothing is left after so many of the longest mean, and nothing has gone before its inverse."""


def left_after(end: float, feeding: Feeding, numbers: Array | None, aim: Aim) -> float:
    """An estimate of the integral of a circuit's mean from `end` on. It is meant to err upwards."""
    circuit = feeding.circuit
    if circuit.fluxes:
        return 0.0
    now = feeding.at(np.array([end]), aim).value
    means = [
        _mean_to_come(source, classes < classes.max(), end, float(now[rows.start : rows.stop - 1].sum()))
        for source, classes, rows in circuit.chances
    ]
    finite = [mean for mean in means if 0 < mean < math.inf]
    if not finite:
        return 0.0
    waits = np.append(0.0, octaves(min(finite) / _SPAN, max(finite) * _SPAN))
    value = now.repeat(len(waits), axis=1)
    for (_, _, rows), mean in zip(circuit.chances, means, strict=True):
        lasting = slice(rows.start, rows.stop - 1)
        value[lasting] *= np.exp(-waits / mean) if mean else 0.0
        value[rows.stop - 1] = np.maximum(value[rows.stop - 1], 1 - value[lasting].sum(axis=0))
    return float(circuit(Approximation.exact(value), numbers).value[:-1] @ np.diff(waits))


def _mean_to_come(source: Source, lasting: Mask, end: float, chance: float) -> float:
    """The mean time in the `lasting` values after `end`, given the `chance` to be there. Noise is 0."""
    query = Query(lasting, mode="remaining")
    if not chance or not source.sums(query):
        return math.inf
    value, error, _ = source.curve(query, np.array([end]), _ROUGH)
    return value.item() / chance if value.item() > error.item() else 0.0
