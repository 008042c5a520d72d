"""One step in the age for a group of states, on all panels at once.

Along a characteristic, the occupancies obey the linear equation

    u_j'(x) = −b_j(x) u_j(x) + Σ_i a_ij(x) u_i(x),

with b the total hazard and a the hazards that keep the age. The discontinuous Galerkin step holds u by its
values at the Gauss nodes. With J the matrix that integrates from the panel's start, it solves

    u_j + J b_j u_j − Σ_i J a_ij u_i = u_j(start),

which is stable however stiff the hazards are. The states are eliminated without subtraction, as in
`kernels.elimination`: a fast loop of kept ages would otherwise lose its mass to round-off.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from fvsmp.model.classes import components
from fvsmp.piecewise import ABSCISSAE, ORDER, TO_LEGENDRE, WEIGHTS, Array
from fvsmp.solver.spells.group import Group

_AT_START = TO_LEGENDRE @ (-1.0) ** np.arange(ORDER)
AT_END = TO_LEGENDRE.sum(axis=1)
"""From the values at the nodes to the value at the panel's end."""
_DERIVATIVE = 2 * legendre.legvander(ABSCISSAE, ORDER - 2) @ legendre.legder(TO_LEGENDRE.T)
_INTEGRAL = np.linalg.inv(_DERIVATIVE + np.outer(_AT_START / WEIGHTS, _AT_START))


class _Equations(NamedTuple):
    """Each entry is a matrix for each panel: [panel, node, node]."""

    leaks: list[Array]
    """For each member, I + J (its hazards that end the spell)."""
    flows: list[dict[int, Array]]
    """For each member, J a by the member that it leads to."""


def unit_responses(group: Group, hazards: Array) -> Array:
    """The occupancies [panel, member, node, start] within each panel, from a unit start in each member.

    `hazards` [outlet, panel, node] are per panel width.
    """
    size, panels = len(group.members), hazards.shape[1]
    leaks, flows = _equations(group, hazards)
    solution = np.zeros((size, panels, ORDER, size))
    solution[np.arange(size), :, :, np.arange(size)] = 1
    order = [member for members in reversed(components(group.successors)) for member in members]
    returns: dict[int, dict[int, Array]] = {}
    for done, pivot in enumerate(order, 1):
        flows[pivot].pop(pivot, None)
        inverse = np.linalg.inv(leaks[pivot] + sum(flows[pivot].values()))
        solution[pivot] = inverse @ solution[pivot]
        for target, flow in flows[pivot].items():
            solution[target] += flow @ solution[pivot]
        # What a later member sends to the pivot goes on to wherever the pivot leads.
        feeding = [source for source in order[done:] if pivot in flows[source]]
        returns[pivot] = {source: inverse @ flows[source].pop(pivot) for source in feeding}
        for source, through in returns[pivot].items():
            leaks[source] += leaks[pivot] @ through
            for target, flow in flows[pivot].items():
                flows[source][target] = flows[source].get(target, 0) + flow @ through
    for pivot in reversed(order):
        for source, through in returns[pivot].items():
            solution[pivot] += through @ solution[source]
    return solution.transpose(1, 0, 2, 3)


def _equations(group: Group, hazards: Array) -> _Equations:
    leaks = [np.tile(np.eye(ORDER), (hazards.shape[1], 1, 1)) for _ in group.members]
    flows: list[dict[int, Array]] = [{} for _ in group.members]
    for k, (outlet, source) in enumerate(zip(group.outlets, group.source, strict=True)):
        integral = _INTEGRAL * hazards[k][:, None, :]
        if not outlet.keep_age:
            leaks[source] += integral
        for target in np.flatnonzero(group.landing[:, k]):
            flows[source][target] = flows[source].get(target, 0) + group.landing[target, k] * integral
    return _Equations(leaks, flows)
