"""The compiled loops of the simulator. Paths are stored end to end, one record for each sojourn."""

import math
from typing import NamedTuple

import numpy as np

from fvsmp.jit import inlined, inner, kernel
from fvsmp.piecewise import Array, Indices, Mask

ON_ENTRY, ON_RENEWAL = 1, 2
"""A path stops in a state as soon as it is there, or once it has jumped there with age 0."""
LATE = 1 + 1e-11
"""A jump this soon after t counts as at t, so that three delays of 0.1 end by 0.3."""
AGE, DUE = 0, 1
"""What a path knows of a named clock: its age, and the age at which it will ring. NaN is not yet known."""
GUIDED = 8.0
"""A line's guide covers the cumulative hazards below this, where all but 3e-4 of the draws fall."""


class Arrays(NamedTuple):
    """A process as flat arrays.

    State i has the clocks first[i]..first[i+1]−1. A clock's row in `spans` holds three pairs (start,
    stop): its hazard line in `ages` and `hazards`, its branches in `targets`, and the ages of its
    branch probabilities in `share_ages`; and then where those probabilities start in `shares`. A
    clock with no line has H = (age / scale)^shape. `chance` is cumulative in kernel form, else −1.

    `slots` numbers the names of the clocks, with −1 for none. Beside a line of n corners, the j-th entry
    of `guides` is the first corner whose hazard exceeds j / n × `GUIDED`.
    """

    first: Indices
    spans: Indices
    scale: Array
    shape: Array
    chance: Array
    keeps: Mask
    slots: Indices
    speeds: Array
    ages: Array
    hazards: Array
    guides: Indices
    targets: Indices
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


@inlined
def _spent(process: Arrays, clock: int, age: float) -> float:
    """The cumulative hazard of a clock at an age above 0."""
    start, stop = process.spans[clock, 0], process.spans[clock, 1]
    if start == stop:
        return (age / process.scale[clock]) ** process.shape[clock]
    corner = _first_above(process.ages, start, stop, age)
    if corner == stop:
        return process.hazards[stop - 1]
    return _between(process.ages, process.hazards, corner, age)


@inlined
def _ringing_age(process: Arrays, clock: int, age: float, spent: float, draw: float) -> float:
    """The age at which the cumulative hazard, which is `spent` at `age`, has grown by `draw`."""
    start, stop = process.spans[clock, 0], process.spans[clock, 1]
    level, scale, shape = spent + draw, process.scale[clock], process.shape[clock]
    if start == stop:
        if shape == 1:
            return age + scale * (level - spent)
        return scale * (math.sqrt(level) if shape == 2 else level ** (1 / shape))
    low, high = start, stop
    place = level * ((stop - start) / GUIDED)
    if place < stop - start - 1:
        low, high = process.guides[start + int(place)], process.guides[start + int(place) + 1]
    corner = _first_above(process.hazards, low, high, level) if low < high else low
    if corner == stop:
        return math.inf
    return _between(process.hazards, process.ages, corner, level)


@inlined
def _branch(process: Arrays, rng: np.random.Generator, clock: int, age: float) -> int:
    """The branch that a clock takes when it fires at this age."""
    spans, share_ages, shares = process.spans, process.share_ages, process.shares
    branch, count = spans[clock, 2], spans[clock, 3] - spans[clock, 2]
    if count == 1:
        return branch
    start, last = spans[clock, 4], spans[clock, 5]
    knot = max(_first_above(share_ages, start, last, age) - 1, start)
    if knot + 1 < last:  # picking a neighbour at random interpolates between the two
        gap = share_ages[knot + 1] - share_ages[knot]
        knot += rng.random() * gap < age - share_ages[knot]
    row = spans[clock, 6] + (knot - start) * count
    level = rng.random() * shares[row + count - 1]
    return branch + min(_first_above(shares, row, row + count, level) - row, count - 1)


