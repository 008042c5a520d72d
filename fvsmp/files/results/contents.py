"""What a result file or a report keeps of one solution, apart from its measures."""

import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from fvsmp.case import STANDARD_TIMES
from fvsmp.errors import AccuracyWarning, InputError
from fvsmp.files.results.clocks import clock_times
from fvsmp.files.results.densities import snapshot_times
from fvsmp.model.subject import Subject
from fvsmp.piecewise import Array
from fvsmp.solution import Solution
from fvsmp.solver.densities.history import History
from fvsmp.solver.densities.snapshots import Snapshots

_MOST_PROBABILITIES = 2_000_000
"""Values in probability[time, state]. A very large model gets fewer times."""
_LISTENING = threading.Lock()
"""Warning filters belong to the whole process, so one thread at a time may change them."""

Asked = int | str | Sequence[float] | None
"""A case's `snapshots`."""


class Contents(NamedTuple):
    """It has one of `history`, `over_clocks` and `parts`. `snapshots` are the times of the densities."""

    subject: Subject
    times: Array
    probability: Array
    history: History | None
    over_clocks: Snapshots | None
    snapshots: Array
    note: str
    parts: Mapping[str, "Contents"]

    @property
    def has_clocks(self) -> bool:
        return self.over_clocks is not None or any(part.has_clocks for part in self.parts.values())

    def notes(self) -> Iterator[str]:
        if self.note:
            yield self.note
        for name, part in self.parts.items():
            yield from (f'in "{name}", {note}' for note in part.notes())


def contents_of(solution: Solution[Any], asked: Asked) -> Contents:
    """Warnings on accuracy become text, which can stay with the file."""
    subject = solution.model
    times = solution.times(min(STANDARD_TIMES, _MOST_PROBABILITIES // len(subject.states) + 1))
    history, over_clocks, snapshots = None, None, np.empty(0)
    with _noted() as notes:
        if subject.clocks and not subject.parts:
            over_clocks = _over_clocks(solution, asked)
            snapshots = over_clocks.times
        elif not subject.parts:
            history = solution.history()
            snapshots = snapshot_times(asked, solution, history)
        probability = solution.probabilities(times)
    parts = {name: contents_of(part, asked) for name, part in solution.parts.items()}
    note = "; ".join(dict.fromkeys(notes))
    return Contents(subject, times, probability, history, over_clocks, snapshots, note, parts)


def _over_clocks(solution: Solution[Any], asked: Asked) -> Snapshots:
    """Densities that nobody asked for must not cost a case its result file."""
    times = clock_times(asked, solution)
    try:
        if len(times):
            return solution.snapshots(times)
    except InputError as problem:
        if asked is not None:
            raise
        warnings.warn(f"no densities are kept: {problem}", AccuracyWarning, stacklevel=1)
    return Snapshots(solution.model.states, np.empty(0), (), "")


@contextmanager
def _noted() -> Iterator[list[str]]:
    """A list that holds the block's warnings on accuracy once it has ended."""
    notes: list[str] = []
    with _LISTENING, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        yield notes
    for each in caught:
        if each.category is AccuracyWarning:
            notes.append(str(each.message))
        else:
            warnings.showwarning(each.message, each.category, each.filename, each.lineno)
