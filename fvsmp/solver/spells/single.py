"""The spell of a single state, tabulated from its laws.

The exit density of outlet o is q_o(x) = a_o(x) exp(−H(x)). It is interpolated on panels that are
graded towards age 0 and follow H through both tails, and a panel is halved until its series has
converged and its mass agrees with the exact difference of exp(−H). The table then has

    lost = Σ (errors of panels) + (survival at its end) · (its length in typical durations) + |its mass − 1|,

where errors within the relative precision do not count. An endless table has a `Tail` for the second term.
"""

import math
from typing import NamedTuple

import numpy as np

from fvsmp.doubles import INFINITE_RATE
from fvsmp.errors import InputError
from fvsmp.piecewise import MOST_PANELS, ORDER, Array, Table, merged, split
from fvsmp.solver.kernels import panels
from fvsmp.solver.kernels.panels import LEFT, RIGHT, Interpolant
from fvsmp.solver.spells.plan import Plan, plan
from fvsmp.solver.spells.precision import PAST_REACH, Precision
from fvsmp.solver.spells.risks import Atoms, Risks
from fvsmp.solver.spells.spell import Spell, Tabulated, framed
from fvsmp.solver.spells.tails import NEARLY_ENDLESS

_OLDEST_HAZARD = 1e12
"""Range: beyond this cumulative hazard at the entry, its differences have no digits left."""
_VANISHED = 1e-6
"""Error: where hazard × age is below this at the end of a table, what is left is taken to stay for ever."""


class Lumping(NamedTuple):
    """What is lost and displaced by the panels that hold only their mean."""

    lost: float
    displaced: float


class _ExitDensities(NamedTuple):
    edges: Array
    coef: Array
    """As in an `Interpolant`."""
    left: float = 0.0
    """The survival at the last edge, if no point mass lies there."""
    lost: float = 0.0
    displaced: float = 0.0
    wants_panels: bool = False
    jumps: tuple[float, ...] = ()
    """The edges that were found to be breaks."""


@np.errstate(all="ignore")
def tabulate(risks: Risks, entry_age: float, precision: Precision) -> Spell:
    """The spell of a state that keeps no age."""
    origin = float(risks.cumulative(np.array([entry_age]))[0]) if entry_age > 0 else 0.0
    if not origin < _OLDEST_HAZARD:
        raise InputError(f"initial_age: the age {entry_age:g} is older than the laws of its state allow")
    has_density = risks.oldest > entry_age and risks.has_density
    if has_density:
        edges, typical, singular = plan(risks, entry_age, precision)
    else:
        edges, typical, singular = Plan(np.array([entry_age, risks.oldest]), typical=0.0, singular=False)

    farthest = entry_age + PAST_REACH * precision.reach
    if is_cut := precision.panels > MOST_PANELS and farthest < edges[-1]:
        edges = merged(edges, low=entry_age, high=farthest)

    atoms = _atoms_after(risks, entry_age, edges[-1])
    breaks = [age for age in risks.breaks if entry_age < age <= edges[-1]] + atoms.ages.tolist()
    if breaks or np.count_nonzero(edges[1:] <= edges[:-1]):
        edges = merged(edges, breaks, low=entry_age, high=edges[-1])
    if has_density:
        densities = _densities(risks, edges, origin, singular, precision)
    else:
        densities = _ExitDensities(edges, np.zeros((1 + len(risks.outlets), len(edges) + 1, ORDER)))
    edges, coef = densities.edges, densities.coef
    masses = _point_masses(risks, atoms, edges, origin)

    left = densities.left
    if len(atoms.ages) or edges[-1] >= risks.oldest:
        left = math.exp(origin - risks.cumulative(edges[-1:])[0])
    length = (edges[-1] - entry_age) / typical if has_density else 1.0
    endless = length >= NEARLY_ENDLESS
    lasting = left > precision.floor and (endless or not has_density)
    if is_cut:
        lasting = True
    elif lasting:
        rates = risks.rates(edges[-1:])[:, 0]
        if rates.sum() * edges[-1] > _VANISHED:  # a heavy tail ends here at last, by the outlets' shares
            masses[1:, -1] += left * rates / rates.sum()
            left, lasting = 0.0, False

    times = framed(edges - entry_age)
    mass = panels.add_survival(times, coef, masses, len(risks.outlets), left, lasting)
    coef /= mass
    masses /= mass
    cut = 0.0 if lasting else left * (1 if endless else max(length, 1))
    return Tabulated(
        Table(times, coef, masses),
        (risks.state,),
        risks.outlets,
        typical=typical,
        breaks=(0.0, *[age - entry_age for age in (*breaks, *densities.jumps)]) if has_density else (),
        lost=densities.lost + cut + max(abs(mass - 1) - precision.relative, 0.0),
        displaced=densities.displaced,
        wants_panels=densities.wants_panels,
    )


