"""The rules of repairs, crews, spares, tests and services: what can happen next to some units.

Units that the formulas do not tell apart form a pool, and are only counted. A named clock cannot change its
name, so a unit that ages holds a numbered *slot*, and takes the lowest that is free. Units in a queue, cold
spares and units with constant rates hold none. So 200 equal units with constant rates have 201 situations.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import count, groupby
from typing import NamedTuple

from fvsmp.digits import typed_difference
from fvsmp.laws import Law, fixed
from fvsmp.model.plant.component import Component
from fvsmp.model.plant.schedule import Schedule

COST = "cost"
RUNNING, SPARE = "working", "waiting"
HIDDEN, QUEUED, REPAIR, SERVICE, LOST = (
    "failed unseen",
    "awaiting repair",
    "in repair",
    "in service",
    "failed",
)
_LIFE, _SERVICE_AGE = "life", "service age"
_NO_SLOT = -1


class Pool(NamedTuple):
    """Some `units` of the component with the name `owner`."""

    name: str
    owner: str
    component: Component
    units: tuple[int, ...]


class Unit(NamedTuple):
    pool: int
    status: str
    slot: int = _NO_SLOT


class Situation(NamedTuple):
    units: tuple[tuple[Unit, int], ...]
    """All but the spares and the queued, each with how many are alike."""
    lines: tuple[tuple[Unit, ...], ...]
    """The spares of each component and the queue of each crew, with the one that came first in front."""
    begun: frozenset[Schedule] = frozenset()
    """The schedules with a late first test that has been."""

    def census(self) -> Counter[Unit]:
        counts = Counter(dict(self.units))
        for line in self.lines:
            counts.update(line)
        return counts


class Sequel(NamedTuple):
    situation: Situation
    share: float
    cost: float


class Move(NamedTuple):
    """A clock, and what may follow when it fires. A constant rate has no `name`."""

    law: Law
    name: str | None
    speed: float
    sequels: list[Sequel]


class Rules:
    """For the units of some `pools`. `crews` are the sizes of those for which a unit may have to wait."""

    def __init__(self, pools: Sequence[Pool], crews: Mapping[str, int]) -> None:
        self.pools, self.crews = pools, crews
        schedules = [pool.component.schedule for pool in pools]
        self.schedules = [own and own.after_start for own in schedules]
        self.has_names = sum(len(pool.units) for pool in pools) > 1 or any(schedules)
        """A unit by itself restarts all its clocks at every jump."""
        lines = [(SPARE, pool.owner) for pool in pools if pool.component.has_spares]
        lines += [(QUEUED, pool.component.crew or "") for pool in pools if pool.component.crew in crews]
        self.lines = {key: position for position, key in enumerate(dict.fromkeys(lines))}
        self._laws = [_laws_by_status(pool.component) for pool in pools]
        self._tests: dict[Schedule, str] = {}
        for pool, schedule in zip(pools, self.schedules, strict=True):
            if schedule:
                self._tests.setdefault(schedule, f"{pool.owner} test")

    def start(self, failed: Sequence[int]) -> Situation:
        """With so many of each pool failed for good. The first units of a component run."""
        draft = _Draft(self, Situation((), ((),) * len(self.lines)), busy=set())
        order = sorted((unit, number) for number, pool in enumerate(self.pools) for unit in pool.units)
        left = list(failed)
        for _, pool in order:
            if left[pool]:
                left[pool] -= 1
                draft.add(Unit(pool, LOST))
            else:
                draft.restore(pool, is_old=bool(self.pools[pool].component.age))
        return draft.situation()

    def ages(self, situation: Situation) -> dict[str, float]:
        """Those of the named clocks at the start."""
        ages = {
            name: self.pools[unit.pool].component.age
            for unit in situation.census()
            for name in self.names(unit)
        }
        for schedule, name in self._tests.items():
            if schedule.first < schedule.interval:
                ages[name] = typed_difference(schedule.interval, schedule.first)
        return ages

    def laws(self, pool: int, status: str) -> Mapping[str, Law]:
        """The clocks that a unit has, by their role."""
        return self._laws[pool].get(RUNNING if status == SPARE else status, {})

    def names(self, unit: Unit) -> list[str]:
        """Those of a unit's clocks that age."""
        laws = self.laws(unit.pool, unit.status) if unit.slot != _NO_SLOT else {}
        return [self._name(unit, role) for role, law in laws.items() if law.constant_rate is None]

    def _name(self, unit: Unit, role: str) -> str:
        pool = self.pools[unit.pool]
        is_only = unit.slot == 0 and pool.component.count == 1
        return f"{pool.owner} {role}" if is_only else f"{pool.owner} {role} {unit.slot + 1}"

    def moves(self, situation: Situation) -> Iterator[Move]:
        """At a tie the first one wins, so units come back before others go down."""
        census = situation.census()
        busy = {name for unit in census for name in self.names(unit)}
        for unit, alike in situation.units:
            if unit.status in (REPAIR, SERVICE):
                yield from self._of_unit(situation, busy, unit, alike)
        yield from self._of_tests(situation, busy)
        for unit, alike in situation.units:
            if unit.status == RUNNING:
                yield from self._of_unit(situation, busy, unit, alike)
        for (status, _), line in zip(self.lines, situation.lines, strict=True):
            place = 0
            for unit, run in groupby(line) if status == SPARE else ():
                alike = len(list(run))
                yield from self._of_unit(situation, busy, unit, alike, place)
                place += alike

    def _of_unit(
        self, situation: Situation, busy: set[str], unit: Unit, alike: int, place: int = 0
    ) -> Iterator[Move]:
        """A spare has a `place` in its line."""
        speed = self.pools[unit.pool].component.dormant if unit.status == SPARE else 1.0
        for role, law in self.laws(unit.pool, unit.status).items():
            is_named = unit.slot != _NO_SLOT and law.constant_rate is None
            if law.constant_rate == 0 or not (speed or is_named):
                continue
            name = self._name(unit, role) if is_named else None
            # A service that takes no time must change the slot, or its cost would lie on a loop.
            draft = _Draft(self, situation, busy if role == _SERVICE_AGE else busy - {name})
            sequels = draft.after(unit, role, place) if speed else [Sequel(situation, 1.0, 0.0)]
            yield Move(law, name, speed * alike, sequels)

    def _of_tests(self, situation: Situation, busy: set[str]) -> Iterator[Move]:
        for schedule, name in self._tests.items():
            is_first = schedule.first > schedule.interval and schedule not in situation.begun
            begun = situation.begun | {schedule} if is_first else situation.begun
            draft = _Draft(self, situation._replace(begun=begun), busy)
            draft.test([pool for pool, own in enumerate(self.schedules) if own == schedule])
            delay, name = (schedule.first, f"{name} (first)") if is_first else (schedule.interval, name)
            yield Move(fixed(delay), name, 1.0, [draft.sequel(1.0)])


