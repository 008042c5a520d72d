"""Eight doubles that kernels treat as one number: one SIMD register, or a few.

Eight is both the number of Legendre modes in a cell and half the number of Gauss points on a panel.
Loops that short are not vectorised reliably by the compiler, so the kernels say it themselves.
Offsets count entries from the start of a C-contiguous array. Like indices, they are checked only if
NUMBA_BOUNDSCHECK is set. In a complex array, the lanes hold four numbers.
"""

import operator
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Lanes = Any
"""For annotations: eight doubles, with +, − and ×."""

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _shuffled(builder: Any, vector: Any, order: list[int], other: Any = None) -> Any:
    """Lanes from `WIDTH` on are those of `other`."""
    lanes = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), order)
    return builder.shuffle_vector(vector, vector if other is None else other, lanes)


def _vector(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    return _shuffled(builder, builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0)), [0] * WIDTH)


def _address(context: Any, builder: Any, signature: Any, values: Any, vectors: int = 1) -> Any:
    """A pointer to so many `vectors`, for a call whose first arguments are an array and an offset."""
    array = context.make_array(signature.args[0])(context, builder, values[0])
    offset = values[1]
    if context.enable_boundscheck:
        entries = WIDTH // 2 if isinstance(signature.args[0].dtype, types.Complex) else WIDTH
        last = builder.add(offset, offset.type(vectors * entries - 1))
        cgutils.do_boundscheck(context, builder, offset, array.nitems)
        cgutils.do_boundscheck(context, builder, last, array.nitems)
    return builder.bitcast(builder.gep(array.data, [offset]), _VECTOR.as_pointer())


@intrinsic
def _load(_: Any, array: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8, typ=_VECTOR)

    return _LANES(array, types.intp), emit


@intrinsic
def _store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=8)

    return types.void(array, types.intp, _LANES), emit


@intrinsic
def _splat(_: Any, value: Any) -> Any:
    return _LANES(types.float64), lambda context, builder, signature, values: _vector(builder, values[0])


@intrinsic
def _times_i(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        swapped = _shuffled(builder, values[0], [lane ^ 1 for lane in range(WIDTH)])
        return builder.fmul(swapped, ir.Constant(_VECTOR, [-1.0, 1.0] * (WIDTH // 2)))

    return _LANES(_LANES), emit


@intrinsic
def _total(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = values[0]
        for half in (4, 2, 1):
            vector = builder.fadd(vector, _shuffled(builder, vector, [lane ^ half for lane in range(WIDTH)]))
        return builder.extract_element(vector, ir.IntType(32)(0))

    return types.float64(_LANES), emit


@intrinsic
def _totals(_: Any, array: Any, offset: Any) -> Any:
    """The sum of each of eight vectors in a row, in a third of the steps of eight single sums."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = _address(context, builder, signature, values, vectors=WIDTH)
        places = (builder.gep(first, [ir.IntType(32)(k)]) for k in range(WIDTH))
        vectors = [builder.load(place, align=8, typ=_VECTOR) for place in places]
        for half in (1, 2, 4):
            low = [WIDTH + lane - half if lane & half else lane for lane in range(WIDTH)]
            high = [lane + half for lane in low]
            vectors = [
                builder.fadd(_shuffled(builder, one, low, other), _shuffled(builder, one, high, other))
                for one, other in zip(vectors[::2], vectors[1::2], strict=True)
            ]
        return vectors[0]

    return _LANES(array, types.intp), emit


def _arithmetic(operation: Callable[..., Any], instruction: str) -> None:
    operands = [(_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES)]

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right = (_vector(builder, value) for value in values)
        return getattr(builder, instruction)(left, right, flags=("contract",))

    def result_type(left: Any, right: Any) -> Any:
        return _LANES if (left, right) in operands else None

    type_callable(operation)(lambda context: result_type)
    for pair in operands:
        lower_builtin(operation, *pair)(emit)


_arithmetic(operator.add, "fadd")
_arithmetic(operator.sub, "fsub")
_arithmetic(operator.mul, "fmul")

load = cast(Callable[[Any, int], Lanes], _load)
"""load(array, offset): the eight doubles from there on."""
store = cast(Callable[[Any, int, Lanes], None], _store)
splat = cast(Callable[[float], Lanes], _splat)
"""One number in all eight lanes."""
times_i = cast(Callable[[Lanes], Lanes], _times_i)
"""Four complex numbers, each times the imaginary unit."""
total = cast(Callable[[Lanes], float], _total)
totals = cast(Callable[[Any, int], Lanes], _totals)
variable = cast(Callable[[int], int], np.int64)
flag = cast(Callable[[bool], bool], np.bool_)
"""These two wrap a constant argument. Numba would otherwise compile the callee once for each value."""
