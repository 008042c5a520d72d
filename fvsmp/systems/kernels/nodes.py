"""Making the nodes of reduced, ordered decision diagrams, whose variables may have many values.

A node asks for the variable of its level, and has a child for each value. The level after the last holds
numbers; nodes 0 and 1 are those numbers, and stand for false and true. No two nodes are alike, and a child
is always older than its parent. An operation on two diagrams is that on each pair of children (Bryant, 1986).
"""

import math
import sys
from typing import Any, NamedTuple

import numpy as np

from fvsmp.jit import inner, kernel
from fvsmp.piecewise import Array, Indices

FALSE, TRUE = 0, 1
AND, OR, ONLY_SECOND = 0, 1, 2
"""On truths. The last holds where the second does and the first does not."""
ADD, MULTIPLY, SMALLER, LARGER, REACHES = 3, 4, 5, 6, 7
"""On numbers that are not negative. A sum stops at the `bound`; the last is whether the first reaches it."""
OPERATIONS = 8
FULL, _OPEN = -1, -2
_MIX = 0x2545F4914F6CDD1D
"""Cost: an odd multiplier that spreads the keys of the hash tables."""
_MANTISSA_BITS = sys.float_info.mant_dig


class NodeArrays(NamedTuple):
    """Node n has the children first[n], first[n] + 1, ..., or else a `number`."""

    arity: Indices
    level: np.ndarray
    first: np.ndarray
    number: Array
    children: np.ndarray
    slots: np.ndarray
    """A hash table of all nodes, with −1 where it is empty."""
    memory: np.ndarray
    """Rows (operation, first, second, result) of earlier work. A new one overwrites an old one."""
    used: Indices
    """The nodes, and the children."""
    frames: Indices
    pending: Indices
    """Room for one operation: (first, second, level, children done) and those children, at each depth."""


@inner
def _mixed(state: int, value: int) -> int:
    state = (state + value + 1) * _MIX
    return state ^ (state >> 29)


@inner
def _slot_of(nodes: NodeArrays, level: int, children: Any, start: int, number: float) -> int:
    """Where this node is in the hash table, or belongs."""
    arity, mask = nodes.arity[level], len(nodes.slots) - 1
    state = level
    if arity == 0:
        mantissa, exponent = math.frexp(number)
        state = _mixed(exponent, int(math.ldexp(mantissa, _MANTISSA_BITS)))
    for k in range(arity):
        state = _mixed(state, children[start + k])
    slot = state & mask
    while nodes.slots[slot] >= 0:
        node = nodes.slots[slot]
        if nodes.level[node] == level and nodes.number[node] == number:
            differing = 0
            for k in range(arity):
                differing += nodes.children[nodes.first[node] + k] != children[start + k]
            if not differing:
                break
        slot = (slot + 1) & mask
    return slot


@inner
def _made(nodes: NodeArrays, level: int, start: int, number: float) -> int:
    """The node whose children are pending from `start` on, or that of a `number`."""
    arity, pending = nodes.arity[level], nodes.pending
    differs = arity == 0
    for k in range(1, arity):
        differs |= pending[start + k] != pending[start]
    if not differs:
        return pending[start]
    slot = _slot_of(nodes, level, pending, start, number)
    if nodes.slots[slot] >= 0:
        return nodes.slots[slot]
    node, first = nodes.used
    if node == len(nodes.level) or first + arity > len(nodes.children):
        return FULL
    nodes.level[node], nodes.first[node], nodes.number[node] = level, first, number
    for k in range(arity):
        nodes.children[first + k] = pending[start + k]
    nodes.used[0], nodes.used[1] = node + 1, first + arity
    nodes.slots[slot] = node
    return node


