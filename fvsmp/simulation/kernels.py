"""The compiled loops of the simulator. Paths are stored end to end, one record for each sojourn."""

import math
from typing import Any, NamedTuple

import numpy as np

from fvsmp.jit import inner, kernel
from fvsmp.piecewise import Array, Indices

ON_ENTRY, ON_RENEWAL = 1, 2
"""A path stops in a state as soon as it is there, or once it has jumped there with age 0."""
LATE = 1 + 1e-11
"""A jump this soon after t counts as at t, so that three delays of 0.1 end by 0.3."""
AGE, DUE = 0, 1
"""What a path knows of a named clock: its age, and the age at which it will ring. NaN is not yet known."""
GUIDED = 8.0
"""A line's guide covers the cumulative hazards below this, where all but 3e-4 of the draws fall."""


CLOCK = np.dtype(
    [
        # Its hazard line in `ages` and `hazards`. With none, H = (age / scale)^shape.
        ("line", np.uint32),
        ("corners", np.uint32),
        ("scale", float),
        ("shape", float),
        # Its branches in `targets`, their probabilities in `shares`, and the ages of those in `share_ages`.
        ("branch", np.uint32),
        ("branches", np.uint32),
        ("shares", np.uint32),
        ("knot", np.uint32),
        ("knots", np.uint32),
        # The number of its name, how fast it ages, and the time that a unit of its age takes.
        ("slot", np.uint32),
        ("speed", float),
        ("pace", float),
        ("chance", float),  # cumulative in kernel form, else −1
        ("named", bool),
        ("keeps", bool),
    ],
    align=True,
)
"""One record for each clock: separate arrays would not fit the registers. Unsigned indices need no
check for counting from the end."""
STOCK = 64
RUNNING = np.dtype([("age", float), ("due", float), ("record", int), ("stock", int), ("lives", float, STOCK)])
"""A named clock on the present path. It is valid in that record alone, so a jump drops it by leaving it.
It has a `stock` of `lives` drawn ahead: draws in a row overlap in the processor, which halves their cost."""


class Arrays(NamedTuple):
    """A process as flat arrays. State i has the `clocks` first[i]..first[i+1]−1, of the type `CLOCK`.

    Beside a line of n corners, the j-th entry of `guides` is the first corner whose hazard exceeds
    j / n × `GUIDED`, but at most the last corner, which the last entry always is.
    """

    first: np.ndarray
    clocks: np.ndarray
    ages: Array
    hazards: Array
    guides: np.ndarray
    targets: np.ndarray
    share_ages: Array
    shares: Array
    lattice: bool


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
def _spent(clock: Any, ages: Array, hazards: Array, age: float) -> float:
    """The cumulative hazard of a clock at an age above 0."""
    if not clock.corners:
        return (age / clock.scale) ** clock.shape
    start, stop = np.int64(clock.line), np.int64(clock.line + clock.corners)
    corner = _first_above(ages, start, stop, age)
    return hazards[stop - 1] if corner == stop else _between(ages, hazards, corner, age)


@inner
def _power_age(clock: Any, level: float) -> float:
    """The age at which a clock without a line has this cumulative hazard."""
    if clock.shape == 1:
        return clock.scale * level
    return clock.scale * (math.sqrt(level) if clock.shape == 2 else level ** (1 / clock.shape))


@inner
def _tabled_age(clock: Any, ages: Array, hazards: Array, guides: np.ndarray, level: float) -> float:
    """The same for a clock with a line.

    It has one exit, and reads each array on the way there. Otherwise Numba counts references to them at
    every call, which takes longer than the search.
    """
    last = np.int64(clock.corners) - 1
    place = np.int64(min(level * (clock.corners / GUIDED), last - 1))
    low, high = np.int64(guides[clock.line + place]), np.int64(guides[clock.line + place + 1])
    corner = min(_first_above(hazards, low, high, level), high)
    age = _between(hazards, ages, corner, level)
    return age if level < hazards[clock.line + last] else math.inf


@inner
def _restock(
    clock: Any, ages: Array, hazards: Array, guides: np.ndarray, rng: np.random.Generator, own: Any
) -> None:
    for k in range(STOCK):
        level = rng.standard_exponential()
        own.lives[k] = (
            _tabled_age(clock, ages, hazards, guides, level) if clock.corners else _power_age(clock, level)
        )
    own.stock = STOCK


@inner
def _branch(clock: Any, share_ages: Array, shares: Array, rng: np.random.Generator, age: float) -> int:
    """Which of its several branches a clock takes when it fires at this age."""
    start, stop, count = np.int64(clock.knot), np.int64(clock.knot + clock.knots), np.int64(clock.branches)
    knot = max(_first_above(share_ages, start, stop, age) - 1, start)
    if knot + 1 < stop:  # picking a neighbour at random interpolates between the two
        gap = share_ages[knot + 1] - share_ages[knot]
        knot += rng.random() * gap < age - share_ages[knot]
    row = clock.shares + (knot - start) * count
    level = rng.random() * shares[row + count - 1]
    return min(_first_above(shares, row, row + count, level) - row, count - 1)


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
    one more, that gets them at the end of the path.
    `running` is room for the named clocks of one path.
    """
    first, clocks, ages, hazards, guides, targets, share_ages, shares, lattice = process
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
            low, high = np.int64(first[state]), np.int64(first[state + np.uint32(1)])
            if low == high:
                break
            if age > 0 and age > oldest_entry[state]:
                oldest_entry[state] = age
            drawn = clocks[low].chance >= 0
            if drawn and age == 0:
                level = rng.random()
                while low < high - 1 and clocks[low].chance <= level:
                    low += 1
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
                    spent = _spent(clock, ages, hazards, own_age) if own_age > 0 else 0.0
                    if drawn and age > 0:
                        # The lowest score is a draw with the weights P(transition) × P(it has lasted).
                        weight = clock.chance - (clocks[k - 1].chance if k > low else 0.0)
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
                _look(
                    clocks[low:high], running, record, max(watched[looks] - entered, 0.0), seen[path, looks]
                )
                looks += 1
                next_look = watched[looks] * LATE if looks < len(watched) else math.inf
            if now > end or now == math.inf:
                stayed = max(until[path] - entered, 0.0) if end < math.inf else 0.0
                break

            for k in range(low, high if len(running) else low):
                if clocks[k].named:
                    own = running[clocks[k].slot]
                    older = own.age + clocks[k].speed * (leaves - age)
                    # One that tied is due exactly, so that round-off cannot add up from tie to tie.
                    own.age, own.record = own.due if older * LATE >= own.due else older, size
            clock, own_age = clocks[winner], leaves
            if clock.named:
                own_age, running[clock.slot].record = running[clock.slot].due, -1
            branch = np.int64(clock.branch)
            if clock.branches > 1:
                branch += _branch(clock, share_ages, shares, rng, own_age)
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
