"""The compiled loop that follows the units of a plant from event to event.

It knows the rules of crews and spares at first hand, and counts votes at each gate. So it shares neither the
joint models nor the diagrams with the solver.
"""

import math
from typing import Any

import numpy as np

from fvsmp.jit import inlined, inner, kernel
from fvsmp.piecewise import Array
from fvsmp.simulation import plant_layout as at
from fvsmp.simulation.kernels import LATE, drawn_age
from fvsmp.simulation.plant_layout import Formula, Gates, Plant, Room

_SLICE = 2_000_000
"""The events after which Python gets a chance to see Ctrl-C."""


@inner
def _is_sooner(one: Any, other: Any) -> bool:
    """At the same instant, a unit that is down comes first, so that it is back before another goes."""
    if one.due * LATE < other.due or other.due * LATE < one.due:
        return one.due < other.due
    return _rank(one.status) <= _rank(other.status)


@inner
def _rank(status: int) -> int:
    return 2 if status < at.HIDDEN else int(status == at.HIDDEN)


@inner
def _play(soonest: Any, units: np.ndarray, place: int) -> None:
    one, other = soonest[2 * place], soonest[2 * place + 1]
    soonest[place] = one if other < 0 or _is_sooner(units[one], units[other]) else other


@inner
def _signal(gates: Gates, signals: np.ndarray, votes: Any, stack: Any, unit: int, is_down: bool) -> None:
    """Pass a change of a unit on through the gates. The stack holds 2 × signal + its new truth."""
    first_gate, depth = len(signals) - len(votes), int(signals[unit] != is_down)
    signals[unit], stack[0] = is_down, 2 * unit + is_down
    while depth:
        depth -= 1
        signal, step = stack[depth] // 2, 2 * (stack[depth] % 2) - 1
        for k in range(gates.starts[signal], gates.starts[signal + 1]):
            gate = gates.parents[k]
            votes[gate] += step
            holds = (votes[gate] >= gates.needed[gate]) != gates.inverted[gate]
            if holds != signals[first_gate + gate]:
                signals[first_gate + gate], stack[depth] = holds, 2 * (first_gate + gate) + holds
                depth += 1


@inner
def _prepare(plant: Plant, room: Room, units: np.ndarray) -> None:
    """Fill the room from the state of a path."""
    gates, size = plant.gates, len(room.soonest) // 2
    for crew in range(len(plant.crews)):
        room.idle[crew], room.queued[crew] = plant.crews[crew], 0
    for unit in range(size):
        room.soonest[size + unit] = unit if unit < len(units) else at.NONE
    for unit in range(len(units)):
        status, crew = units[unit].status, plant.kinds[plant.kind_of[unit]].crew
        room.signals[unit] = status >= at.HIDDEN
        room.idle[crew] -= status == at.REPAIR
        room.queued[crew] += status == at.QUEUED
    for place in range(size - 1, 0, -1):
        _play(room.soonest, units, place)
    room.votes[:] = 0
    for signal in range(len(room.signals)):
        gate = signal - len(units)
        if gate >= 0:
            room.signals[signal] = (room.votes[gate] >= gates.needed[gate]) != gates.inverted[gate]
        for k in range(gates.starts[signal], gates.starts[signal + 1]):
            room.votes[gates.parents[k]] += room.signals[signal]


@inner
def _output(formula: Formula, signals: np.ndarray, terms: Array) -> float:
    for term in range(len(terms)):
        kind = formula.kinds[term]
        value = math.inf if kind == at.SMALLEST else 1.0 if kind == at.TIMES else 0.0
        for k in range(formula.starts[term], formula.starts[term + 1]):
            own = 1.0 - signals[formula.inputs[k]] if kind == at.WORKING_UNITS else terms[formula.inputs[k]]
            if kind == at.SMALLEST or kind == at.LARGEST:
                value = min(value, own) if kind == at.SMALLEST else max(value, own)
            else:
                value = value * own if kind == at.TIMES else value + own
        if kind == at.AT_LEAST:
            value = 1.0 if value >= formula.numbers[term] else 0.0
        terms[term] = formula.numbers[term] if kind == at.CONSTANT else value
    return terms[-1]


