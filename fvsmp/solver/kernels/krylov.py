"""Kernels that close the loop of the sweeps: the faces z that are fed back must equal those that return.

With K for one sweep, that is (I − K) z = b. It is solved by least residuals on a space that outlasts the
solve, so that each later right-hand side needs fewer sweeps, and a small problem soon none.

The tensors are complex only through their triangular bases, which are unitary. So all inner products are
real, and the vectors here are the real and imaginary parts side by side.
"""

import math
from typing import NamedTuple

from fvsmp.jit import inner, kernel
from fvsmp.piecewise import Array
from fvsmp.solver.kernels.tensors import Tensors, sweep

_PROGRESS = 0.9
"""Cost: after a step that leaves more than this share of the residual, that would be a poor direction."""
_AGAIN = 0.1
"""Error: a vector that keeps less than this share of its length is made orthogonal a second time."""
_NOTHING_NEW = 1e-14
"""Range: a direction that keeps less than this share of its length lies in the space already."""


class Space(NamedTuple):
    """(I − K) `directions`[k] = Σ_j `triangle`[k, j] `images`[j], where both sets are orthonormal.

    Each face is in units of its `scale`. At rest, I − K is singular. The outer product of the `anchor` with
    itself is then added to it, so that a correction leaves the size of the faces alone. Elsewhere it is 0.
    """

    directions: Array
    images: Array
    triangle: Array
    scale: Array
    anchor: Array
    residual: Array
    answer: Array
    parts: Array


@inner
def _dot(one: Array, other: Array) -> float:
    total = 0.0
    for k in range(len(one)):
        total += one[k] * other[k]
    return total


@inner
def _add(target: Array, factor: float, values: Array) -> None:
    for k in range(len(target)):
        target[k] += factor * values[k]


@inner
def _assign(target: Array, factor: float, values: Array) -> None:
    for k in range(len(target)):
        target[k] = factor * values[k]


@kernel
def orthonormalise(rows: Array, count: int, parts: Array) -> float:
    """Make rows[count] orthonormal to the earlier rows. It had `parts` of them, and the result of itself."""
    vector = rows[count]
    length = math.sqrt(_dot(vector, vector))
    for k in range(count):
        parts[k] = 0
    for _ in range(2):
        for k in range(count):
            part = _dot(rows[k], vector)
            _add(vector, -part, rows[k])
            parts[k] += part
        before, length = length, math.sqrt(_dot(vector, vector))
        if length > _AGAIN * before:
            break
    if length > 0:
        _assign(vector, 1 / length, vector)
    return length


@inner
def _feed(tensors: Tensors, scale: Array, values: Array) -> None:
    for k in range(tensors.loop):
        tensors.faces[k] = complex(scale[k] * values[2 * k], scale[k] * values[2 * k + 1])


@inner
def _returned(tensors: Tensors, scale: Array, values: Array) -> None:
    for k in range(tensors.loop):
        face = tensors.faces[tensors.loop + k]
        values[2 * k], values[2 * k + 1] = face.real / scale[k], face.imag / scale[k]


@inner
def _imbalance(tensors: Tensors, space: Space, shift: float, source: Array, solution: Array) -> float:
    """Sweep from the answer, and put what returns less what was fed into the residual. It gives the first."""
    _feed(tensors, space.scale, space.answer)
    sweep(tensors, shift, source, solution)
    _returned(tensors, space.scale, space.residual)
    returned = math.sqrt(_dot(space.residual, space.residual))
    _add(space.residual, -1.0, space.answer)
    if tensors.faces[2 * tensors.loop - 1] == 0:  # nothing leaves to return as the source, so that is fixed
        space.residual[-2] = 0
    return returned


@inner
def _extend(tensors: Tensors, space: Space, count: int, shift: float, source: Array, solution: Array) -> bool:
    """Add the direction that has been put at `count`, unless it is nothing new."""
    direction, image = space.directions[count], space.images[count]
    if not orthonormalise(space.directions, count, space.triangle[count]) > _NOTHING_NEW:
        return False
    _feed(tensors, space.scale, direction)
    sweep(tensors, shift, source, solution)
    _returned(tensors, space.scale, image)
    _assign(image, -1.0, image)
    _add(image, 1.0, direction)
    _add(image, _dot(space.anchor, direction), space.anchor)
    space.triangle[count, count] = orthonormalise(space.images, count, space.triangle[count])
    return space.triangle[count, count] > 0


@inner
def _use(space: Space, count: int) -> None:
    """Take what the image at `count` can from the residual."""
    space.parts[count] = _dot(space.images[count], space.residual)
    _add(space.residual, -space.parts[count], space.images[count])


@kernel
def settle(
    tensors: Tensors, space: Space, count: int, shift: float, source: Array, solution: Array, precision: float
) -> tuple[int, int, float]:
    """Correct the faces that are fed back until they return, and leave their tensors in `solution`.

    `space.answer` holds them, and `count` directions are known. It gives the new count, the sweeps that
    were made, and the true residual relative to the faces. It stops early if the space is full.
    """
    residual, parts = space.residual, space.parts
    size = _imbalance(tensors, space, shift, source, solution)
    if size == 0:
        return count, 1, 0.0
    for known in range(count):
        _use(space, known)

    first, before, left = count, math.inf, math.sqrt(_dot(residual, residual))
    while left > precision * size and count < len(space.images):
        if left < _PROGRESS * before:
            _assign(space.directions[count], 1 / left, residual)
        else:
            _assign(space.directions[count], 1.0, space.images[count - 1])
        if not _extend(tensors, space, count, shift, source, solution):
            break
        _use(space, count)
        count += 1
        before, left = left, math.sqrt(_dot(residual, residual))

    for known in range(count - 1, -1, -1):
        parts[known] /= space.triangle[known, known]
        _add(parts[:known], -parts[known], space.triangle[known])
        _add(space.answer, parts[known], space.directions[known])
    size = _imbalance(tensors, space, shift, source, solution)
    return count, count - first + 2, math.sqrt(_dot(residual, residual)) / size
