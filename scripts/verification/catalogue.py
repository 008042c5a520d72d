"""SciPy's positive laws, known by their density f alone.

SciPy's own survival is often 1 − cdf, which has no digits in the far tail. Here it is summed from the right:

    S(x) = ∫ f from x to the end of its panel + the masses of all later panels.
"""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.interpolate import BSpline
from scipy.stats._distr_params import distcont

from verification.integrals import FINE, ROUGH, Array, Effort, Function, gauss, ladders, masses
from verification.laws import Law

DEEPER = 30
"""The table reaches this many octaves further than the integrals that read it."""

TOO_SLOW = {"studentized_range", "ksone", "kstwo"}
"""Each value of their densities takes a quadrature or a long sum."""

KINKS = {"irwinhall": range(1, 10), "loglaplace": [1], "trapezoid": [0.2, 0.8], "triang": [0.158]}


class Entry(NamedTuple):
    name: str
    shapes: tuple[float, ...]


HEAVIER = [
    ("betaprime", (2, 1.3)),
    ("burr", (1.5, 0.8)),
    ("burr12", (2, 0.7)),
    ("f", (4, 2.6)),
    ("fisk", (0.8,)),
    ("fisk", (1.2,)),
    ("fisk", (2,)),
    ("gengamma", (0.7, 0.4)),
    ("genpareto", (0.7,)),
    ("invgamma", (1.3,)),
    ("invgauss", (20,)),
    ("invweibull", (1.4,)),
    ("kappa3", (1.6,)),
    ("loglaplace", (1.25,)),
    ("lognorm", (2.5,)),
    ("lomax", (1.1,)),
    ("mielke", (2, 3)),
    ("mielke", (2, 1.3)),
    ("pareto", (1.15,)),
    ("weibull_min", (0.3,)),
]

ENTRIES = [
    Entry(name, tuple(map(float, shapes)))
    for name, shapes in [*distcont, *HEAVIER]
    if name not in TOO_SLOW and getattr(stats, name).support(*shapes)[0] >= 0
]


def _survival(density: Function, low: float, high: float, marks: list[float], effort: Effort) -> Function:
    cells = []
    for ladder in ladders(low, high, marks, effort._replace(far=effort.far + DEEPER)):
        edges = np.append(ladder.edges, ladder.end)
        cells += zip(np.maximum(edges[:-1], edges[1:]), masses(density, ladder, effort), strict=True)
    ends, mass = np.array(sorted(cells)).T
    later = np.append(np.cumsum(mass[::-1])[::-1], 0.0)

    def survival(age: Array) -> Array:
        inside = (low < age) & (age < ends[np.isfinite(ends)][-1])
        cell = np.searchsorted(ends, age[inside])
        result = np.where(age <= low, later[0], 0.0)
        result[inside] = later[cell + 1] + gauss(density, age[inside], ends[cell], effort)
        return result

    return survival


@cache
def scipy_law(entry: Entry, median: float) -> Law:
    """The law, scaled to about this median."""
    family = getattr(stats, entry.name)
    middle = float(family.median(*entry.shapes))
    scale = float(f"{median / middle:.3g}")
    frozen = family(*entry.shapes, scale=scale)
    low, high = map(float, frozen.support())
    marks = [middle * scale, *(kink * scale for kink in KINKS.get(entry.name, []))]
    marks += [end for end in (low, high) if 0 < end < np.inf]

    def density(age: Array) -> Array:
        if entry.name == "irwinhall":  # SciPy builds this spline anew for each age.
            spline = BSpline.basis_element(scale * np.arange(entry.shapes[0] + 1), extrapolate=False)
            return np.nan_to_num(spline(age)) / scale
        # Some formulas overflow where the density is nil. Any mass lost here shows in the total.
        return np.nan_to_num(frozen.pdf(age), nan=0.0, posinf=0.0)

    arguments = ", ".join([*map(str, entry.shapes), f"scale={scale}"])
    fine, rough = (_survival(density, low, high, marks, effort) for effort in (FINE, ROUGH))
    law = Law(f"stats.{entry.name}({arguments})", fine, density, tuple(marks))

    # Only the twin is normalised, so a total that is not 1 counts as an error of the reference.
    total = rough(np.zeros(1))[0]
    twin = replace(law, survival=lambda age: rough(age) / total, density=lambda age: density(age) / total)
    return replace(law, rougher=twin)
