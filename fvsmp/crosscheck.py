"""A case's measures by simulation, beside the solver's values."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fvsmp.asked import Measure, place_of, unit_of
from fvsmp.case import Case
from fvsmp.errors import InputError, located
from fvsmp.estimate import Estimate
from fvsmp.frames import Labelled, Variable, in_unit
from fvsmp.measures.questions import question
from fvsmp.progress import progress, step
from fvsmp.results import OfMeasure, Results
from fvsmp.simulation.simulator import PATHS, Simulated, Simulator
from fvsmp.values import filled

INSIDE, NEAR, UNCLEAR, DIFFERS = "inside", "near", "unclear", "differs"
_ROUND_OFF, _EPSILON = 1e-9, 1e-16


@dataclass(frozen=True)
class Comparison(OfMeasure):
    """A measure as `simulated`, and as `solved` unless that was left out.

    >>> import fvsmp as fv
    >>> fuse = fv.Model([fv.Transition("up", "down", rate=0.5)], initial="up", down=["down"])
    >>> (life,) = fv.simulate(fv.Case(fuse, [fv.Measure("mttf")]))
    >>> life.solved.value, str(life.verdict)
    (2.0, 'inside')
    """

    measure: Measure
    simulated: Simulated
    solved: Estimate | None
    time_unit: str = field(default="", repr=False, compare=False)
    unit: str = field(default="", repr=False, compare=False)

    @property
    def verdict(self) -> Any:
        """For each value, where the solver's lies, given its error.

        "inside" the interval; "near", which chance explains; "differs", which it does not; "unclear"
        if the interval is in doubt; and "" if either side has no value.
        """
        simulated, solved = self.simulated, self.solved
        value, error = (filled(solved and solved.value), filled(solved and solved.error))
        size = np.where(np.isfinite(value), np.abs(value), 0)
        slack = np.where(np.isfinite(value), error + _ROUND_OFF * size + _EPSILON * size.max(), 0)

        def within(low: Any, high: Any) -> Any:
            return (value + slack >= filled(low)) & (value - slack <= filled(high))

        unknown = np.isnan(value) | np.isnan(filled(simulated.value))
        tests = [unknown, within(simulated.low, simulated.high), within(*simulated.outer)]
        return np.select(tests, ["", INSIDE, NEAR], UNCLEAR if simulated.doubt else DIFFERS)[()]

    @property
    def differs(self) -> bool:
        """Whether some value of the solver is further from the simulation than chance explains."""
        return bool(np.any(self.verdict == DIFFERS))

    def _found(self, axes: tuple[str, ...], shaped: Callable[..., Any]) -> Labelled:
        simulated, solved = self.simulated, self.solved
        numbers = {"value": simulated.value, "low": simulated.low, "high": simulated.high}
        numbers |= {"solver": solved and solved.value, "solver_error": solved and solved.error}
        variables = {name: Variable(axes, shaped(own), in_unit(self.unit)) for name, own in numbers.items()}
        verdict = np.broadcast_to(self.verdict, np.shape(variables["value"].values)).copy()
        note = "; ".join(filter(None, (simulated.note, simulated.doubt)))
        return Labelled({}, variables | {"verdict": Variable(axes, verdict), "note": Variable((), note)})


def simulate(
    case: Case[Any], paths: int = PATHS, *, seed: int = 0, confidence: float = 0.99, solve: bool = True
) -> Results[Comparison]:
    """Estimate each measure of a case from `paths` random paths, with an interval of this `confidence`.

    The same seed gives the same result. With `solve=False` the solver is not run.

    >>> import fvsmp as fv
    >>> fuse = fv.Model([fv.Transition("up", "down", rate=0.5)], initial="up", down=["down"])
    >>> (life,) = fv.simulate(fv.Case(fuse, [fv.Measure("mttf")]))
    >>> life.simulated.low < 2 < life.simulated.high, life.differs
    (True, False)
    """
    return Results(comparisons(case, Simulator(paths, seed, confidence), solve))


def comparisons(case: Case[Any], simulator: Simulator, solve: bool) -> Iterator[Comparison]:
    """The same, one measure at a time."""
    if not isinstance(case, Case):
        raise InputError(f"simulate takes a Case, such as Case(model, [Measure('mttf')]); got {case!r:.60}")
    asked: list[tuple[Measure, Estimate | None]] = [(measure, None) for measure in case.measures]
    if solve or not asked:
        asked = [(result.measure, result.estimate if solve else None) for result in case.run().results]
    for number, (measure, solved) in enumerate(asked, 1):
        place = place_of(number, measure)
        with located(place), step(place):
            progress("simulating")
            model = question(case.model, measure.name, measure.args).subject
            simulated = simulator.estimate(model, measure.name, measure.args)
        yield Comparison(
            measure, simulated, solved, case.time_unit, unit_of(measure, case.time_unit, case.units)
        )