def _atoms_after(risks: Risks, entry_age: float, end: float) -> Atoms:
    """A point mass at the entry age itself counts only at the age 0."""
    atoms = risks.atoms(end)
    if entry_age == 0:
        return atoms
    later = atoms.ages > entry_age
    return Atoms(atoms.ages[later], atoms.chances[:, later])


def _point_masses(risks: Risks, atoms: Atoms, edges: Array, origin: float) -> Array:
    """The `atoms` of the table on the framed `edges`."""
    masses = np.zeros((1 + len(risks.outlets), len(edges) + 1))
    if len(atoms.ages):
        after_onset = atoms.ages > 0
        survival_before = np.exp(origin - risks.cumulative(np.nextafter(atoms.ages, 0)))
        panel = edges.searchsorted(atoms.ages) + after_onset
        masses[1:, panel] = atoms.chances * np.where(after_onset, survival_before, 1.0)
    return masses


def _densities(
    risks: Risks, edges: Array, origin: float, singular: bool, precision: Precision
) -> _ExitDensities:
    """Halve the panels until none is off by more than the floor."""
    scratch, wants_panels = np.empty((3, ORDER)), False
    jumps: list[float] = []
    while True:
        hazards = risks.sample(edges, precision.relative)
        errors, lumps = np.zeros((2, len(edges) - 1))
        coef = np.zeros((1 + len(risks.outlets), len(edges) + 1, ORDER))
        out = Interpolant(coef, errors, lumps)
        panels.exit_densities(hazards, edges, origin, singular, precision.relative, out, scratch)
        error = float(errors.sum())
        if error <= precision.floor and not risks.branches_by_age:
            break
        marked = errors > precision.floor
        in_doubt = marked | risks.branches_by_age  # the cumulative hazard does not give a share's jump away
        cuts = risks.cuts(edges[:-1][in_doubt], edges[1:][in_doubt])
        marked[edges.searchsorted(cuts) - 1] = True
        wants_panels = len(edges) + marked.sum() > precision.panels
        if wants_panels or not marked.any():
            break
        jumps += cuts.tolist()
        edges = np.union1d(split(edges, marked), cuts)
    if not math.isfinite(coef[:, :, 0].sum()):
        age = edges[np.isfinite(coef[:, 1:, 0]).all(axis=0).argmin()]
        raise InputError(
            f"a hazard is infinite or NaN near age {age:.6g}, where its state can still be occupied"
        )
    survival_at_entry = math.exp(origin - hazards.cumulative[0, LEFT])
    coef[1:, 0, 0] = np.fmin(survival_at_entry * hazards.rates[:, 0, LEFT], INFINITE_RATE)
    left = math.exp(origin - hazards.cumulative[-1, RIGHT])
    if edges[-1] >= risks.oldest and lumps[-1] > 0 and risks.oldest not in risks.atoms(risks.oldest).ages:
        coef[1:, -2] *= (
            1 + left / lumps[-1]
        )  # a density that is infinite at its end has mass in the last digit
    lumped = lumping(edges, lumps, hazards.rates[:, 0, RIGHT].sum(), precision)
    return _ExitDensities(edges, coef, left, error + lumped.lost, lumped.displaced, wants_panels, (*jumps,))


def lumping(edges: Array, lumps: Array, early_flow: float, precision: Precision) -> Lumping:
    """A panel that holds only its mean moves its mass, one of `lumps`, by at most its width.

    For the first, displaced = mass × width. A steep flow ends far above its mean, so the mass counts as at
    least width × the `early_flow` at that panel's end. A later one is very narrow, so the share of its mass
    that can fall on the wrong side of any time is taken as width / age: lost = Σ mass × width / age.
    """
    if not len(lumps):
        return Lumping(0.0, 0.0)
    lost = float(lumps[1:] @ (1 - edges[1:-1] / edges[2:])) if np.count_nonzero(lumps[1:]) else 0.0
    width = float(edges[1] - edges[0])
    mass = max(float(lumps[0]), min(float(early_flow) * width, 1.0)) if lumps[0] else 0.0
    return Lumping(lost if lost > precision.relative else 0.0, mass * width)
