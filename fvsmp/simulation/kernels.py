"""The compiled loops of the simulator. Paths are stored end to end, one record for each sojourn.

A helper that runs at every jump has one exit, and reads all its arrays on the way there. Otherwise Numba
counts references to them at each call, which takes longer than the work.
"""

import math
from typing import Any

import numpy as np

from fvsmp.jit import inner, kernel
from fvsmp.piecewise import Array, Indices
from fvsmp.simulation.layout import AGE, DUE, GUIDED, STOCK, Arrays

ON_ENTRY, ON_RENEWAL = 1, 2
"""A path stops in a state as soon as it is there, or once it has jumped there with age 0."""
LATE = 1 + 1e-11
"""A jump this soon after t counts as at t, so that three delays of 0.1 end by 0.3."""
_signed: Any = np.int64
"""Numba turns a mix of signed and unsigned indices into a float."""


@inner
def _first_above(values: Array, start: int, stop: int, level: float) -> int:
    """The first index in start..stop−1 whose value exceeds `level`, or `stop`."""
    count = stop - start
    while count > 1:
        half = count >> 1
        start += half * (values[start + half - 1] <= level)  # no branch: it would be a coin toss
        count -= half
    return start + (values[start] <= level)


@inner
def _between(x: Array, y: Array, k: int, at: float) -> float:
    """The straight line through the corners k − 1 and k of (x, y), at `at`."""
    return y[k - 1] + (y[k] - y[k - 1]) * ((at - x[k - 1]) / (x[k] - x[k - 1]))


@inner
def _tabled_hazard(clock: Any, ages: Array, hazards: Array, age: float) -> float:
    """The cumulative hazard of a clock with a line, at an age above 0."""
    start, last = _signed(clock.line), _signed(clock.line + clock.corners) - 1
    inside = _between(ages, hazards, _first_above(ages, start, last, age), age)
    beyond = hazards[last]
    return inside if age < ages[last] else beyond


@inner
def _power_age(clock: Any, level: float) -> float:
    """The age at which a clock without a line has this cumulative hazard."""
    if clock.shape == 1:
        return clock.scale * level
    return clock.scale * (math.sqrt(level) if clock.shape == 2 else level ** (1 / clock.shape))


@inner
def _tabled_age(clock: Any, ages: Array, hazards: Array, guides: np.ndarray, level: float) -> float:
    """The same for a clock with a line."""
    last = _signed(clock.corners) - 1
    place = _signed(min(level * (clock.corners / GUIDED), last - 1))
    low, high = _signed(guides[clock.line + place]), _signed(guides[clock.line + place + 1])
    corner = min(_first_above(hazards, low, high, level), high)
    age = _between(hazards, ages, corner, level)
    return age if level < hazards[clock.line + last] else math.inf


@inner
def drawn_age(process: Arrays, number: int, rng: np.random.Generator) -> float:
    """The age at which the clock with this number rings."""
    clock, level = process.clocks[number], rng.standard_exponential()
    if clock.corners:
        return _tabled_age(clock, process.ages, process.hazards, process.guides, level)
    return _power_age(clock, level)


@inner
def _restock(
    clock: Any, ages: Array, hazards: Array, guides: np.ndarray, rng: np.random.Generator, own: Any
) -> None:
    for k in range(STOCK):
        level = rng.standard_exponential()
        if clock.corners:
            own.lives[k] = _tabled_age(clock, ages, hazards, guides, level)
        else:
            own.lives[k] = _power_age(clock, level)
    own.stock = STOCK


@inner
def _knot(clock: Any, share_ages: Array, rng: np.random.Generator, age: float) -> int:
    """Which of a clock's rows of branch probabilities holds when it fires at this age."""
    start, stop = _signed(clock.knot), _signed(clock.knot + clock.knots)
    knot = max(_first_above(share_ages, start, stop, age) - 1, start)
    if knot + 1 < stop:  # picking a neighbour at random interpolates between the two
        gap = share_ages[knot + 1] - share_ages[knot]
        knot += rng.random() * gap < age - share_ages[knot]
    return knot - start


