"""A system as the measures see it: a process with the two states up and down."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from fvsmp import limits
from fvsmp.approximation import Approximation, Goal, relative
from fvsmp.engine import Ask, Engine, Query
from fvsmp.errors import InputError, OutOfReach, Undefined
from fvsmp.model.plant.structure import FAILED, SUM, Structure, Term
from fvsmp.piecewise import Array, Mask
from fvsmp.systems import upkeep
from fvsmp.systems.building import Diagram, diagram_of
from fvsmp.systems.factors import ONE_UNIT, Factor, Factors
from fvsmp.systems.forest import Forest, TooManyNodes
from fvsmp.systems.series import BlocksInSeries, two_valued
from fvsmp.systems.sources.conditioned import NEVER_SO, Conditioned, Contrast
from fvsmp.systems.sources.solved import LONG_RUN, SolvedSource
from fvsmp.systems.sources.source import IS_DOWN, WORKS, Aim, Source, unit_weights
from fvsmp.systems.statistic import Statistic

_ONE_FACTOR = Structure((Term(FAILED, units=range(1)),), 0)


class KeptDiagram(NamedTuple):
    """That of the system, for later questions. Each level has the factor of one of these `units`."""

    forest: Forest
    root: int
    units: list[int]


def refusing_too_many_nodes(structure: Structure, factors: list[Factor]) -> Diagram:
    try:
        return diagram_of(structure, factors)
    except TooManyNodes:
        raise InputError(
            f"the decision diagram exceeds the limit of {limits.DIAGRAM_NODES:,} nodes in every order tried; "
            'solve the branches that share nothing by themselves, or use "fvsmp simulate --no-solve"'
        ) from None


class DiagramEngine:
    """Part of an `Engine`, which documents these methods, for what is down where a diagram holds."""

    discrete = False
    down, label = np.array([False, True]), np.arange(2)

    def __init__(self, make: Callable[[], Diagram], factors: Factors) -> None:
        self._make, self._factors = make, factors
        self.tolerance = factors.settings.tolerance
        self._statistics: dict[bytes | None, Statistic] = {}

    @cached_property
    def diagram(self) -> Diagram:
        return self._make()

    def _summands(self, query: Query) -> list[list[tuple[Statistic, float]]]:
        """For each output, statistics with their factors. Only failures earn on jumps."""
        summands = []
        for weights in unit_weights(query):
            own = [(self._statistic(weights[:2]), 1.0)] if weights[:2].any() else []
            summands.append(own + ([(self._statistic(None), weights[2])] if weights[2] else []))
        return summands

    def _statistic(self, weights: Array | None) -> Statistic:
        key = None if weights is None else weights.tobytes()
        if key not in self._statistics:
            self._statistics[key] = Statistic(self.diagram, self.tolerance, weights, flow=weights is None)
        return self._statistics[key]

    def _upkeep(self, query: Query, times: Array | None) -> Approximation:
        if upkeep.has_costs(self._factors.system):
            raise OutOfReach("it has the costs of components only for a system that goes on after a failure")
        return Approximation.exact(0.0)

    def curve(self, query: Query, times: Array, goal: Goal) -> Approximation:
        outputs = []
        for summands in self._summands(query):
            total = Approximation.exact(np.zeros(len(times)))
            for statistic, factor in summands:
                total = total.plus(statistic.curve(times, goal, query.mode, query.discount).scaled(factor))
            outputs.append(total.plus(self._upkeep(query, times)) if query.upkeep else total)
        return Approximation.stacked(outputs)

    def limit(self, query: Query) -> Approximation:
        total = self._upkeep(query, None) if query.upkeep else Approximation.exact(0.0)
        for statistic, factor in self._summands(query)[0]:
            total = total.plus(statistic.limit(query.mode, query.discount).scaled(factor))
        return total


class SystemEngine(DiagramEngine):
    """A `PlantEngine`. It lives for one question, and may raise `OutOfReach`.

    Its time 0 is the time `opening` of the system. If that is later, it serves only stops and promises.
    """

    def __init__(self, factors: Factors, kept: dict[int | None, KeptDiagram], opening: float = 0.0) -> None:
        super().__init__(self._own_diagram, factors)
        self._system, self._kept, self._opening = factors.system, kept, opening
        self._stopped: dict[bytes, DiagramEngine] = {}

    def _own_diagram(self) -> Diagram:
        factors, structure = self._factors, self._system.structure
        if factors.apart not in self._kept:
            forest, root, order = refusing_too_many_nodes(structure, self._used_by(structure))
            self._kept[factors.apart] = KeptDiagram(forest, root, [own.pools[0][0] for own in order])
        forest, root, units = self._kept[factors.apart]
        return Diagram(forest, root, factors.of(units))

    def _used_by(self, structure: Structure) -> list[Factor]:
        return self._factors.of(unit for leaf in structure.leaves() for unit in leaf.units)

    def _upkeep(self, query: Query, times: Array | None) -> Approximation:
        return upkeep.costs(self._factors, query.mode, query.discount, times)

    def may_start_in(self, states: Mask) -> bool:
        if self.curve(Query(states), np.zeros(1), relative(self.tolerance)).value[0, 0] > 0:
            return True
        raise Undefined(
            "the system starts up, so there is nothing to repair; mdt is the mean length of an outage"
        )

    def stopped(self, states: Mask) -> Engine:
        key = states.tobytes()
        if key not in self._stopped:
            make = self._until_down if states[IS_DOWN] else self._until_up
            self._stopped[key] = DiagramEngine(make, self._factors)
        return self._stopped[key]  # type: ignore[return-value]  # no measure stops it again, or restarts it

    def _until_down(self) -> Diagram:
        series = BlocksInSeries(self._factors, self._opening)
        return refusing_too_many_nodes(series.structure, series.factors)

    def _until_up(self) -> Diagram:
        return diagram_of(_ONE_FACTOR, [Factor([(0,)], ONE_UNIT, self._whole(held=WORKS))])

    def _whole(self, held: int | None = None) -> SolvedSource:
        """The joint process of all the units that matter."""
        system, factors = self._system, self._factors
        units = {
            fellow
            for leaf in system.structure.leaves()
            for fellow in (*leaf.units, *factors.fellows(leaf.units.start))
        }
        if not units:
            raise OutOfReach("its formula names no component")
        make = partial(two_valued, system, system.structure, system.pools(units), until_down=False)
        return SolvedSource(make, factors.settings, held, self._opening)

    def from_time(self, time: float, ask: Ask) -> Approximation:
        return ask(SystemEngine(self._factors, self._kept, time) if time else self)

    def from_long_run(self, ask: Ask) -> Approximation:
        return self.from_time(LONG_RUN, ask)

    def _of_whole(self, ask: Ask) -> Approximation:
        try:
            return self._whole().answer(ask, self.tolerance, relative(self.tolerance))
        except InputError as problem:
            raise OutOfReach(f"the joint process of its units is past a limit ({problem})") from None

    def promise(self, kept: bool, lengths: Array, shares: Array) -> Approximation:
        return self._of_whole(lambda engine: engine.promise(kept, lengths, shares))

    def promises(self, kept: bool, windows: Array) -> Approximation:
        return self._of_whole(lambda engine: engine.promises(kept, windows))

    def downtime_quantile(self, lengths: Array, confidence: Array) -> Approximation:
        return self._of_whole(lambda engine: engine.downtime_quantile(lengths, confidence))

    def _seeing(self, units: range, times: Array | None) -> "SystemEngine":
        """One whose factors tell these units from their fellows, where it matters which they are."""
        component = self._system.components[self._system.owner(units.start)]
        takes_turns = times is None and component.repair is not None
        is_any = component.test is None and (takes_turns or not component.has_spares)
        if len(units) > 1 or is_any or len(self._factors.fellows(units.start)) == 1:
            return self
        return SystemEngine(self._factors.with_apart(units.start), self._kept)

    def share_down(self, units: range) -> tuple[Factor, Array]:
        """The factor of a unit, and at each of its values the chance that the unit is down."""
        factor = self._factors.of_unit(units.start)
        failed, size = factor.failed_among(units)
        return factor, failed / size

    def unit_down(self, units: range, times: Array | None, goal: Goal) -> Approximation:
        factor, down = self._seeing(units, times).share_down(units)
        tolerance = float(goal(np.ones(1))[0])
        if times is None:
            return factor.source.limit(Query(down), tolerance)
        return factor.source.curve(Query(down), times, Aim(tolerance, goal)).part(0)

    def _with(self, factor: Factor, source: Source) -> tuple[Diagram, int]:
        """The diagram with another source for one factor, and its level. An unused one is past the last."""
        order = self.diagram.factors
        replaced = [replace(own, source=source) if own is factor else own for own in order]
        return self.diagram._replace(factors=replaced), [*order, factor].index(factor)

    def down_given(self, units: range, failed: bool, times: Array | None, goal: Goal) -> Approximation:
        engine = self._seeing(units, times)
        factor, down = engine.share_down(units)
        diagram, _ = engine._with(factor, Conditioned(factor.source, down if failed else 1 - down))
        return _conditioned(self._read(partial(Statistic, diagram), times, goal))

    def difference_made(self, units: range, times: Array | None, goal: Goal) -> Approximation:
        engine = self._seeing(units, times)
        factor, down = engine.share_down(units)
        diagram, level = engine._with(factor, Contrast(factor.source, down))
        return _conditioned(self._read(partial(Statistic, diagram, flow=True, only=level), times, goal))

    def output(self, times: Array | None, goal: Goal) -> Approximation:
        """The mean of a sum is that of its parts, whose diagrams are far smaller."""
        delivery = self._system.delivery
        assert delivery is not None
        total, waiting = Approximation.exact(0.0 if times is None else np.zeros(len(times))), [delivery.top]
        while waiting:
            part = delivery._replace(top=waiting.pop())
            if part.terms[part.top].kind == SUM:
                waiting += part.terms[part.top].inputs
                continue
            try:
                diagram = diagram_of(part, self._used_by(part))
            except TooManyNodes:
                raise OutOfReach("the output takes too many values for the limit of nodes") from None
            total = total.plus(self._read(partial(Statistic, diagram), times, goal))
        return total

    def _read(
        self, statistic: Callable[[float], Statistic], times: Array | None, goal: Goal
    ) -> Approximation:
        own = statistic(float(goal(np.ones(1))[0]))
        return own.limit(goal=goal) if times is None else own.curve(times, goal)


def _conditioned(result: Approximation) -> Approximation:
    return result._replace(why=NEVER_SO) if np.isnan(result.value).any() else result
