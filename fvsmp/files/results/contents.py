"""What a result file or a report keeps of one solution, apart from its measures."""

import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fvsmp.curve import Outline
from fvsmp.errors import AccuracyWarning, InputError
from fvsmp.files.results.clocks import clock_times
from fvsmp.files.results.densities import snapshot_times
from fvsmp.files.results.plants import PlantContents
from fvsmp.model.plant.system import System
from fvsmp.model.subject import Subject
from fvsmp.piecewise import Array
from fvsmp.progress import progress
from fvsmp.solution import STANDARD_TIMES, Solution
from fvsmp.solver.densities.history import History
from fvsmp.solver.densities.snapshots import Snapshots

_MOST_PROBABILITIES = 2_000_000
"""Values in probability[time, state]. A very large model gets fewer times."""
_WITH_CLOCKS = 1e-4
"""The tolerance of a system's stored curves, if a part has named clocks. Each digit is costly there."""
_MOST_DENSITIES = {False: 200, True: 4}
"""The parts of a system that get densities unasked, among those without and with named clocks."""
_LISTENING = threading.Lock()
"""Warning filters belong to the whole process, so one thread at a time may change them."""

Asked = int | str | Sequence[float] | None
"""A case's `snapshots`."""


class Contents(NamedTuple):
    """It has at most one of `history`, `over_clocks` and `parts`. The densities are at the `snapshots`."""

    subject: Subject
    times: Array
    probability: Array
    history: History | None
    over_clocks: Snapshots | None
    snapshots: Array
    note: str
    parts: Mapping[str, "Contents"]
    outline: Outline | None
    plant: PlantContents | None = None

    @property
    def has_clocks(self) -> bool:
        return self.over_clocks is not None or any(part.has_clocks for part in self.parts.values())

    def notes(self) -> Iterator[str]:
        if self.note:
            yield self.note
        if self.plant:  # its parts warn when they are read
            return
        for name, part in self.parts.items():
            yield from (f'in "{name}", {note}' for note in part.notes())


def contents_of(solution: Solution[Any], asked: Asked) -> Contents:
    """Warnings on accuracy become text, which can stay with the file."""
    if isinstance(solution.model, System):
        return _of_system(solution, asked)
    times = solution.times(min(STANDARD_TIMES, _MOST_PROBABILITIES // len(solution.model.states) + 1))
    return _of_states(solution, asked, times)._replace(outline=solution.outline())


def _of_states(
    solution: Solution[Any],
    asked: Asked,
    times: Array,
    probability: Array | None = None,
    has_densities: bool = True,
) -> Contents:
    subject = solution.model
    history, over_clocks, snapshots = None, None, np.empty(0)
    with _noted() as notes:
        if subject.clocks and not subject.parts:
            over_clocks = _over_clocks(solution, asked if has_densities else 0)
            snapshots = over_clocks.times
        elif has_densities and not subject.parts:
            history = solution.history()
            snapshots = snapshot_times(asked, solution, history)
        probability = solution.probabilities(times) if probability is None else probability
    parts = {name: contents_of(part, asked) for name, part in solution.parts.items()}
    note = "; ".join(dict.fromkeys(notes))
    return Contents(subject, times, probability, history, over_clocks, snapshots, note, parts, outline=None)


def _of_system(solution: Solution[System], asked: Asked) -> Contents:
    from fvsmp.systems.curves import quick_probabilities, simulated_unavailability, unavailabilities
    from fvsmp.systems.sources.solved import analysis_of  # which a model need not wait for

    system, times = solution.model, solution.times(STANDARD_TIMES)
    settings = replace(solution.settings, horizon=solution.horizon)
    if any(joint.model.clocks for joint in system.joints.values()):
        settings = settings.to_tolerance(max(settings.tolerance, _WITH_CLOCKS))
    parts, curves, room = {}, {}, dict(_MOST_DENSITIES)
    for name, joint in system.joints.items():
        if (chance := joint.pools[0].component.probability) is not None:
            curves[name] = np.full(len(times), chance)
            continue
        progress(f'solving the part "{name:.60}"')
        has_clocks = bool(joint.model.clocks)
        room[has_clocks] -= 1
        has_densities = room[has_clocks] >= 0 if asked is None else asked != 0
        snapshots = 1 if asked is None and has_clocks else asked
        part = Solution(joint.model, analysis_of(joint.model, settings).settings)
        known = quick_probabilities(system, joint, settings, times)
        parts[name] = _of_states(part, snapshots, times, known, has_densities)
        if has_densities and not has_clocks:  # with named clocks, that would double the work
            parts[name] = parts[name]._replace(outline=part.outline())
        curves |= unavailabilities(joint, parts[name].probability)
    with _noted() as notes:
        is_same = settings.tolerance == solution.settings.tolerance
        probability = (solution if is_same else Solution(system, settings)).probabilities(times)
    if missing := [name for name in system.components if name not in curves]:
        curves |= {name: simulated_unavailability(system, name, times).value for name in missing}
        notes.append(f"the curves of {', '.join(missing):.200} are simulated, and have no densities")
    plant = PlantContents({name: curves[name] for name in system.components}, solution.ranking())
    return Contents(
        system,
        times,
        probability,
        history=None,
        over_clocks=None,
        snapshots=np.empty(0),
        note="; ".join(notes),
        parts=parts,
        outline=solution.outline(),
        plant=plant,
    )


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