@inner
def _carry_on(clock: Any, own: Any, stayed: float, record: int) -> None:
    """If a clock has a name, age it by a stay and hand it to the next record."""
    if clock.named:
        older = own.age + clock.speed * stayed
        # One that tied is due exactly, so that round-off cannot add up from tie to tie.
        own.age = own.due if older * LATE >= own.due else older
        own.record = record


@inner
def _look(clocks: np.ndarray, running: np.ndarray, record: int, stayed: float, seen: Array) -> None:
    """Copy the named ones of a state's clocks into `seen`, as they are after `stayed` in it."""
    for clock in clocks:
        if clock.named and running[clock.slot].record == record:
            seen[clock.slot, AGE] = running[clock.slot].age + clock.speed * stayed
            seen[clock.slot, DUE] = running[clock.slot].due


@kernel
def walk(
    process: Arrays,
    rng: np.random.Generator,
    starts: tuple[Indices, Array, Array],
    rule: tuple[Array, Indices, float, int],
    records: tuple[Indices, Array, Array, Indices],
    marks: Indices,
    oldest_entry: Array,
    fired: Indices,
    watch: tuple[Array, Array],
    running: np.ndarray,
) -> int:
    """Follow paths from `starts` and return how many, or −1 if one overflows the records.

    A start is a state, its age, and the named clocks [slot, AGE or DUE], which may be given once for all.
    `rule` is (until, stop, ahead, enough): a path ends at its time `until`, or `ahead` after it has
    stopped in a state, and no new one begins after `enough` records (state, time, age at entry, clock
    that ends it). marks[path] is (its first record, the record in which it stopped or −1).

    `watch` is (rising times, seen). seen[path, k] gets the named clocks at each time. If it has room for
    one more, that gets them at the end of the path. `running` is room for those of one path.
    """
    first, clocks, chances, ages, hazards, guides, targets, share_ages, shares, lattice = process
    until, stop, ahead, enough = rule
    states, times, entry_ages, winners = records
    watched, seen = watch
    size = path = 0
    while path < len(starts[0]) and size < enough:
        state, age, now, end = np.uint32(starts[0][path]), starts[1][path], 0.0, until[path] * LATE
        origin, looks, stayed = -age, 0, 0.0
        next_look = watched[0] * LATE if len(watched) else math.inf
        given = min(path, len(starts[2]) - 1)
        for slot in range(len(running)):
            own = running[slot]
            own.age, own.due = starts[2][given, slot, AGE], starts[2][given, slot, DUE]
            # One that has neither an age nor a due age starts when it is first needed.
            own.record = size if own.age > 0 or own.due >= 0 else -1
        marks[path, 0], marks[path, 1] = size, -1
        while True:
            if size == len(states):
                return -1
            record, size = size, size + 1
            states[record], times[record], entry_ages[record] = state, now, age
            renewed = stop[state] == ON_RENEWAL and age == 0 and record > marks[path, 0]
            if (renewed or stop[state] == ON_ENTRY) and marks[path, 1] < 0:
                marks[path, 1], end = record, (now + ahead) * LATE
                if ahead == 0:
                    break
            low, high = _signed(first[state]), _signed(first[state + np.uint32(1)])
            if low == high:
                break
            if age > 0 and age > oldest_entry[state]:
                oldest_entry[state] = age
            drawn = clocks[low].drawn
            if drawn and age == 0:
                low = min(_first_above(chances, low, high, rng.random()), high - 1)
                high = low + 1

            # The race. To win, a clock must ring before `to_beat`: in a tie, the first listed stays ahead.
            leaves, to_beat, winner, best = math.inf, math.inf, low, math.inf
            for k in range(low, high):
                clock, slack = clocks[k], 0.0
                own_age, rings = age, math.nan
                if clock.named:
                    own = running[clock.slot]
                    if own.record != record:
                        if not own.stock:
                            _restock(clock, ages, hazards, guides, rng, own)
                        own.stock -= 1
                        own.age, own.due, own.record = 0.0, own.lives[own.stock], record
                    own_age, rings = own.age, own.due
                if math.isnan(rings):
                    spent = 0.0
                    if own_age > 0 and clock.corners:
                        spent = _tabled_hazard(clock, ages, hazards, own_age)
                    elif own_age > 0:
                        spent = (own_age / clock.scale) ** clock.shape
                    if drawn and age > 0:
                        # The lowest score is a draw with the weights P(transition) × P(it has lasted).
                        weight = chances[k] - (chances[k - 1] if k > low else 0.0)
                        score = spent + math.log(rng.standard_exponential() / weight)
                        if score >= best:
                            continue
                        best, leaves, to_beat = score, math.inf, math.inf
                    level = spent + rng.standard_exponential()
                    if clock.corners:
                        rings = _tabled_age(clock, ages, hazards, guides, level)
                    else:
                        rings = _power_age(clock, level)
                    if clock.named:
                        running[clock.slot].due = rings
                if clock.named:
                    slack = (LATE - 1) * rings * clock.pace if rings > own_age else 0.0
                    rings = age + max(rings - own_age, 0.0) * clock.pace  # paused, this is infinite or NaN
                wins = rings + slack < to_beat
                leaves = rings if wins else leaves
                to_beat = rings - slack if wins else to_beat
                winner = k if wins else winner
            leaves = np.floor(max(leaves, age)) + 1 if lattice else max(leaves, age)

            entered, now = now, max(origin + leaves, now)
            while next_look < now:
                since = max(watched[looks] - entered, 0.0)
                _look(clocks[low:high], running, record, since, seen[path, looks])
                looks += 1
                next_look = watched[looks] * LATE if looks < len(watched) else math.inf
            if now > end or now == math.inf:
                stayed = max(until[path] - entered, 0.0) if end < math.inf else 0.0
                break

            if len(running):
                for k in range(low, high):
                    _carry_on(clocks[k], running[clocks[k].slot], leaves - age, size)
            clock, own_age = clocks[winner], leaves
            if clock.named:
                own_age, running[clock.slot].record = running[clock.slot].due, -1
            branch, count = _signed(clock.branch), _signed(clock.branches)
            if count > 1:
                row = _signed(clock.shares)
                if clock.knots > 1:
                    row += _knot(clock, share_ages, rng, own_age) * count
                level = rng.random() * shares[row + count - 1]
                branch += _first_above(shares, row, row + count - 1, level) - row
            fired[branch] += 1
            state, winners[record] = targets[branch], winner
            age, origin = (leaves, origin) if clock.keeps else (0.0, now)
        winners[size - 1] = -1
        if seen.shape[1] > len(watched):
            _look(clocks[first[state] : first[state + 1]], running, size - 1, stayed, seen[path, -1])
        path += 1
    marks[path, 0] = size
    return path


@kernel
def locate(offsets: Indices, times: Array, t: Array, order: Indices, found: Indices) -> None:
    """Put the record that holds each time into found[path, time]. `order` sorts `t`."""
    for path in range(len(offsets) - 1):
        record, last = offsets[path], offsets[path + 1] - 1
        for k in order:
            while record < last and times[record + 1] <= t[k] * LATE:
                record += 1
            found[path, k] = record


@kernel
def running_totals(offsets: Indices, values: Array, totals: Array) -> None:
    """Into `totals`, which are 0, put for each record the sum of the values before it on its path."""
    for path in range(len(offsets) - 1):
        for record in range(offsets[path] + 1, offsets[path + 1]):
            totals[record] = totals[record - 1] + values[record - 1]


@kernel
def add_rows(sums: Array, rows: Indices, values: Array) -> None:
    """sums[rows[k]] += values[k], which is many times faster than `np.add.at` on two axes."""
    for k in range(len(rows)):
        for column in range(values.shape[1]):
            sums[rows[k], column] += values[k, column]
