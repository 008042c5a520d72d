"""What a report is made from: all that a solved case and a result file have in common."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fvsmp.case import Case, Outcome
from fvsmp.curve import Outline
from fvsmp.errors import AccuracyWarning, InputError
from fvsmp.files.cases.reading import source_from_text
from fvsmp.files.results.contents import contents_of
from fvsmp.files.results.reading import StoredResult
from fvsmp.model.model import Model
from fvsmp.model.plant.system import System
from fvsmp.piecewise import Array
from fvsmp.ranking import Ranking
from fvsmp.results import Result
from fvsmp.safety import safety_band
from fvsmp.settings import Settings
from fvsmp.solution import Solution
from fvsmp.solver.densities.history import History
from fvsmp.solver.densities.snapshots import Snapshots
from fvsmp.version import __version__

_OF_THE_CASE = ("name", "title", "time_unit", "units", "text", "parameters", "settings")


class Reported(NamedTuple):
    """A result file may lack the model. The densities are in `history` or in `over_clocks`, if anywhere."""

    name: str
    title: str
    time_unit: str
    units: Mapping[str, str]
    text: str
    parameters: Mapping[str, Any]
    settings: Settings
    version: str
    discrete: bool
    horizon: float
    has_own_horizon: bool
    states: Sequence[str]
    down: Sequence[str]
    results: Sequence[Result]
    model: Model | System | None
    outline: Outline | None
    safety: str
    times: Array = np.empty(0)
    probability: Array = np.empty((0, 0))
    note: str = ""
    history: History | None = None
    over_clocks: Snapshots | None = None
    components: Collection[str] = ()
    ranking: Ranking | None = None


def reported(solved: Outcome[Any] | StoredResult) -> Reported:
    if isinstance(solved, StoredResult):
        case = _stored_case(solved)
        own: dict[str, Any] = {
            "model": case.model if case else None,
            "has_own_horizon": case is None or _has_own_horizon(case),
            "history": solved.history if solved.has_history else None,
            "over_clocks": solved.over_clocks if solved.clocks and len(solved.snapshots) else None,
        }
        shared = {name: getattr(solved, name) for name in Reported._fields if name not in own}
        return Reported(**shared | own)
    if not isinstance(solved, Outcome):
        raise InputError(f"a report takes case.run(), load_result(path) or a sweep, got {solved!r:.60}")
    case, solution = solved.case, solved.solution
    return Reported(
        **{name: getattr(case, name) for name in _OF_THE_CASE},
        **(_of_system(solution) if isinstance(case.model, System) else _of_model(solved)),
        version=__version__,
        discrete=case.model.time == "discrete",
        horizon=solution.horizon,
        has_own_horizon=_has_own_horizon(case),
        states=case.model.states,
        down=case.model.down,
        results=solved.results,
        model=case.model,
        outline=solution.outline(),
        safety=safety_band(case.model, solved.results),
    )


def _of_system(solution: Solution[System]) -> dict[str, Any]:
    """Its pictures need only the outline."""
    if note := solution.outline().unavailability.note:
        warnings.warn(f"the curve of the unavailability: {note}", AccuracyWarning, stacklevel=4)
    return {"components": solution.model.components, "ranking": solution.ranking()}


def _of_model(solved: Outcome[Model]) -> dict[str, Any]:
    case, solution = solved.case, solved.solution
    contents = contents_of(solution, 0 if case.snapshots == 0 else None)
    if contents.note:
        warnings.warn(contents.note, AccuracyWarning, stacklevel=4)
    return {
        "times": contents.times,
        "probability": contents.probability,
        "note": contents.note,
        "history": None if case.model.clocks else contents.history or solution.history(),
        "over_clocks": contents.over_clocks if len(contents.snapshots) else None,
    }


def _has_own_horizon(case: Case[Any]) -> bool:
    return case.settings.horizon is not None


def _stored_case(stored: StoredResult) -> Case[Any] | None:
    try:
        case = source_from_text(stored.text, stored.name).case(stored.parameters)
    except InputError:
        return None
    return case if case.model.states == stored.states else None
