"""Kernels on the tensors of the engine with several ages. A tensor is flat, with its last axis fastest.

One *sweep* takes the states in order. For each it solves

    (shift + rate − Σ v_c A_c) y = source + what the jumps bring,

and hands on what its own jumps take. Every A_c is lower triangular, so that is one back-substitution.
All of it applies sparse matrices along one axis at a time.
"""

from typing import Any, NamedTuple

import numpy as np

from fvsmp.jit import inlined, inner, kernel
from fvsmp.piecewise import Array, Indices
from fvsmp.solver.kernels.lanes import WIDTH, Lanes, load, splat, store, times_i

KEPT = -1
"""In place of a matrix, for an axis that a jump leaves as it is."""

BEGIN, SIZE, FIRST_SLOT, END_SLOT, FIRST_INLET, FIRST_OUTLET, FIRST_GAUGE, END_GAUGE = range(8)
"""The columns of `states`. A state's links are its inlets, then its outlets, then its gauges."""
FIRST_ROW, ROWS, COLUMNS = range(3)
"""The columns of `matrices`."""
FACE, FACE_SIZE, PICKS = range(3)
"""The columns of `links`."""

_AT_ONCE = WIDTH // 2
"""The complex numbers in the lanes."""
_unsigned: Any = np.uint64
"""Such an index needs no check for counting from the end."""


class SparseRows(NamedTuple):
    """The rows of many matrices. Row r has the `entries` from starts[r] to starts[r + 1]."""

    starts: Indices
    columns: Indices
    entries: Array


class Tensors(NamedTuple):
    """A slot is one axis of one state. A link joins a state to a face: a tensor of the axes that go on.

    `slots` has the number of each one's matrix A, in whose rows the diagonal comes last. `picks` has, for
    each link and slot, that of the matrix which opens or contracts the axis. `faces` begins with the `loop`
    values that are fed back, and goes on with the same as they return. The last of those weights the source.
    """

    states: Indices
    rates: Array
    slots: Indices
    speeds: Array
    links: Indices
    weights: Array
    picks: Indices
    matrices: Indices
    rows: SparseRows
    faces: Array
    scratch: Array
    loop: int


