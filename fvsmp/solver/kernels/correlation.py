"""∫ w(a) row(t + a) da for all rows of a table.

On each panel of the table, w is integrated once against the monomials z^c. Every row is then a product of
those integrals with its own coefficients.
"""

from fvsmp.jit import inner, kernel
from fvsmp.piecewise import NODES, ORDER, WEIGHTS, Array
from fvsmp.solver.kernels.lanes import WIDTH, load, splat, store, total, variable
from fvsmp.solver.kernels.layout import Tables
from fvsmp.solver.kernels.moments import horner, locate
from fvsmp.solver.kernels.scratch import MOMENTS, SUMS


@kernel
def correlate(table: Tables, weight: Tables, times: Array, out: Array, scratch: Array) -> None:
    """Add to out[time, row]. `table` is one packed table, and `weight` another, whose only row is w."""
    edges, ages = table.edges, weight.edges
    panels, rows = len(edges) - 1, out.shape[1]
    for i in range(len(times)):
        piece = 0  # the panel of w that reaches the current panel of the table
        for panel in range(locate(edges, variable(0), panels, times[i]), panels):
            left, right = edges[panel] - times[i], edges[panel + 1] - times[i]
            if left > ages[-1]:
                break
            while piece < len(ages) - 2 and ages[piece + 1] < left:
                piece += 1
            if left > ages[0]:
                z = 2 * (left - ages[piece]) / (ages[piece + 1] - ages[piece]) - 1
                at_edge = total(horner(weight.coef, piece, splat(z))) / WIDTH
                for row in range(rows):
                    out[i, row] += at_edge * table.atoms[row * panels + panel]
            _against_monomials(weight, piece, left, right, scratch)
            for row in range(rows):
                at = ORDER * (row * panels + panel)
                low_powers = load(table.coef, at) * load(scratch, MOMENTS)
                high_powers = load(table.coef, at + WIDTH) * load(scratch, MOMENTS + WIDTH)
                out[i, row] += total(low_powers + high_powers)


@inner
def _against_monomials(weight: Tables, first_piece: int, left: float, right: float, scratch: Array) -> None:
    """Put ∫ w z^c at `MOMENTS`, with z from −1 at `left` to 1 at `right`."""
    ages = weight.edges
    for power in range(ORDER):
        store(scratch, SUMS + WIDTH * power, splat(0.0))
    for piece in range(first_piece, len(ages) - 1):
        if ages[piece] >= right:
            break
        start, stop = max(left, ages[piece]), min(right, ages[piece + 1])
        if stop <= start:
            continue
        for half in range(0, ORDER, WIDTH):
            offsets = load(NODES, half) * (stop - start)
            z_in_piece = (offsets + (start - ages[piece])) * (2 / (ages[piece + 1] - ages[piece])) - 1.0
            z = (offsets + (start - left)) * (2 / (right - left)) - 1.0
            masses = horner(weight.coef, piece, z_in_piece) * (load(WEIGHTS, half) * (stop - start))
            for power in range(ORDER):
                at = SUMS + WIDTH * power
                store(scratch, at, load(scratch, at) + masses)
                masses = masses * z
    for power in range(ORDER):
        scratch[MOMENTS + power] = total(load(scratch, SUMS + WIDTH * power))