@inlined
def _look(
    process: Arrays, state: int, record: int, stayed: float, named: Array, valid_in: Indices, seen: Array
) -> None:
    """Copy the named clocks of a state into `seen`, as they are after `stayed` in it."""
    for clock in range(process.first[state], process.first[state + 1]):
        slot = process.slots[clock]
        if slot >= 0 and valid_in[slot] == record:
            seen[slot, AGE] = named[slot, AGE] + process.speeds[clock] * stayed
            seen[slot, DUE] = named[slot, DUE]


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
) -> int:
    """Follow paths from `starts` and return how many, or −1 if one overflows the records.

    A start is a state, its age, and the named clocks [slot, AGE or DUE], which may be given once for all.
    `rule` is (until, stop, ahead, enough): a path ends at its time `until`, or `ahead` after it has
    stopped in a state, and no new one begins after `enough` records (state, time, age at entry, clock
    that ends it). marks[path] is (its first record, the record in which it stopped or −1).

    `watch` is (rising times, seen). seen[path, k] gets the named clocks at each time. If it has room for
    one more, that gets them at the end of the path.
    """
    first, chance, slots, speeds = process.first, process.chance, process.slots, process.speeds
    until, stop, ahead, enough = rule
    states, times, entry_ages, winners = records
    watched, seen = watch
    names = starts[2].shape[1]
    named = np.empty((names, 2))
    # The record for which each named clock holds. One that fires or is dropped is just left behind.
    valid_in = np.empty(names, np.int64)
    size = path = 0
    while path < len(starts[0]) and size < enough:
        state, age, now, end = starts[0][path], starts[1][path], 0.0, until[path] * LATE
        origin, looks, stayed = -age, 0, 0.0
        given = min(path, len(starts[2]) - 1)
        for slot in range(names):
            named[slot, AGE], named[slot, DUE] = starts[2][given, slot, AGE], starts[2][given, slot, DUE]
            valid_in[slot] = -1 if math.isnan(named[slot, AGE]) else size
        marks[path, 0], marks[path, 1] = size, -1
        while True:
            if size == len(states):
                return -1
            record, size = size, size + 1
            states[record], times[record], entry_ages[record], winners[record] = state, now, age, -1
            renewed = stop[state] == ON_RENEWAL and age == 0 and record > marks[path, 0]
            if (renewed or stop[state] == ON_ENTRY) and marks[path, 1] < 0:
                marks[path, 1], end = record, (now + ahead) * LATE
                if ahead == 0:
                    break
            low, high = first[state], first[state + 1]
            if low == high:
                break
            if age > oldest_entry[state]:
                oldest_entry[state] = age
            drawn = chance[low] >= 0
            if drawn and age == 0:
                low = min(_first_above(chance, low, high, rng.random()), high - 1)
                high = low + 1

            # The race. To win, a clock must ring before `to_beat`: in a tie, the first listed stays ahead.
            leaves, to_beat, winner, best = math.inf, math.inf, low, math.inf
            for clock in range(low, high):
                slot, own_age, rings, slack = slots[clock], age, math.nan, 0.0
                if slot >= 0:
                    if valid_in[slot] != record:
                        named[slot, AGE], named[slot, DUE], valid_in[slot] = 0.0, math.nan, record
                    own_age, rings = named[slot, AGE], named[slot, DUE]
                if math.isnan(rings):
                    spent = _spent(process, clock, own_age) if own_age > 0 else 0.0
                    if drawn and age > 0:
                        # The lowest score is a draw with the weights P(transition) × P(it has lasted).
                        weight = chance[clock] - (chance[clock - 1] if clock > low else 0.0)
                        score = spent + math.log(rng.standard_exponential() / weight)
                        if score >= best:
                            continue
                        best, leaves, to_beat = score, math.inf, math.inf
                    rings = _ringing_age(process, clock, own_age, spent, rng.standard_exponential())
                if slot >= 0:
                    named[slot, DUE] = rings
                    if speeds[clock] == 0 or rings == math.inf:
                        continue
                    pace = 1 / speeds[clock]
                    slack = (LATE - 1) * rings * pace if rings > own_age else 0.0
                    rings = age + max(rings - own_age, 0.0) * pace
                if rings + slack < to_beat:
                    leaves, to_beat, winner = rings, rings - slack, clock
            leaves = np.floor(max(leaves, age)) + 1 if process.lattice else max(leaves, age)

            entered, now = now, max(origin + leaves, now)
            while looks < len(watched) and watched[looks] * LATE < now:
                since = max(watched[looks] - entered, 0.0)
                _look(process, state, record, since, named, valid_in, seen[path, looks])
                looks += 1
            if now > end or now == math.inf:
                stayed = max(until[path] - entered, 0.0) if end < math.inf else 0.0
                break

            own_age = leaves
            for clock in range(low, high if names else low):
                slot = slots[clock]
                if slot < 0:
                    continue
                if clock == winner:
                    own_age = named[slot, DUE]
                    continue
                older = named[slot, AGE] + speeds[clock] * (leaves - age)
                # One that tied is due exactly, so that round-off cannot add up from tie to tie.
                named[slot, AGE] = named[slot, DUE] if older * LATE >= named[slot, DUE] else older
                valid_in[slot] = record + 1
            branch = _branch(process, rng, winner, own_age)
            fired[branch] += 1
            state, winners[record] = process.targets[branch], winner
            age, origin = (leaves, origin) if process.keeps[winner] else (0.0, now)
        if seen.shape[1] > len(watched):
            _look(process, state, size - 1, stayed, named, valid_in, seen[path, len(watched)])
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
