"""A group's occupancies along one characteristic, on given panels of age.

`galerkin` carries them across each panel, and the point masses act at the edges.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fvsmp.doubles import FAR, INFINITE_RATE, LARGE
from fvsmp.piecewise import ORDER, Array, Mask, excess, splittable
from fvsmp.solver.kernels.panels import LEFT, RIGHT, SampledHazards
from fvsmp.solver.spells.galerkin import AT_END, unit_responses
from fvsmp.solver.spells.group import Group
from fvsmp.solver.spells.risks import Risks

_EMPTYING = 1e3
"""Range: a rise of the cumulative hazard by this much empties a state."""
_FOLLOWS_INFLOW = 5
"""Error: where the cumulative hazard rises by more on one panel, a state follows its inflow. The quadrature
of its own sojourn then says nothing, and only the top modes judge the panel."""
_OUTLIVED = 700.0
"""Range: a law need not know its cumulative hazard from about this far above that at the youngest age."""


class Characteristic(NamedTuple):
    """The rows are those of the group's table. `values` and `atoms` are on the framed edges."""

    values: Array
    """[entry, row, panel, node]"""
    atoms: Array
    """[entry, row, panel]"""
    left: Array
    """[member, entry]: the occupancies at the last edge."""
    errors: Array
    """[panel]: the mass by which each may be off."""
    lumped: Mask
    """The panels on which the hazards are replaced by their means."""
    unknown: Mask
    """The panels on which a law has no hazard that doubles can hold."""
    astray: Mask
    """Those on which that is so, or the hazard is capped, on a loop. There it decides who holds the mass."""
    cuts: Array
    """The ages within panels at which a hazard jumps."""


class _PanelHazards(NamedTuple):
    rates: Array
    """[outlet, panel, node]"""
    missed: Array
    """[member, panel]: the chance of leaving that the nodes do not see."""
    unknown: Mask
    astray: Mask
    cuts: Array


class _EdgeChances(NamedTuple):
    """What the point masses do at each edge."""

    chances: Array
    """[edge, outlet]"""
    stay: Array
    """[edge, member]"""


def follow(
    group: Group, entries: Sequence[int], edges: Array, singular: bool, precision: float
) -> Characteristic:
    """From a unit mass in each of the members `entries`, at the age edges[0]."""
    members, outlets, panels = len(group.members), len(group.outlets), len(edges) - 1
    widths = np.diff(edges)[:, None]
    lumped = ~splittable(edges)
    lumped[0] |= singular
    hazards = _panel_hazards(group, edges, lumped, precision)
    responses = unit_responses(group, hazards.rates * widths)
    jumps = _edge_chances(group, edges)

    held = np.zeros((panels + 2, members, ORDER, len(entries)))
    atoms = np.zeros((len(entries), outlets + members, panels + 2))
    now = np.eye(members)[:, entries]
    for edge in range(panels + 1):
        jumping = jumps.chances[edge][:, None] * now[group.source]
        atoms[:, :outlets, edge + (edge > 0)] = jumping.T
        now = jumps.stay[edge][:, None] * now + group.landing @ jumping
        if edge == 0:
            held[0] = now[:, None]
        if edge < panels:
            held[edge + 1] = responses[edge] @ now
            now = AT_END @ held[edge + 1]
    held[-1] = now[:, None]

    occupancies = held.transpose(3, 1, 0, 2)
    flows = occupancies[:, group.source] * _framed_rates(group, edges[0], hazards.rates)
    # Over the width, an occupancy is judged like a flow: by the mass that it may misplace.
    judged = np.concatenate((flows[:, :, 1:-1], occupancies[:, :, 1:-1] / widths), axis=1)
    errors = excess(judged.reshape(-1, panels, ORDER), edges, precision)
    errors += (hazards.missed * np.abs(occupancies[:, :, 1:-1]).max(axis=(0, 3))).sum(axis=0)
    errors = np.where(lumped, 0.0, np.fmin(errors, LARGE))
    values = np.concatenate((flows, occupancies), axis=1)
    return Characteristic(values, atoms, now, errors, lumped, hazards.unknown, hazards.astray, hazards.cuts)


