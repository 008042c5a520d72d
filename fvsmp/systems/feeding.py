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
"""Cost: a class that the others leave is asked for itself if it is below this."""


class Feed(NamedTuple):
    """A query whose outputs are some rows of the inputs."""

    source: Source
    query: Query
    rows: slice


Reader = Callable[[Feed], Approximation]
"""It gives [output, column]."""


class _Shares(NamedTuple):
    """The `rows` of one factor's probabilities. One of them is what is `left` by those that are `read`."""

    rows: slice
    read: Feed
    left: Feed
    keeps_digits: bool


class Feeding:
    """Each query is made once, so that an engine knows it again.

    Unless it `needs_failures`, a small chance to be down need not keep its digits.
    """

    def __init__(self, circuit: Circuit, needs_failures: bool = True) -> None:
        self.circuit = circuit
        self._shares = [_shares(own, needs_failures) for own in circuit.chances]
        self.fluxes = [_flux(own) for own in circuit.fluxes]

    @property
    def feeds(self) -> list[Feed]:
        """Those that are always read."""
        return [own.read for own in self._shares] + self.fluxes

    @property
    def sources(self) -> Iterator[Source]:
        return iter(dict.fromkeys(own.source for own in self.circuit.chances))

    def inputs(self, read: Reader, columns: int) -> Approximation:
        """[row, column]. The probabilities of each factor add up to 1."""
        value, error = np.zeros((2, self.circuit.row_count, columns))
        for feed in self.feeds:
            value[feed.rows], error[feed.rows], _ = read(feed)
        for rows, others, left, keeps_digits in self._shares:
            rest = value[others.rows].sum(axis=0)
            value[left.rows], error[left.rows] = 1 - rest, error[others.rows].sum(axis=0)
            if keeps_digits and (rest > 1 - _SELDOM).any():
                value[left.rows], error[left.rows], _ = read(left)
                _complete(value[rows], error[rows])
        chances = slice(0, self.fluxes[0].rows.start if self.fluxes else None)
        np.clip(value[chances], 0, 1, out=value[chances])
        np.fmin(error[chances], 1, out=error[chances])
        return Approximation(value, error)

    def at(self, times: Array, aim: Aim) -> Approximation:
        return self.inputs(lambda feed: feed.source.curve(feed.query, times, aim), len(times))

    def with_misses(self, inputs: Approximation, misses: Array) -> Approximation:
        """With more error on the `feeds`, and so on what they leave."""
        for own in self._shares:
            misses[own.left.rows] = misses[own.read.rows].sum(axis=0)
        return inputs.plus_error(misses)


def _complete(value: Array, error: Array) -> None:
    """In each column, the likeliest class becomes what the others leave."""
    likeliest = value.argmax(axis=0), np.arange(value.shape[1])
    value[likeliest] = error[likeliest] = 0
    value[likeliest], error[likeliest] = 1 - value.sum(axis=0), error.sum(axis=0)


def _shares(chances: Chances, needs_failures: bool) -> _Shares:
    source, classes, rows = chances
    outputs = np.maximum(classes - 1, 0) if len(rows) > 2 else None
    first = Feed(source, Query(classes == 0), slice(rows.start, rows.start + 1))
    others = Feed(source, Query(classes > 0, outputs=outputs), slice(rows.start + 1, rows.stop))
    if not needs_failures and len(rows) == 2 and source.is_costly_once_down:
        return _Shares(slice(rows.start, rows.stop), read=first, left=others, keeps_digits=False)
    return _Shares(slice(rows.start, rows.stop), read=others, left=first, keeps_digits=True)


def _flux(flux: Flux) -> Feed:
    classes = flux.chances.classes

    def is_that_jump(sources: Indices, targets: Indices) -> Array:
        return ((classes[sources] == flux.before) & (classes[targets] == flux.after)) * 1.0

    return Feed(flux.chances.source, Query(jumps=is_that_jump), slice(flux.row, flux.row + 1))
