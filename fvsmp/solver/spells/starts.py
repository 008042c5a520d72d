"""The first spells, for a start that is not at age 0.

A single age gets a spell of its own, tabulated from there. A spread of ages is explained by cohorts that
entered before the time 0 (`spreads`), and its spell is carried on from theirs (`carrying`).
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fvsmp.doubles import EPSILON
from fvsmp.model.graph import Ages
from fvsmp.piecewise import nodes, sums_by
from fvsmp.solver.spells.carrying import carried
from fvsmp.solver.spells.cohorts import Cohort, Inflow
from fvsmp.solver.spells.precision import Precision
from fvsmp.solver.spells.reduction import Reduction
from fvsmp.solver.spells.spell import Spell
from fvsmp.solver.spells.spreads import explain

_FEW = 8
"""Cost: on a lattice, more ages than this are treated as a spread."""
_LATTICE_TAIL, _MOST_LATTICE_AGES = 1e-12, 1e6
"""Error: the upwind scheme puts this much of a density, or all beyond so many steps, at one age."""
_OFF_EDGE = 1e-9
"""Range: the share of a step by which round-off may have put an age below a multiple of it."""


class FirstSpell(NamedTuple):
    spell: Spell
    mass: float
    cohorts: list[Cohort]
    """They give its density over the age."""


def first_spells(reduction: Reduction, parts: Sequence[Ages], precision: Precision) -> Iterator[FirstSpell]:
    """Those for these parts of the start."""
    spreads_by_group: dict[int, list[Ages]] = {}
    for part in parts:
        if reduction.ageless(part.state):
            yield _ageless(reduction, part, precision)
            continue
        if reduction.lattice and (part.density is not None or len(part.atom_age) > _FEW):
            part = _on_lattice(part, reduction.lattice)
        else:
            for age, mass in zip(part.atom_age.tolist(), part.atom_mass.tolist(), strict=True):
                yield _single(reduction, part.state, age, mass, precision)
            if part.density is None:
                continue
        spreads_by_group.setdefault(reduction.members(part.state)[0], []).append(part)
    for spreads in spreads_by_group.values():
        cohorts, unexplained = explain(reduction, spreads, precision)
        if cohorts:
            spell, mass = carried(cohorts, unexplained, precision, reduction.lattice)
            yield FirstSpell(spell, mass, cohorts)


def _ageless(reduction: Reduction, part: Ages, precision: Precision) -> FirstSpell:
    """The ages change nothing but the density."""
    (spell,) = reduction.spells([part.state], 0.0, precision)
    inflows = [Inflow.of_points(-part.atom_age, part.atom_mass)]
    if part.density is not None:
        edges = part.density.edges
        inflows.append(Inflow.before_start(edges, part.density(nodes(edges))[0]))
    return FirstSpell(spell, part.mass, [Cohort(spell, 0.0, inflow) for inflow in inflows])


def _single(reduction: Reduction, state: int, age: float, mass: float, precision: Precision) -> FirstSpell:
    # A hair older, so that round-off cannot delay a fixed jump past the time at which it is due.
    entry_age = age if reduction.lattice else age * (1 + 2 * EPSILON)
    entry_age = min(entry_age, math.nextafter(reduction.risks(state).oldest, 0))
    (spell,) = reduction.spells([state], entry_age, precision)
    inflow = Inflow.of_points(np.zeros(1), np.array([mass]))
    return FirstSpell(spell, mass, [Cohort(spell, age, inflow)])


def _on_lattice(part: Ages, step: float) -> Ages:
    """With each age rounded down to a multiple of the step."""
    ages, masses = part.atom_age, part.atom_mass
    if part.density is not None:
        tail = part.density.tail()
        oldest = tail.edges[np.count_nonzero(tail.coef[0, :, 0] > _LATTICE_TAIL)]
        points = step * np.arange(min(oldest / step + 2, _MOST_LATTICE_AGES))
        beyond = tail(np.maximum(points, tail.edges[0]))[0]
        ages = np.append(ages, points)
        masses = np.append(masses, beyond - np.append(beyond[1:], 0))
    steps, which = np.unique(np.floor(ages / step + _OFF_EDGE), return_inverse=True)
    return Ages(part.state, step * steps, sums_by(which, masses))
