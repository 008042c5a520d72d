"""The points of a sweep, and their results packed as bytes for the journal and the wire."""

import json
import math
import struct
from collections.abc import Collection, Iterable, Iterator, Mapping, Sized
from itertools import product

import numpy as np

from fvsmp import limits
from fvsmp.errors import InputError, numbers, unknown
from fvsmp.files.results.tables import Flat

Point = tuple[float, ...]
_LENGTH = struct.Struct("<Q")


class Grid:
    """Every combination of the values of some parameters. The last parameter changes fastest."""

    def __init__(self, vary: Mapping[str, Iterable[float]], parameters: Collection[str] | None) -> None:
        """`parameters` are those of the case, or None if it takes any."""
        if not isinstance(vary, Mapping) or not vary:
            raise InputError("a sweep needs at least one parameter to vary, as {name: values}")
        self.axes: dict[str, Point] = {}
        for name, values in vary.items():
            if parameters is not None and name not in parameters:
                raise unknown("parameter", name, parameters)
            check_count(len(values) if isinstance(values, Sized) else 0)
            self.axes[name] = axis = numbers(f'the values of "{name}"', values)
            if not axis or len(set(axis)) < len(axis):
                raise InputError(f'"{name}" needs one value or more, and none of them twice')
        self.shape = tuple(map(len, self.axes.values()))
        self.count = math.prod(self.shape)
        check_count(self.count)

    def __iter__(self) -> Iterator[Point]:
        return product(*self.axes.values())


def check_count(points: int) -> None:
    """Refuse a sweep of too many points."""
    if points > limits.SWEEP_POINTS:
        raise InputError(
            f"{points} points exceed the limit of {limits.SWEEP_POINTS} for a sweep; use fewer values"
        )


def pack(flats: list[Flat]) -> bytes:
    """JSON and raw doubles. A pickle would run code from whatever journal lies in the folder."""
    head = json.dumps([flat[:-1] for flat in flats]).encode()
    return b"".join(
        [_LENGTH.pack(len(head)), head, *(flat.numbers.astype("<f8").tobytes() for flat in flats)]
    )


def unpack(packed: bytes) -> list[Flat]:
    """The inverse of `pack`."""
    end = _LENGTH.size + _LENGTH.unpack_from(packed)[0]
    doubles, flats = np.frombuffer(packed, "<f8", offset=end), []
    for measure, arguments, along, shape, converged, note, unit, time_unit in json.loads(
        packed[_LENGTH.size : end]
    ):
        rows = len(along) + 2
        own, doubles = doubles[: rows * math.prod(shape)], doubles[rows * math.prod(shape) :]
        flats.append(
            Flat(measure, arguments, along, shape, converged, note, unit, time_unit, own.reshape(rows, -1))
        )
    return flats
