"""The Legendre moments of a tabulated function q over a window of ages,

    m_d = ∫ P_d(ξ) dq(x),    with ξ from 0 at the window's start to 1 at its end.

Each panel that meets the window is integrated by a Gauss rule of 16 nodes, which is exact. The nodes go in
two vectors of eight, `near` and `far`, since one recurrence alone would wait on itself.
"""

import numpy as np

from fvsmp.jit import inlined, inner, kernel
from fvsmp.piecewise import NODES, ORDER, TO_LEGENDRE, WEIGHTS, Array
from fvsmp.solver.kernels.lanes import WIDTH, Lanes, flag, load, splat, store, totals, variable
from fvsmp.solver.kernels.layout import MODES, TableRow, Tables, row_of
from fvsmp.solver.kernels.scratch import MOMENTS, NODE_MASSES, SUMS

_degrees = np.arange(float(ORDER))
RISE = (2 * _degrees + 1) / (_degrees + 1)
FALL = _degrees / (_degrees + 1)
"""Bonnet's recurrence: P_{d+1} = RISE_d z P_d − FALL_d P_{d−1}."""
NORM = 2 * _degrees + 1
"""Turns the moments of a cell of width 1 into its Legendre series."""
SIGNS = (-1.0) ** _degrees
MIRRORED_NORM = NORM * SIGNS
"""Turns them into a series in the age, which runs against the time."""
_TO_NODES = np.ascontiguousarray(TO_LEGENDRE.T)

_FEWEST_CONDENSED = 3
"""Cost: condensing fewer panels than this would not pay."""


@inner
def locate(edges: Array, first: int, count: int, x: float) -> int:
    """The last of `count` edges from `first` on that is ≤ x, or the first if none is."""
    while count > 1:
        half = count >> 1
        if edges[first + half] <= x:
            first += half
        count -= half
    return first


@inner
def horner(coef: Array, panel: int, z: Lanes) -> Lanes:
    """A panel's polynomial at eight points, by two independent chains of multiplications."""
    square = z * z
    even = odd = splat(0.0)
    for power in range(ORDER * (panel + 1) - 2, ORDER * panel - 1, -2):
        even = even * square + coef[power]
        odd = odd * square + coef[power + 1]
    return even + odd * z


@inner
def moments(
    tables: Tables, row: TableRow, low: float, high: float, scratch: Array,
    count: int, with_atoms: bool, ramp: float, condensed: float,
) -> bool:  # fmt: skip
    """Put the first `count` moments over the window (low, high] at `MOMENTS`. False if all are 0.

    With a `ramp` of 1 or −1, the integrand has the further factor ξ or 1 − ξ. That goes here and not into
    a block's overlap, because a sojourn far shorter than the cell would otherwise cancel to nothing.

    `condensed` is the age that `condense` returned, or 0. Its masses serve if the window covers them.
    """
    edges, coef = tables.edges, tables.coef
    scale = 1.0 / (high - low)
    found = False
    at_condensed = low <= 0.0 < condensed <= high
    begin = locate(edges, row.first_edge, row.panels, condensed if at_condensed else low) - at_condensed
    for edge in range(begin, row.first_edge + row.panels):
        panel = row.first_panel + edge - row.first_edge
        left = 0.0 if at_condensed else edges[edge]
        right = edges[edge + 1]
        if left > high:
            break
        start, stop = max(left, low), min(right, high)
        is_zero = coef[ORDER * panel] == 0.0 and coef[ORDER * panel + 1] == 0.0
        has_density = at_condensed or (stop > start and not is_zero)
        atom = tables.atoms[panel] if with_atoms and left > low else 0.0
        # Part 0 is the density, and part 1 the point mass at the panel's left edge.
        for part in range(0 if has_density else 1, 2 if atom != 0.0 else 1):
            near = load(NODES, 0) * (stop - start)
            far = load(NODES, WIDTH) * (stop - start)
            if at_condensed:
                near_mass = load(scratch, NODE_MASSES)
                far_mass = load(scratch, NODE_MASSES + WIDTH)
                at_condensed = False
            elif part == 0:
                stretch = 2.0 / (right - left)
                near_mass = horner(coef, panel, (near + (start - left)) * stretch - 1.0)
                far_mass = horner(coef, panel, (far + (start - left)) * stretch - 1.0)
                near_mass = near_mass * load(WEIGHTS, 0) * (stop - start)
                far_mass = far_mass * load(WEIGHTS, WIDTH) * (stop - start)
            else:
                near = far = splat(0.0)
                near_mass = far_mass = splat(atom / ORDER)
            if ramp != 0.0:
                foot = start - low if ramp > 0.0 else high - start
                near_mass = near_mass * ((near * ramp + foot) * scale)
                far_mass = far_mass * ((far * ramp + foot) * scale)
            z_at_start = ((start - low) - (high - start)) * scale
            near_z = near * (2 * scale) + z_at_start
            far_z = far * (2 * scale) + z_at_start
            _add_powers(near_z, far_z, near_mass, far_mass, count, found, scratch)
            found = True
    for degree in range(0, count, WIDTH):
        store(scratch, MOMENTS + degree, totals(scratch, SUMS + WIDTH * degree) if found else splat(0.0))
    return found


