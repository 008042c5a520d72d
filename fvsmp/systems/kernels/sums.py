"""Evaluating a diagram, for many columns of inputs at once.

A node's mean is m = Σ_v p_v m_v over its children, and so a sum of positive terms. If the true p_v, which add
up to 1 as the given ones do, are within δ_v of those, then

    error of m ≤ Σ_v (p_v + δ_v) · (error of m_v) + Σ_v δ_v · |m_v − m|.

A node of a flow adds terms w · c, for a flux w and the chance c that it matters. Their error is a product's.
"""

from typing import NamedTuple

from fvsmp.jit import inner, kernel
from fvsmp.piecewise import Array, Indices


class Wires(NamedTuple):
    """Node n has the terms starts[n] .. starts[n + 1] − 1, of which those from `fluxes`[n] on are flows.

    A term is the input in one of the `rows` times one of the `children`. The first nodes have no terms.
    """

    starts: Indices
    fluxes: Indices
    rows: Indices
    children: Indices


@inner
def _times(one: float, other: float) -> float:
    """What cannot happen counts for nothing, even at an infinite rate."""
    return one * other if one != 0 and other != 0 else 0.0


@kernel
def forward(wires: Wires, leaves: int, inputs: Array, doubts: Array, value: Array, error: Array) -> int:
    """Fill `value` and `error` [node, column] from the `inputs` and their `doubts` [row, column].

    Those of the first `leaves` nodes are given.
    """
    columns = inputs.shape[1]
    for node in range(leaves, len(wires.fluxes)):
        mean, bound = value[node], error[node]
        mean[:] = 0
        bound[:] = 0
        for term in range(wires.starts[node], wires.fluxes[node]):
            row, child = wires.rows[term], wires.children[term]
            for k in range(columns):
                mean[k] += _times(inputs[row, k], value[child, k])
        for term in range(wires.starts[node], wires.fluxes[node]):
            row, child = wires.rows[term], wires.children[term]
            for k in range(columns):
                bound[k] += _times(inputs[row, k] + doubts[row, k], error[child, k])
                bound[k] += _times(doubts[row, k], abs(value[child, k] - mean[k]))
        for term in range(wires.fluxes[node], wires.starts[node + 1]):
            row, child = wires.rows[term], wires.children[term]
            for k in range(columns):
                mean[k] += _times(inputs[row, k], value[child, k])
                bound[k] += _times(abs(inputs[row, k]) + doubts[row, k], error[child, k])
                bound[k] += _times(doubts[row, k], value[child, k])
    return columns


@kernel
def backward(wires: Wires, levels: Indices, inputs: Array, value: Array, reach: Array, slopes: Array) -> int:
    """Add to `slopes` [level, column] what the root gains if a variable has its last value and not its first.

    `reach` [node, column] comes as 1 at the root and 0 elsewhere, and becomes the chance to pass each node.
    """
    columns = inputs.shape[1]
    for node in range(len(wires.fluxes) - 1, -1, -1):
        first, last = wires.starts[node], wires.fluxes[node] - 1
        for term in range(first, last + 1):
            for k in range(columns):
                reach[wires.children[term], k] += reach[node, k] * inputs[wires.rows[term], k]
        for k in range(columns if last > first else 0):
            gain = value[wires.children[last], k] - value[wires.children[first], k]
            slopes[levels[node], k] += reach[node, k] * gain
    return columns
