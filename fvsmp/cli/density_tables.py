"""Densities as text for a reader, and as the rows of a CSV file."""

from collections.abc import Iterator
from itertools import pairwise, product

import numpy as np

from fvsmp.cli.terminal import printable, table
from fvsmp.digits import error_text
from fvsmp.piecewise import Array
from fvsmp.solver.densities.history import Density
from fvsmp.solver.densities.snapshots import JointDensity

_MOST_ATOMS, _AGES, _BANDS = 12, 9, 6
_OF_ONE_AGE = ("state", "t", "kind", "age", "age_width", "density", "mass")
_OF_TWO = ("clock_1", "age_1", "age_width_1", "clock_2", "age_2", "age_width_2")
COLUMNS = (
    _OF_ONE_AGE,
    (*_OF_ONE_AGE, "clock", "error"),
    ("state", "t", *_OF_TWO, "density", "mass", "error"),
)
"""By the number of named clocks that a density is over."""


def density_text(density: Density | JointDensity, time_unit: str) -> str:
    """A heading and a short table."""
    heading = f"{density.state} at t = {density.t:.10g}: probability {density.probability:.6g}"
    unit = f" [{time_unit}]" if time_unit else ""
    misplaced = f"; up to {error_text(density.error)} may be misplaced"
    if isinstance(density, JointDensity):
        parts = [printable(heading + misplaced * bool(density.error)), *_joint_text(density, unit)]
        return "\n\n".join(parts)
    age = "age" if density.clock is None else f'age of "{density.clock}"'
    if density.mean_age is not None:
        heading += f", mean {age} {density.mean_age:.6g} {time_unit}".rstrip()
    elif density.clock is not None:
        heading += f", so no {age}"
    parts = [printable(heading + misplaced * bool(density.clock and density.error))]
    if rows := list(_shown(density)):
        parts.append(table([age + unit, "density", "point mass"], rows))
    if len(density.atom_mass) > _MOST_ATOMS:
        parts.append(f"These are the {_MOST_ATOMS} largest of {len(density.atom_mass)} point masses.")
    return "\n\n".join(parts)


def _shown(density: Density) -> Iterator[list[str]]:
    """A few cells, spread over the ages where the mass is, and the largest point masses."""
    mass = np.cumsum(density.density * density.age_width)
    if mass.size and mass[-1] > 0:
        first, last = np.searchsorted(mass, mass[-1] * np.array([1e-9, 0.999]))
        ages = np.linspace(density.age[first], density.age[last], _AGES)
        for cell in np.unique(np.searchsorted(density.age, ages).clip(first, last)):
            yield [f"{density.age[cell]:.6g}", f"{density.density[cell]:.6g}", ""]
    for atom in sorted(np.argsort(-density.atom_mass)[:_MOST_ATOMS]):
        yield [f"{density.atom_age[atom]:.6g}", "", f"{density.atom_mass[atom]:.6g}"]


def _joint_text(joint: JointDensity, unit: str) -> Iterator[str]:
    """The probability in a few bands of each age. Single cells would miss what lies on a line."""
    masses = joint.density * np.outer(*joint.age_width)
    if not masses.any():
        return
    rows, row_names = _bands(masses.sum(axis=1), joint.age_width[0])
    columns, column_names = _bands(masses.sum(axis=0), joint.age_width[1])
    sums = np.add.reduceat(np.add.reduceat(masses, rows, axis=0), columns, axis=1)
    first, second = joint.clocks
    yield printable(f'Probability by the ages{unit} of "{first}" (rows) and "{second}" (columns):')
    lines = ([name, *(f"{mass:.3g}" for mass in row)] for name, row in zip(row_names, sums, strict=True))
    yield table(["", *column_names], lines)


def _bands(masses: Array, widths: Array) -> tuple[list[int], list[str]]:
    """The first cell of each band, and its ages in words. The last band takes all older ages."""
    used = int(masses.cumsum().searchsorted(0.99 * masses.sum())) + 1
    firsts = list(range(0, used, -(-used // _BANDS)))
    ages = np.append(0, widths.cumsum())[firsts]
    return firsts, [*(f"{low:.4g} to {high:.4g}" for low, high in pairwise(ages)), f"from {ages[-1]:.4g}"]


def density_rows(density: Density | JointDensity) -> Iterator[tuple[object, ...]]:
    """Every cell and point mass, under `COLUMNS`."""
    where = density.state, density.t
    if isinstance(density, JointDensity):
        first, second = (
            [(clock, *cell) for cell in zip(ages.tolist(), widths.tolist(), strict=True)]
            for clock, ages, widths in zip(density.clocks, density.age, density.age_width, strict=True)
        )
        masses = density.density * np.outer(*density.age_width)
        values = zip(density.density.ravel().tolist(), masses.ravel().tolist(), strict=True)
        for (one, other), (value, mass) in zip(product(first, second), values, strict=True):
            yield *where, *one, *other, value, mass, density.error
        return
    more = () if density.clock is None else (density.clock, density.error)
    for age, width, value in np.column_stack([density.age, density.age_width, density.density]).tolist():
        yield *where, "cell", age, width, value, value * width, *more
    for age, mass in zip(density.atom_age, density.atom_mass, strict=True):
        yield *where, "point", age, None, None, mass, *more