@inner
def _age_on(kind: Any, unit: Any, status: int, now: float) -> None:
    """A working unit goes on from its age, running or as a spare."""
    speed, left = 1.0 if status == at.RUNNING else kind.dormant, min(unit.life, kind.service_age) - unit.age
    unit.status, unit.since = status, now
    unit.due = now + max(left, 0.0) / speed if speed else math.inf


@inner
def _longest_waiting(units: np.ndarray, plant: Plant, kind: Any, status: int) -> int:
    """Among the spares of a component, or in the queue of its crew."""
    first, last = (kind.first, kind.first + kind.count) if status == at.SPARE else (0, len(units))
    chosen = at.NONE
    for unit in range(first, last):
        waits = units[unit].status == status and plant.kinds[plant.kind_of[unit]].crew == kind.crew
        if waits and (chosen < 0 or units[unit].ticket < units[chosen].ticket):
            chosen = unit
    return chosen


@inner
def _has_place(units: np.ndarray, kind: Any) -> bool:
    running = 0
    for unit in range(kind.first, kind.first + kind.count if kind.active < kind.count else 0):
        running += units[unit].status == at.RUNNING
    return running < kind.active


@inner
def _take_ticket(path: Any, unit: Any) -> None:
    path.tickets += 1
    unit.ticket = path.tickets


@inner
def _next_test(kind: Any, now: float) -> float:
    """The first after `now`: at a tie, the test has come before the failure."""
    passed = max(math.floor((now * LATE - kind.first_test) / kind.test) + 1.0, 0.0)
    return kind.first_test + passed * kind.test


@inner
def _start(plant: Plant, laws: Any, rng: np.random.Generator, path: Any, units: np.ndarray) -> None:
    for number in range(len(units)):
        unit, kind = units[number], plant.kinds[plant.kind_of[number]]
        if kind.life >= 0:
            unit.age, unit.life = kind.age, kind.age + drawn_age(laws, kind.first_life, rng)
            _age_on(kind, unit, at.RUNNING if number - kind.first < kind.active else at.SPARE, 0.0)
            _take_ticket(path, unit)
        elif kind.probability >= 0:
            unit.status, unit.due = at.LOST if rng.random() < kind.probability else at.RUNNING, math.inf


_FAILS, _CALLS_FOR_REPAIR, _IS_REPAIRED, _COMES_BACK, _IS_SERVICED, _DONE = range(6)
"""The steps that one event takes a unit through."""


@inlined
def _follow(
    plant: Plant,
    laws: Any,
    rng: np.random.Generator,
    room: Room,
    path: Any,
    units: np.ndarray,
    number: int,
    step: int,
    now: float,
) -> float:
    """Take one unit from this step to its next wait, and return what that costs."""
    unit, kind, cost = units[number], plant.kinds[plant.kind_of[number]], 0.0
    if step == _IS_SERVICED:
        cost = kind.service_cost
        if kind.service >= 0:
            unit.status, unit.due = at.SERVICE, now + drawn_age(laws, kind.service, rng)
        else:
            unit.age, unit.life = 0.0, drawn_age(laws, kind.life, rng)
            _age_on(kind, unit, unit.status, now)
    if step == _FAILS:
        unit.status, unit.due = (at.HIDDEN, _next_test(kind, now)) if kind.test else (at.LOST, math.inf)
        step = _CALLS_FOR_REPAIR if kind.repair >= 0 and not kind.test else _DONE
    if step == _CALLS_FOR_REPAIR:
        cost, step = kind.repair_cost, _IS_REPAIRED if kind.repair >= 0 else _COMES_BACK
        if step == _IS_REPAIRED and not room.idle[kind.crew]:
            unit.status, unit.due, step = at.QUEUED, math.inf, _DONE
            room.queued[kind.crew] += 1
            _take_ticket(path, unit)
    if step == _IS_REPAIRED:
        unit.status, unit.due = at.REPAIR, now + drawn_age(laws, kind.repair, rng)
        room.idle[kind.crew] -= 1
    if step == _COMES_BACK:
        unit.age, unit.life = 0.0, drawn_age(laws, kind.life, rng)
        _age_on(kind, unit, at.RUNNING if _has_place(units, kind) else at.SPARE, now)
        _take_ticket(path, unit)
    _tell(plant, room, units, number)
    return cost