@inlined
def _quotient(whole: int, part: int) -> Any:
    """Without the steps that round a negative one down."""
    return np.int64(_unsigned(whole) // _unsigned(part))


@inner
def _add(target: Array, factor: complex, values: Array) -> None:
    for k in range(len(target)):
        target[k] += factor * values[k]


@inner
def _clear(values: Array) -> None:
    for k in range(len(values)):
        values[k] = 0


@inlined
def _product(rows: SparseRows, first: int, end: int, values: Array, origin: int, stride: int) -> complex:
    """Σ entry · values[origin + column · stride], over the entries from `first` to `end`."""
    total = 0j
    for k in range(_unsigned(first), _unsigned(end)):
        total += rows.entries[k] * values[_unsigned(origin + rows.columns[k] * stride)]
    return total


@inlined
def _products(rows: SparseRows, first: int, end: int, values: Array, origin: int, stride: int) -> Lanes:
    """The same for four origins in a row."""
    by_real = by_imaginary = splat(0.0)
    for k in range(_unsigned(first), _unsigned(end)):
        taken = load(values, origin + rows.columns[k] * stride)
        by_real = by_real + rows.entries[k].real * taken
        by_imaginary = by_imaginary + rows.entries[k].imag * taken
    return by_real + times_i(by_imaginary)


@inlined
def _add_products(
    target: Array, place: int, factor: float, rows: SparseRows, span: Any, values: Array, block: Any
) -> None:
    """Add a row's `span` (first, end) times a `block` (origin, width) of values, to as wide a `target`."""
    first, end = span
    origin, width = block
    if width < _AT_ONCE:
        for k in range(width):
            target[_unsigned(place + k)] += factor * _product(rows, first, end, values, origin + k, width)
    elif first < end:
        # The last lanes overlap those before them. So they are summed first, and stored last.
        last = width - _AT_ONCE
        ending = _products(rows, first, end, values, origin + last, width)
        ending = load(target, place + last) + factor * ending
        for k in range(0, last, _AT_ONCE):
            products = _products(rows, first, end, values, origin + k, width)
            store(target, place + k, load(target, place + k) + factor * products)
        store(target, place + last, ending)


@inner
def _apply(
    rows: SparseRows, matrix: Indices, blocks: int, factor: float, values: Array, target: Array
) -> None:
    """Add factor · matrix · values[block, column, :] to target[block, row, :]."""
    width = len(values) // (blocks * matrix[COLUMNS])
    place = 0
    for origin in range(0, len(values), matrix[COLUMNS] * width):
        for row in range(_unsigned(matrix[FIRST_ROW]), _unsigned(matrix[FIRST_ROW] + matrix[ROWS])):
            span = rows.starts[row], rows.starts[row + _unsigned(1)]
            _add_products(target, place, factor, rows, span, values, (origin, width))
            place += width


@inner
def _carry(tensors: Tensors, state: int, link: int, values: Array, target: Array) -> None:
    """Add what a link makes of some values to the `target`: from a face to a state's tensor, or back."""
    slots = tensors.slots[tensors.states[state, FIRST_SLOT] : tensors.states[state, END_SLOT]]
    picks = tensors.picks[tensors.links[link, PICKS] :]
    last = len(slots) - 1
    while last >= 0 and picks[last] == KEPT:
        last -= 1
    if last < 0:
        _add(target, complex(tensors.weights[link]), values)
    blocks, spare = 1, 0
    for slot in range(last + 1):
        matrix = tensors.matrices[slots[slot] if picks[slot] == KEPT else picks[slot]]
        if picks[slot] != KEPT:
            result, factor = target, tensors.weights[link]
            if slot < last:
                size = len(values) // matrix[COLUMNS] * matrix[ROWS]
                result, factor = tensors.scratch[spare][:size], 1.0
                _clear(result)
            _apply(tensors.rows, matrix, blocks, factor, values, result)
            values, spare = result, 1 - spare
        blocks *= matrix[ROWS]


@inlined
def _face(tensors: Tensors, link: int, faces: Array) -> Array:
    place = tensors.links[link, FACE]
    return faces[place : place + tensors.links[link, FACE_SIZE]]


@inlined
def _below_diagonal(rows: SparseRows, row: int) -> tuple[int, int]:
    """The span of those entries. The diagonal is at its end."""
    return rows.starts[_unsigned(row)], rows.starts[_unsigned(row + 1)] - 1


@inner
def _back_substitute(tensors: Tensors, state: int, shift: float, values: Array) -> None:
    """Row by row of the last axis. An earlier axis adds to all the rows of one of its indices at once."""
    first, last = tensors.states[state, FIRST_SLOT], tensors.states[state, END_SLOT] - 1
    if last < first:
        values[0] *= 1 / (shift + tensors.rates[state])
        return
    rows, last_matrix = tensors.rows, tensors.matrices[tensors.slots[last]]
    for begin in range(0, len(values), last_matrix[ROWS]):
        diagonal = complex(shift + tensors.rates[state])
        stride, origin = len(values), 0
        for slot in range(first, last):
            matrix, speed = tensors.matrices[tensors.slots[slot]], tensors.speeds[slot]
            stride = _quotient(stride, matrix[ROWS])
            index = _quotient(begin - origin, stride)
            span = _below_diagonal(rows, matrix[FIRST_ROW] + index)
            diagonal -= speed * rows.entries[span[1]]
            if begin == origin + index * stride and speed:
                _add_products(values, begin, speed, rows, span, values, (origin, stride))
            origin += index * stride
        speed = tensors.speeds[last]
        for index in range(last_matrix[ROWS]):
            start, end = _below_diagonal(rows, last_matrix[FIRST_ROW] + index)
            pivot = diagonal - speed * rows.entries[_unsigned(end)]
            inverse = pivot.conjugate() * (1 / (pivot.real**2 + pivot.imag**2))
            place = _unsigned(begin + index)
            values[place] = (values[place] + speed * _product(rows, start, end, values, begin, 1)) * inverse


@kernel
def sweep(tensors: Tensors, shift: float, source: Array, solution: Array) -> int:
    """Solve each state once, from the faces that are fed back. All other faces are overwritten."""
    states, faces = tensors.states, tensors.faces
    _clear(faces[tensors.loop :])
    for state in range(len(states)):
        begin = states[state, BEGIN]
        values = solution[begin : begin + states[state, SIZE]]
        _clear(values)
        if faces[tensors.loop - 1] != 0:
            _add(values, faces[tensors.loop - 1], source[begin:])
        for link in range(states[state, FIRST_INLET], states[state, FIRST_OUTLET]):
            _carry(tensors, state, link, _face(tensors, link, faces), values)
        _back_substitute(tensors, state, shift, values)
        for link in range(states[state, FIRST_OUTLET], states[state, FIRST_GAUGE]):
            _carry(tensors, state, link, values, _face(tensors, link, faces))
    return 0


@kernel
def read(tensors: Tensors, solutions: Array, readings: Array) -> int:
    """Add the gauges of some solutions to readings[solution, gauge]. A gauge contracts every axis."""
    states = tensors.states
    for row in range(len(solutions)):
        for state in range(len(states)):
            values = solutions[row][states[state, BEGIN] : states[state, BEGIN] + states[state, SIZE]]
            for link in range(states[state, FIRST_GAUGE], states[state, END_GAUGE]):
                _carry(tensors, state, link, values, _face(tensors, link, readings[row]))
    return 0
