"""Eight doubles that kernels treat as one number: one SIMD register, or a few.

Eight is both the number of Legendre modes in a cell and half the number of Gauss points on a panel.
Loops that short are not vectorised reliably by the compiler, so the kernels say it themselves.
Offsets count doubles from the start of a C-contiguous array, and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = Lanes()
register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _shuffled(builder: Any, vector: Any, order: list[int], other: Any = None) -> Any:
    """Lanes from `WIDTH` on are those of `other`."""
    lanes = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), order)
    return builder.shuffle_vector(vector, vector if other is None else other, lanes)


def _vector(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    return _shuffled(builder, builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0)), [0] * WIDTH)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), _VECTOR.as_pointer())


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
        first = _address(context, builder, signature, values)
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
        return getattr(builder, instruction)(
            *(_vector(builder, value) for value in values), flags=("contract",)
        )

    type_callable(operation)(
        lambda context: lambda left, right: _LANES if (left, right) in operands else None
    )
    for pair in operands:
        lower_builtin(operation, *pair)(emit)


_arithmetic(operator.add, "fadd")
_arithmetic(operator.sub, "fsub")
_arithmetic(operator.mul, "fmul")

load = cast(Callable[[Any, int], Any], _load)
store = cast(Callable[[Any, int, Any], None], _store)
splat = cast(Callable[[float], Any], _splat)
total = cast(Callable[[Any], float], _total)
totals = cast(Callable[[Any, int], Any], _totals)
variable = cast(Callable[[int], int], np.int64)
"""Wraps a constant argument. Numba would otherwise compile the callee once for each value."""