@inner
def _at_once(nodes: NodeArrays, operation: int, bound: float, one: int, other: int) -> int:
    """The result, if that needs no look at the children."""
    if operation == ONLY_SECOND:
        if one == TRUE or other in (FALSE, one):
            return FALSE
        return other if one == FALSE else _OPEN
    if operation in (AND, OR):
        decisive = FALSE if operation == AND else TRUE
        if one == decisive or other == decisive:
            return decisive
        if min(one, other) <= TRUE or one == other:
            return other if one <= TRUE else one
        return _OPEN
    last = len(nodes.arity) - 1
    if nodes.level[one] < last or nodes.level[other] < last:
        return _OPEN
    x, y = nodes.number[one], nodes.number[other]
    if operation == REACHES:
        return TRUE if x >= bound else FALSE
    if operation == ADD:
        return _made(nodes, last, 0, min(x + y, bound))
    if operation == MULTIPLY:
        return _made(nodes, last, 0, x * y)
    return one if (x < y) == (operation == SMALLER) else other


@inner
def _child(nodes: NodeArrays, node: int, level: int, value: int) -> int:
    return nodes.children[nodes.first[node] + value] if nodes.level[node] == level else node


@inner
def _applied(nodes: NodeArrays, tag: int, bound: float, one: int, other: int) -> int:
    frames, memory = nodes.frames, nodes.memory
    depth, top = -1, 0
    while True:
        if one > other and tag % OPERATIONS not in (ONLY_SECOND, REACHES):
            one, other = other, one  # so that the memory holds each pair once
        result = _at_once(nodes, tag % OPERATIONS, bound, one, other)
        if result == _OPEN:
            row = _mixed(_mixed(tag, one), other) & (len(memory) - 1)
            if memory[row, 0] == tag and memory[row, 1] == one and memory[row, 2] == other:
                result = memory[row, 3]
            else:
                depth += 1
                frames[depth, 0], frames[depth, 1] = one, other
                frames[depth, 2], frames[depth, 3] = min(nodes.level[one], nodes.level[other]), 0
        while result != _OPEN:  # hand it up, and finish each node that it completes
            if depth < 0 or result == FULL:
                return result
            nodes.pending[top] = result
            top += 1
            frames[depth, 3] += 1
            one, other, level, done = frames[depth]
            result = _OPEN
            if done == nodes.arity[level]:
                depth, top = depth - 1, top - done
                result = _made(nodes, level, top, 0.0)
                if result != FULL:
                    row = _mixed(_mixed(tag, one), other) & (len(memory) - 1)
                    memory[row, 0], memory[row, 1], memory[row, 2], memory[row, 3] = tag, one, other, result
        one = _child(nodes, frames[depth, 0], frames[depth, 2], frames[depth, 3])
        other = _child(nodes, frames[depth, 1], frames[depth, 2], frames[depth, 3])


@kernel
def apply(nodes: NodeArrays, tag: int, bound: float, pairs: Indices, done: int) -> int:
    """Fill in the result of each row (first, second, result) from `done` on, and tell how far that got.

    The `tag` is the operation, plus a multiple of `OPERATIONS` that differs for each `bound`.
    """
    for row in range(done, len(pairs)):
        pairs[row, 2] = _applied(nodes, tag, bound, pairs[row, 0], pairs[row, 1])
        if pairs[row, 2] == FULL:
            return row
    return len(pairs)


@kernel
def variable(nodes: NodeArrays, level: int, numbers: Array) -> int:
    """The diagram that has these numbers at the values of one variable. On the last level, a constant."""
    last = len(nodes.arity) - 1
    for value in range(len(numbers)):
        nodes.pending[value] = _made(nodes, last, 0, numbers[value])
        if nodes.pending[value] == FULL:
            return FULL
    return nodes.pending[0] if level == last else _made(nodes, level, 0, 0.0)


@kernel
def enter_all(nodes: NodeArrays) -> int:
    """Fill an empty hash table."""
    for node in range(nodes.used[0]):
        slot = _slot_of(nodes, nodes.level[node], nodes.children, nodes.first[node], nodes.number[node])
        nodes.slots[slot] = node
    return nodes.used[0]


@kernel
def mark_below(nodes: NodeArrays, marked: np.ndarray) -> int:
    """Mark all that the `marked` nodes lead to."""
    for node in range(len(marked) - 1, -1, -1):
        for k in range(nodes.arity[nodes.level[node]] if marked[node] else 0):
            marked[nodes.children[nodes.first[node] + k]] = True
    return len(marked)
