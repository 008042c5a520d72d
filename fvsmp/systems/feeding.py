"""The inputs of a circuit, read from its sources."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fvsmp.approximation import Approximation
from fvsmp.engine import Query
from fvsmp.piecewise import Array, Indices
from fvsmp.systems.circuit import Chances, Circuit, Flux
from fvsmp.systems.sources.source import Aim, Source

_SELDOM = 0.1
"""Cost: a first class below this is asked for itself. Otherwise it is what the rest leave."""


class Feed(NamedTuple):
    """A query whose outputs are some rows of the inputs."""

    source: Source
    query: Query
    rows: slice


Reader = Callable[[Feed], Approximation]
"""It gives [output, column]."""


class Feeding:
    """Each query is made once, so that an engine knows it again."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit
        self._first = [_first_class(own) for own in circuit.chances]
        self._others = [_other_classes(own) for own in circuit.chances]
        self.fluxes = [_flux(own) for own in circuit.fluxes]

    @property
    def feeds(self) -> list[Feed]:
        """All but those of the first classes."""
        return self._others + self.fluxes

    @property
    def sources(self) -> Iterator[Source]:
        return iter(dict.fromkeys(own.source for own in self.circuit.chances))

    def inputs(self, read: Reader, columns: int) -> Approximation:
        """[row, column]. The probabilities of each factor add up to 1."""
        value, error = np.zeros((2, self.circuit.row_count, columns))
        for feed in self.feeds:
            value[feed.rows], error[feed.rows], _ = read(feed)
        for first, others in zip(self._first, self._others, strict=True):
            rest = value[others.rows].sum(axis=0)
            value[first.rows], error[first.rows] = 1 - rest, error[others.rows].sum(axis=0)
            if (rest > 1 - _SELDOM).any():
                rows = slice(first.rows.start, others.rows.stop)
                value[first.rows], error[first.rows], _ = read(first)
                _complete(value[rows], error[rows])
        chances = slice(0, self.fluxes[0].rows.start if self.fluxes else None)
        np.clip(value[chances], 0, 1, out=value[chances])
        np.fmin(error[chances], 1, out=error[chances])
        return Approximation(value, error)

    def at(self, times: Array, aim: Aim) -> Approximation:
        return self.inputs(lambda feed: feed.source.curve(feed.query, times, aim), len(times))

    def with_misses(self, inputs: Approximation, misses: Array) -> Approximation:
        """With more error on the `feeds`, and so on the first classes."""
        for first, others in zip(self._first, self._others, strict=True):
            misses[first.rows] = misses[others.rows].sum(axis=0)
        return inputs.plus_error(misses)


def _complete(value: Array, error: Array) -> None:
    """In each column, the likeliest class becomes what the others leave."""
    likeliest = value.argmax(axis=0), np.arange(value.shape[1])
    value[likeliest] = error[likeliest] = 0
    value[likeliest], error[likeliest] = 1 - value.sum(axis=0), error.sum(axis=0)


def _first_class(chances: Chances) -> Feed:
    source, classes, rows = chances
    return Feed(source, Query(classes == 0), slice(rows.start, rows.start + 1))


def _other_classes(chances: Chances) -> Feed:
    source, classes, rows = chances
    outputs = np.maximum(classes - 1, 0) if len(rows) > 2 else None
    return Feed(source, Query(classes > 0, outputs=outputs), slice(rows.start + 1, rows.stop))


def _flux(flux: Flux) -> Feed:
    classes = flux.chances.classes

    def is_that_jump(sources: Indices, targets: Indices) -> Array:
        return ((classes[sources] == flux.before) & (classes[targets] == flux.after)) * 1.0

    return Feed(flux.chances.source, Query(jumps=is_that_jump), slice(flux.row, flux.row + 1))