def _laws_by_status(component: Component) -> dict[str, dict[str, Law]]:
    timer = None if component.service_age is None else fixed(component.service_age)
    laws = {
        RUNNING: {_LIFE: component.life, _SERVICE_AGE: timer},
        REPAIR: {"repair": component.repair},
        SERVICE: {"service": component.service},
    }
    return {
        status: {role: law for role, law in own.items() if law is not None} for status, own in laws.items()
    }


class _Draft:
    """A situation while a jump changes it. `busy` clocks would go on, so no new unit gets them."""

    def __init__(self, rules: Rules, situation: Situation, busy: set[str]) -> None:
        self._rules, self._busy = rules, set(busy)
        self._units = dict(situation.units)
        self._lines = [list(line) for line in situation.lines]
        self._begun = situation.begun
        self._cost = 0.0

    def situation(self) -> Situation:
        units = tuple(sorted(pair for pair in self._units.items() if pair[1]))
        return Situation(units, tuple(map(tuple, self._lines)), self._begun)

    def sequel(self, share: float) -> Sequel:
        return Sequel(self.situation(), share, self._cost)

    def add(self, unit: Unit, number: int = 1) -> None:
        self._units[unit] = self._units.get(unit, 0) + number

    def _component(self, pool: int) -> Component:
        return self._rules.pools[pool].component

    def _spares(self, pool: int) -> list[Unit]:
        key = SPARE, self._rules.pools[pool].owner
        return self._lines[self._rules.lines[key]] if key in self._rules.lines else []

    def _queue(self, pool: int) -> list[Unit]:
        key = QUEUED, self._component(pool).crew or ""
        return self._lines[self._rules.lines[key]] if key in self._rules.lines else []

    def _with_slot(self, unit: Unit) -> Unit:
        """With the lowest that is free, if it needs one and has none."""
        if unit.slot != _NO_SLOT or not self._rules.has_names or not self._rules.names(unit._replace(slot=0)):
            return unit
        candidates = (unit._replace(slot=slot) for slot in count())
        unit = next(own for own in candidates if self._busy.isdisjoint(self._rules.names(own)))
        self._busy.update(self._rules.names(unit))
        return unit

    def after(self, unit: Unit, role: str, place: int) -> list[Sequel]:
        """What follows when the clock with this `role` fires."""
        component = self._component(unit.pool)
        if unit.status == SPARE:
            del self._spares(unit.pool)[place]
        else:
            self.add(unit, -1)
        if role == _LIFE:
            self._fail(unit.pool)
        elif role != _SERVICE_AGE:
            self.restore(unit.pool)
            if unit.status == REPAIR and (queue := self._queue(unit.pool)):
                self.add(self._with_slot(Unit(queue.pop(0).pool, REPAIR)))
            return [self.sequel(1.0)]
        else:
            self._cost += component.service_cost or 0.0
            if component.service is None:
                self._renew(unit, place)
                return [self.sequel(1.0)]
            self.add(self._with_slot(Unit(unit.pool, SERVICE)))
        return self._replaced(unit.pool) if unit.status == RUNNING else [self.sequel(1.0)]

    def _renew(self, unit: Unit, place: int) -> None:
        new = self._with_slot(unit._replace(slot=_NO_SLOT))
        if unit.status == SPARE:
            self._spares(unit.pool).insert(place, new)
        else:
            self.add(new)

    def _replaced(self, pool: int) -> list[Sequel]:
        """The spares are tried in turn, until one starts."""
        risk, spares = self._component(pool).fails_to_start, self._spares(pool)
        sequels, reached = [], 1.0
        while spares and reached:
            spare = spares.pop(0)
            started = _Draft(self._rules, self.situation(), self._busy)
            started.add(started._with_slot(spare._replace(status=RUNNING)))
            sequels.append(Sequel(started.situation(), reached * (1 - risk), self._cost))
            reached *= risk
            self._fail(spare.pool)
        return [own for own in (*sequels, self.sequel(reached)) if own.share]

    def _fail(self, pool: int) -> None:
        if self._component(pool).test is not None:
            self.add(Unit(pool, HIDDEN))
        elif self._component(pool).repair is None:
            self.add(Unit(pool, LOST))
        else:
            self._call_for_repair(pool)

    def test(self, pools: Sequence[int]) -> None:
        for pool in pools:
            for _ in range(self._units.pop(Unit(pool, HIDDEN), 0)):
                self._call_for_repair(pool)

    def _call_for_repair(self, pool: int) -> None:
        component = self._component(pool)
        self._cost += component.repair_cost or 0.0
        at_work = sum(
            alike
            for unit, alike in self._units.items()
            if unit.status == REPAIR and self._component(unit.pool).crew == component.crew
        )
        if component.repair is None:
            self.restore(pool)
        elif at_work == self._rules.crews.get(component.crew or ""):
            self._queue(pool).append(Unit(pool, QUEUED))
        else:
            self.add(self._with_slot(Unit(pool, REPAIR)))

    def restore(self, pool: int, is_old: bool = False) -> None:
        """A unit comes back: it runs if there is a place, and else waits."""
        component, pools = self._component(pool), self._rules.pools
        running = sum(
            alike
            for unit, alike in self._units.items()
            if unit.status == RUNNING and pools[unit.pool].owner == pools[pool].owner
        )
        if running != component.active:
            self.add(self._with_slot(Unit(pool, RUNNING)))
        else:
            spare = Unit(pool, SPARE)
            self._spares(pool).append(self._with_slot(spare) if component.dormant or is_old else spare)