@inner
def _add_powers(
    near_z: Lanes, far_z: Lanes, near: Lanes, far: Lanes, count: int, adding: bool, scratch: Array
) -> None:
    """Put mass · P_d(z) into the running sum of each degree, or add it. `near` and `far` are the masses."""
    near_before = far_before = splat(0.0)
    for degree in range(count):
        at = SUMS + WIDTH * degree
        store(scratch, at, load(scratch, at) + (near + far) if adding else near + far)
        near, near_before = near_z * RISE[degree] * near - near_before * FALL[degree], near
        far, far_before = far_z * RISE[degree] * far - far_before * FALL[degree], far


@inlined
def density_moments(
    tables: Tables, row: TableRow, low: float, high: float, scratch: Array, count: int
) -> None:
    """`moments` of the density alone."""
    moments(tables, row, low, high, scratch, variable(count), flag(False), 0.0, 0.0)


@inner
def to_node_masses(scale: float, scratch: Array) -> None:
    """Put at `NODE_MASSES` the masses at the Gauss nodes that have `scale` times the 16 `MOMENTS`."""
    for half in range(0, ORDER, WIDTH):
        masses = splat(0.0)
        for degree in range(ORDER):
            masses = masses + load(_TO_NODES, ORDER * degree + half) * scratch[MOMENTS + degree]
        store(scratch, NODE_MASSES + half, masses * scale)


@inlined
def condense(tables: Tables, row: TableRow, age: float, scratch: Array) -> float:
    """Replace a row's many narrow panels before `age` by 16 masses with the same moments.

    Returns the edge up to which that was done, or 0. It stops before any point mass.
    """
    count = 0
    while (
        count + 1 < row.panels
        and tables.edges[row.first_edge + count + 1] <= age
        and tables.atoms[row.first_panel + count] == 0.0
    ):
        count += 1
    if count < _FEWEST_CONDENSED:
        return 0.0
    end = tables.edges[row.first_edge + count]
    density_moments(tables, row, 0.0, end, scratch, ORDER)
    to_node_masses(1.0, scratch)
    return end


@kernel
def many_moments(tables: Tables, row: int, lows: Array, highs: Array, scratch: Array, out: Array) -> None:
    """Fill the flat out[window, mode] with the moments of the density in a row of the first table."""
    place = row_of(tables, variable(0), row)
    for window in range(len(lows)):
        density_moments(tables, place, lows[window], highs[window], scratch, MODES)
        store(out, MODES * window, load(scratch, MOMENTS))