def _panel_hazards(group: Group, edges: Array, lumped: Mask, precision: float) -> _PanelHazards:
    widths = np.diff(edges)
    rates, cuts = [], []
    missed = np.zeros((len(group.members), len(widths)))
    unknown, astray = np.zeros((2, len(widths)), bool)
    for member, risks in enumerate(group.members):
        if not risks.clocks:
            continue
        alive = edges[:-1] < risks.oldest
        sample = _sampled(risks, edges, precision)
        at_end = sample.cumulative[:, RIGHT]
        rise = at_end - sample.cumulative[:, LEFT]
        means = np.fmin(rise, _EMPTYING) / widths * sample.shares
        own = np.where(lumped[:, None], means[:, :, None], sample.rates[:, :, :ORDER])
        # Where the law's own survival underflows, its hazard may be out of reach too.
        known = np.isfinite(own).all(axis=(0, 2)) & (np.isfinite(at_end) | own.any(axis=(0, 2)))
        guessed = alive & ~known
        own[:, guessed] = (_EMPTYING / edges[1:][guessed])[:, None]
        unknown |= guessed
        too_fast_by = np.maximum(own.max(axis=0) * (widths[:, None] / LARGE), 1)
        if group.on_loop[member]:
            astray |= guessed | (alive & (too_fast_by > 1).any(axis=1))
        rates.append(np.where(alive[:, None], own / np.minimum(too_fast_by, FAR), 0.0))
        missed[member] = np.where(alive & (rise < _FOLLOWS_INFLOW), sample.missed, 0.0)
        cuts.append(risks.cuts(edges[:-1][alive], edges[1:][alive]))
        missed[member, edges.searchsorted(cuts[-1]) - 1] = 1
    return _PanelHazards(np.concatenate(rates), missed, unknown, astray, np.concatenate(cuts))


def _sampled(risks: Risks, edges: Array, precision: float) -> SampledHazards:
    """A member can be entered at ages that no fresh sojourn reaches. Octaves of those are asked apart."""
    sample = risks.sample(edges, precision)
    before, after = sample.cumulative[:, LEFT], sample.cumulative[:, RIGHT]
    in_doubt = (sample.missed > 0) & (after - before[0] > _OUTLIVED) & (after - before < _FOLLOWS_INFLOW)
    if in_doubt.any():  # a panel that has not resolved its hazards is split anyway
        in_doubt &= excess(sample.rates[:, :, :ORDER], edges, precision) == 0
    octaves = np.frexp(edges[:-1])[1]
    for octave in np.unique(octaves[in_doubt]).tolist():
        own = np.flatnonzero(octaves == octave)
        again = risks.sample(edges[own[0] : own[-1] + 2], precision)
        sample.cumulative[own], sample.missed[own] = again.cumulative, again.missed
    return sample


def _edge_chances(group: Group, edges: Array) -> _EdgeChances:
    """A point mass at the entry age itself counts only at the age 0."""
    chances = np.zeros((len(edges), len(group.outlets)))
    stay = np.ones((len(edges), len(group.members)))
    for member, risks in enumerate(group.members):
        atoms = risks.atoms(edges[-1])
        fires = (atoms.ages > edges[0]) | (edges[0] == 0)
        own = group.source == member
        chances[np.ix_(edges.searchsorted(atoms.ages[fires]), own)] = atoms.chances[:, fires].T
        stay[:, member] = np.where(edges < risks.oldest, 1 - chances[:, own].sum(axis=1), 0)
    return _EdgeChances(chances, stay)


def _framed_rates(group: Group, entry_age: float, rates: Array) -> Array:
    """`rates` with a panel for those at the entry age, and one that continues the last."""
    at_entry = np.concatenate([risks.rates(np.array([entry_age])) for risks in group.members if risks.clocks])
    shape = (len(rates), 1, ORDER)
    first = np.broadcast_to(np.fmin(at_entry, INFINITE_RATE)[:, :, None], shape)
    last = np.broadcast_to(rates[:, -1:, -1:], shape)
    return np.concatenate((first, rates, last), axis=1)