@inlined
def _tell(plant: Plant, room: Room, units: np.ndarray, number: int) -> None:
    """The tournament and the gates, of a unit that has changed."""
    place = (len(room.soonest) // 2 + number) // 2
    while place:
        _play(room.soonest, units, place)
        place //= 2
    _signal(plant.gates, room.signals, room.votes, room.changed, number, units[number].status >= at.HIDDEN)


@inlined
def _event(
    plant: Plant, laws: Any, rng: np.random.Generator, room: Room, path: Any, units: np.ndarray, flips: Array
) -> float:
    """What is due next happens, with all that follows at once. It returns the cost."""
    number = room.soonest[1]
    unit, kind = units[number], plant.kinds[plant.kind_of[number]]
    status, now = unit.status, unit.due
    step = _CALLS_FOR_REPAIR if status == at.HIDDEN else _COMES_BACK
    if status == at.MODEL_UP or status == at.MODEL_DOWN:
        unit.status, unit.flip, step = at.MODEL_UP + at.MODEL_DOWN - status, unit.flip + 1, _DONE
        unit.due = flips[unit.flip] if unit.flip < unit.last_flip else math.inf
    elif status < at.HIDDEN:
        step = _FAILS if unit.life <= kind.service_age else _IS_SERVICED
    room.idle[kind.crew] += status == at.REPAIR
    cost = 0.0
    while number >= 0:
        cost += _follow(plant, laws, rng, room, path, units, number, step, now)
        number = at.NONE
        if status == at.REPAIR and step == _COMES_BACK and room.queued[kind.crew]:
            number, step = _longest_waiting(units, plant, kind, at.QUEUED), _IS_REPAIRED
            room.queued[kind.crew] -= 1
        elif status == at.RUNNING and kind.active < kind.count and _has_place(units, kind):
            number = _longest_waiting(units, plant, kind, at.SPARE)
            step = _FAILS if rng.random() < kind.fails_to_start else _DONE
            if number >= 0 and step == _DONE:
                spare = units[number]
                spare.age += kind.dormant * (now - spare.since)
                _age_on(kind, spare, at.RUNNING, now)
    return cost


@kernel
def advance(
    plant: Plant,
    laws: Any,
    rng: np.random.Generator,
    room: Room,
    state: tuple[np.ndarray, np.ndarray, Array],
    rule: tuple[float, np.ndarray],
    records: np.ndarray,
    first: int,
) -> tuple[int, int]:
    """Follow the paths from `first` on. It returns the one to go on with, and how many records it wrote.

    `state` is (paths, units [path, unit], the changes of the state models). `rule` is (until, stop): a
    path is followed to that time, and ends at a code that is marked in `stop`.
    """
    paths, all_units, flips = state
    until, stop = rule
    size = work = 0
    for number in range(first, len(paths)):
        path, units = paths[number], all_units[number]
        if path.stage > at.GOING:
            continue
        if path.stage == at.NEW:
            _start(plant, laws, rng, path, units)
        _prepare(plant, room, units)
        now, cost = 0.0, 0.0
        work += len(room.signals)
        while True:
            code = 0
            for bit in range(len(plant.gates.watched)):
                code += room.signals[plant.gates.watched[bit]] << bit
            amount = _output(plant.formula, room.signals, room.terms) if plant.amount == at.LEVEL else 0.0
            is_paid = plant.amount == at.COSTS and cost != 0
            if path.stage == at.NEW or code != path.code or amount != path.amount or is_paid:
                record = records[size]
                record.path, record.time, record.code = number, now, code
                record.amount = cost if is_paid else amount
                path.stage, path.code, path.amount = at.STOPPED if stop[code] else at.GOING, code, amount
                size += 1
            now = units[room.soonest[1]].due
            if now == math.inf and until == math.inf and path.stage == at.GOING:
                path.stage = at.AT_REST
            is_over = path.stage > at.GOING or now > until * LATE
            if size == len(records) or work > _SLICE:
                return number + is_over, size
            if is_over:
                break
            cost = _event(plant, laws, rng, room, path, units, flips)
            path.events += 1
            work += 1
    return len(paths), size
