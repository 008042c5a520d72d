"""A system until its first failure.

Even independent units need their joint process for that. But the system lasts only while all its blocks in
series do, and blocks that share nothing do so independently. So each such *stretch* becomes a factor of its
own, with the values "has not failed yet" and "has". One in which no unit ever comes back needs no joint
process at all: it has failed by t if it is down at t.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from fvsmp.errors import OutOfReach
from fvsmp.model.classes import components
from fvsmp.model.plant.component import Component
from fvsmp.model.plant.joint import joint_process
from fvsmp.model.plant.rules import Pool
from fvsmp.model.plant.structure import FAILED, NOT, VOTE, Branch, Structure, Term
from fvsmp.model.plant.system import System
from fvsmp.model.rhythm import period_of
from fvsmp.systems.factors import ONE_UNIT, Factor, Factors
from fvsmp.systems.sources.solved import LONG_RUN, SolvedSource, Valued
from fvsmp.systems.sources.source import IS_DOWN, Source

_WORK_PER_CLOCK, _MOST_WORK = 7, 40_000
"""Cost: each further clock of a stretch multiplies its work by the first. The second is a minute or two."""


class _Branches(NamedTuple):
    """Branches of which any one brings the system down, and all the units that they depend on."""

    branches: list[Branch]
    units: list[int]


def two_valued(system: System, structure: Structure, pools: Sequence[Pool], until_down: bool) -> Valued:
    """The joint process of some pools, with the value 1 where the top of the structure holds."""
    rule = structure.rule()
    leaves = {term.units for term in structure.leaves()}
    members = {units: [k for k, pool in enumerate(pools) if pool.units[0] in units] for units in leaves}

    def is_down(failed: Sequence[int]) -> bool:
        return rule(lambda units: sum(failed[k] for k in members[units]))

    model, _, failed = joint_process(pools, system.short_crews, is_down if until_down else None)
    values = np.array([is_down(own) for own in failed.tolist()], np.int64)
    down = [state for state, value in zip(model.states, values, strict=True) if value]
    return Valued(model.replace(down=down) if model.exact else model, values)


class BlocksInSeries:
    """`structure` and `factors` say whether the system has been down since the time `opening`."""

    def __init__(self, factors: Factors, opening: float) -> None:
        self._of, self._system, self._opening = factors, factors.system, opening
        self._terms = list(self._system.structure.terms)
        self._lone: dict[tuple[str, bool], Source] = {}
        self._solved: list[SolvedSource] = []
        self.factors: list[Factor] = []
        stretches = self._stretches(list(self._causes()))
        structure = Structure(tuple(self._terms), 0)
        tops = tuple(self._has_failed(structure, stretch) for stretch in stretches)
        self.structure = Structure((*self._terms, Term(VOTE, tops, 1)), len(self._terms))
        self._check_work()

    def _add(self, term: Term) -> int:
        self._terms.append(term)
        return len(self._terms) - 1

    def _causes(self) -> Iterator[Branch]:
        """Equal units that are in series, and independent, are each a block."""
        for branch in self._system.structure.causes():
            units = self._terms[branch.term].units
            if len(units) > 1 and len(self._of.fellows(units.start)) == 1:
                for unit in units:
                    yield Branch(self._add(Term(FAILED, units=range(unit, unit + 1))), branch.negated)
            else:
                yield branch

    def _stretches(self, causes: list[Branch]) -> list[_Branches]:
        structure = Structure(tuple(self._terms), 0)
        units_of = [self._with_fellows(structure.leaves([branch.term])) for branch in causes]
        neighbours: list[list[int]] = [[] for _ in causes]
        first_user: dict[int, int] = {}
        for number, units in enumerate(units_of):
            for other in {first_user.setdefault(unit, number) for unit in units}:
                neighbours[number].append(other)
                neighbours[other].append(number)
        return [
            _Branches([causes[k] for k in members], sorted({unit for k in members for unit in units_of[k]}))
            for members in components(neighbours)
        ]

    def _with_fellows(self, leaves: Sequence[Term]) -> set[int]:
        units: set[int] = set()
        for leaf in leaves:
            units.update(leaf.units, self._of.fellows(leaf.units.start))
        return units

    def _component(self, unit: int) -> Component:
        return self._system.components[self._system.owner(unit)]

    def _holds(self, branch: Branch) -> int:
        if not branch.negated:
            return branch.term
        all_failed = Term(VOTE, (branch.term,), len(self._terms[branch.term].units) or 1)
        return self._add(Term(NOT, (self._add(all_failed),)))

    def _has_failed(self, structure: Structure, stretch: _Branches) -> int:
        """The term for that, whose factors it adds."""
        is_down = self._add(Term(VOTE, tuple(map(self._holds, stretch.branches)), 1))
        helpful = [self._component(leaf.units.start) for leaf in structure.helpful(stretch.branches)]
        may_recover = any(own.probability is None for own in helpful)
        may_recover |= any(self._component(unit).comes_back for unit in stretch.units)
        if not stretch.units or not (may_recover or self._opening):
            self.factors += self._of.of(stretch.units)
            return is_down
        unit = self._system.unit_count + len(self.factors)
        self.factors.append(Factor([(unit,)], ONE_UNIT, self._source(stretch, is_down)))
        return self._add(Term(FAILED, units=range(unit, unit + 1)))

    def _source(self, stretch: _Branches, is_down: int) -> Source:
        """Equal units that are each a stretch share theirs."""
        pools, (branch, *others) = self._system.pools(stretch.units), stretch.branches
        if len(stretch.units) > 1 or others or not self._terms[branch.term].units:
            return self._joint(pools, is_down)
        key, own = (pools[0].owner, branch.negated), pools[0].component
        if key in self._lone:
            return self._lone[key]
        if own.life and not (branch.negated or self._opening or own.service_age):
            never_repaired = Component(own.life, age=own.age)
            self._lone[key] = self._of.source_of(pools[0]._replace(component=never_repaired))
        else:
            self._lone[key] = self._joint(pools, is_down)
        return self._lone[key]

    def _joint(self, pools: Sequence[Pool], is_down: int) -> Source:
        structure = Structure(tuple(self._terms), is_down)
        make = partial(two_valued, self._system, structure, pools, until_down=not self._opening)
        self._solved.append(SolvedSource(make, self._of.settings, held=IS_DOWN, opening=self._opening))
        return self._solved[-1]

    def _check_work(self) -> None:
        work = 0
        for source in self._solved if len(self._solved) > 1 else ():
            states = source.valued.model.graph().clocks
            work += _WORK_PER_CLOCK ** max(sum(bool(clock.name) for clock in own) for own in states)
            if work > _MOST_WORK:
                raise OutOfReach("too many of the blocks in series have several ageing units")
        if self._opening == LONG_RUN:
            sources = [factor.source for factor in self.factors if isinstance(factor.source, SolvedSource)]
            if sum(bool(period_of(source.valued.model)) for source in sources) > 1:
                raise OutOfReach("blocks in series keep in step through their calendars")
