"""Kernels on the tensors of the engine with several ages. A tensor is flat, with its last axis fastest.

One *sweep* takes the states in order. For each it solves

    (shift + rate − Σ v_c A_c) y = source + what the jumps bring,

and hands on what its own jumps take. Every A_c is lower triangular, so that is one back-substitution.
"""

from typing import NamedTuple

from fvsmp.jit import inner, kernel
from fvsmp.piecewise import Array, Indices

KEPT = -1
"""In place of a vector, for an axis that goes on across a jump."""

BEGIN, SIZE, FIRST_SLOT, END_SLOT, FIRST_INLET, FIRST_OUTLET, FIRST_GAUGE, END_GAUGE = range(8)
"""The columns of `states`. A state's links are its inlets, then its outlets, then its gauges."""
ORDER, MATRIX, BAND = range(3)
"""The columns of `slots`."""
FACE, FACE_SIZE, PICKS = range(3)
"""The columns of `links`."""


class Tensors(NamedTuple):
    """A slot is one axis of one state. A link joins a state to a face: a tensor of the axes that go on.

    `picks` has, for each link and slot, where the vector starts that opens or contracts the axis. `bands`
    has the first column that is not 0, for each row of each matrix. `faces` begins with the `loop` values
    that are fed back, and goes on with the same as they return. The last of those weights the source.
    """

    states: Indices
    rates: Array
    slots: Indices
    speeds: Array
    links: Indices
    weights: Array
    picks: Indices
    bands: Indices
    matrices: Array
    vectors: Array
    faces: Array
    scratch: Array
    loop: int


@inner
def _add(target: Array, factor: complex, values: Array) -> None:
    for k in range(len(target)):
        target[k] += factor * values[k]


@inner
def _clear(values: Array) -> None:
    for k in range(len(values)):
        values[k] = 0


@inner
def _contract(tensors: Tensors, state: int, link: int, values: Array, faces: Array) -> None:
    """Add what a link takes from a state's values to its face among `faces`."""
    first, end = tensors.states[state, FIRST_SLOT], tensors.states[state, END_SLOT]
    outer, spare = 1, 0
    for slot in range(first, end):
        order, pick = tensors.slots[slot, ORDER], tensors.picks[tensors.links[link, PICKS] + slot - first]
        if pick == KEPT:
            outer *= order
            continue
        vector = tensors.vectors[pick : pick + order]
        width = len(values) // (outer * order)
        face = tensors.scratch[spare][: outer * width]
        for block in range(outer):
            if width == 1:
                total = 0j
                for k in range(order):
                    total += vector[k] * values[block * order + k]
                face[block] = total
                continue
            row = face[block * width : (block + 1) * width]
            _clear(row)
            for k in range(order):
                if vector[k] != 0:
                    _add(row, vector[k], values[(block * order + k) * width :])
        values, spare = face, 1 - spare
    place = tensors.links[link, FACE]
    _add(faces[place : place + len(values)], complex(tensors.weights[link]), values)


@inner
def _open(tensors: Tensors, state: int, link: int, target: Array) -> None:
    """Add what a link brings from its face to a state's values."""
    place = tensors.links[link, FACE]
    face = tensors.faces[place : place + tensors.links[link, FACE_SIZE]]
    first, end = tensors.states[state, FIRST_SLOT], tensors.states[state, END_SLOT]
    width, spare = 1, 0
    for slot in range(end - 1, first - 1, -1):
        order, pick = tensors.slots[slot, ORDER], tensors.picks[tensors.links[link, PICKS] + slot - first]
        if pick != KEPT:
            vector = tensors.vectors[pick : pick + order]
            values = tensors.scratch[spare][: len(face) * order]
            for block in range(len(face) // width):
                for k in range(order):
                    row, taken = values[(block * order + k) * width :], face[block * width :]
                    for j in range(width):
                        row[j] = vector[k] * taken[j]
            face, spare = values, 1 - spare
        width *= order
    _add(target, complex(tensors.weights[link]), face)


@inner
def _back_substitute(tensors: Tensors, state: int, shift: float, values: Array) -> None:
    """Row by row of the last axis. An earlier axis adds to all the rows of one of its indices at once."""
    first, last = tensors.states[state, FIRST_SLOT], tensors.states[state, END_SLOT] - 1
    if last < first:
        values[0] *= 1 / (shift + tensors.rates[state])
        return
    length, speed = tensors.slots[last, ORDER], tensors.speeds[last]
    for begin in range(0, len(values), length):
        diagonal = complex(shift + tensors.rates[state])
        stride = len(values)
        for slot in range(first, last):
            order = tensors.slots[slot, ORDER]
            stride //= order
            index = begin // stride % order
            entries = tensors.matrices[tensors.slots[slot, MATRIX] + index * order :]
            diagonal -= tensors.speeds[slot] * entries[index]
            if begin % stride == 0 and tensors.speeds[slot]:
                block = values[begin : begin + stride]
                for k in range(tensors.bands[tensors.slots[slot, BAND] + index], index):
                    _add(block, tensors.speeds[slot] * entries[k], values[begin - (index - k) * stride :])
        row = values[begin : begin + length]
        for index in range(length):
            entries = tensors.matrices[tensors.slots[last, MATRIX] + index * length :]
            total = 0j
            for k in range(tensors.bands[tensors.slots[last, BAND] + index], index):
                total += entries[k] * row[k]
            pivot = diagonal - speed * entries[index]
            inverse = pivot.conjugate() * (1 / (pivot.real**2 + pivot.imag**2))
            row[index] = (row[index] + speed * total) * inverse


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
            _open(tensors, state, link, values)
        _back_substitute(tensors, state, shift, values)
        for link in range(states[state, FIRST_OUTLET], states[state, FIRST_GAUGE]):
            _contract(tensors, state, link, values, faces)
    return 0


@kernel
def read(tensors: Tensors, solutions: Array, readings: Array) -> int:
    """Add the gauges of some solutions to readings[solution, gauge]. A gauge contracts every axis."""
    states = tensors.states
    for row in range(len(solutions)):
        for state in range(len(states)):
            values = solutions[row][states[state, BEGIN] : states[state, BEGIN] + states[state, SIZE]]
            for link in range(states[state, FIRST_GAUGE], states[state, END_GAUGE]):
                _contract(tensors, state, link, values, readings[row])
    return 0
