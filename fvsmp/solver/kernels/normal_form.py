"""The output-normal form of a triangular system, by Hammarling's recursion (IMA J. Numer. Anal. 2, 1982)."""

import math

from fvsmp.jit import kernel
from fvsmp.piecewise import Array


@kernel
def to_normal_form(matrix: Array, entry: Array, fluxes: Array, row: Array) -> int:
    """Turn a stable, lower triangular (A, e, f) into (U A U⁻¹, U e, f U⁻¹), with A + Aᴴ = −fᴴ f.

    U is lower triangular, and may be all but singular. Each `row` of it is used as it is found, from the last
    up, and none is inverted.
    """
    order, causes = len(entry), len(fluxes)
    for last in range(order - 1, -1, -1):
        pole = matrix[last, last]
        wanted, length = math.sqrt(-2 * pole.real), 0.0
        for cause in range(causes):
            length = math.hypot(length, abs(fluxes[cause, last]))
        for cause in range(causes):
            fluxes[cause, last] = fluxes[cause, last] * (wanted / length) if length else wanted * (cause == 0)
        corner = length / wanted

        entry[last] *= corner
        for column in range(last - 1, -1, -1):  # row · (A + conj(pole)) = −corner · A[last] − f[last]ᴴ f
            total = corner * matrix[last, column]
            for cause in range(causes):
                total += fluxes[cause, last].conjugate() * fluxes[cause, column]
            for k in range(column + 1, last):
                total += row[k] * matrix[k, column]
            row[column] = -total / (matrix[column, column] + pole.conjugate())
            entry[last] += row[column] * entry[column]
            for cause in range(causes):
                fluxes[cause, column] -= fluxes[cause, last] * row[column]

    for index in range(order):
        for column in range(index):
            matrix[index, column] = 0
            for cause in range(causes):
                matrix[index, column] -= fluxes[cause, index].conjugate() * fluxes[cause, column]
    return 0
