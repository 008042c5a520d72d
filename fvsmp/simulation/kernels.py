"""The compiled loops of the simulator. Paths are stored end to end, one record for each sojourn."""

import math
from typing import NamedTuple

import numpy as np

from fvsmp.jit import inner, kernel
from fvsmp.piecewise import Array, Indices, Mask

ON_ENTRY, ON_RENEWAL = 1, 2
"""A path stops in a state as soon as it is there, or once it has jumped there with age 0."""
LATE = 1 + 1e-11
"""A jump this soon after t counts as at t, so that three delays of 0.1 end by 0.3."""


class Arrays(NamedTuple):
    """A process as flat arrays.

    State i has the clocks first[i]..first[i+1]−1. A clock's row in `spans` holds three pairs (start,
    stop): its hazard line in `ages` and `hazards`, its branches in `targets`, and the ages of its
    branch probabilities in `share_ages`; and then where those probabilities start in `shares`. A
    clock with no line has H = (age / scale)^shape. `chance` is cumulative in kernel form, else −1.
    """

    first: Indices
    spans: Indices
    scale: Array
    shape: Array
    chance: Array
    keeps: Mask
    ages: Array
    hazards: Array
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
def _read(x: Array, y: Array, start: int, stop: int, at: float, beyond: float) -> float:
    """The broken line through (x, y) at `at`."""
    k = _first_above(x, start, stop, at)
    if k == stop:
        return beyond
    return y[k - 1] + (y[k] - y[k - 1]) * ((at - x[k - 1]) / (x[k] - x[k - 1]))


@kernel
def walk(
    process: Arrays,
    rng: np.random.Generator,
    starts: tuple[Indices, Array],
    rule: tuple[float, Indices, float, int],
    records: tuple[Indices, Array, Array],
    marks: Indices,
    oldest_entry: Array,
    fired: Indices,
) -> int:
    """Follow paths from `starts` (state, age) and return how many, or −1 if one overflows the records.

    `rule` is (until, stop, ahead, enough): a path ends at the time `until`, or `ahead` after it has
    stopped in a state, and no new one begins after `enough` records (state, time, age at entry).
    marks[path] is (its first record, the record in which it stopped or −1).
    """
    first, spans, scale, shape, chance, keeps, ages, hazards, targets, share_ages, shares, lattice = process
    until, stop, ahead, enough = rule
    states, times, entry_ages = records
    size = path = 0
    while path < len(starts[0]) and size < enough:
        state, age, now, end = starts[0][path], starts[1][path], 0.0, until * LATE
        origin = -age
        marks[path, 0], marks[path, 1] = size, -1
        while True:
            if size == len(states):
                return -1
            states[size], times[size], entry_ages[size] = state, now, age
            renewed = stop[state] == ON_RENEWAL and age == 0 and size > marks[path, 0]
            size += 1
            if (renewed or stop[state] == ON_ENTRY) and marks[path, 1] < 0:
                marks[path, 1], end = size - 1, (now + ahead) * LATE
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
            leaves, clock, best = math.inf, low, math.inf
            for k in range(low, high):
                start, last = spans[k, 0], spans[k, 1]
                spent = 0.0
                if age > 0:
                    tabled = last > start
                    spent = _read(ages, hazards, start, last, age, hazards[last - 1]) if tabled else 0.0
                    spent = spent if tabled else (age / scale[k]) ** shape[k]
                if drawn and age > 0:
                    # The lowest score is a draw with the weights P(transition) × P(it has lasted).
                    weight = chance[k] - (chance[k - 1] if k > low else 0.0)
                    score = spent + math.log(rng.standard_exponential() / weight)
                    if score >= best:
                        continue
                    best, leaves = score, math.inf
                level = spent + rng.standard_exponential()
                if last > start:
                    rings = _read(hazards, ages, start, last, level, math.inf)
                elif shape[k] == 1:
                    rings = age + scale[k] * (level - spent)
                else:
                    rings = scale[k] * level ** (1 / shape[k])
                if rings < leaves:
                    leaves, clock = rings, k
            leaves = np.floor(max(leaves, age)) + 1 if lattice else max(leaves, age)
            now = max(origin + leaves, now)
            if now > end or now == math.inf:
                break
            branch, count = spans[clock, 2], spans[clock, 3] - spans[clock, 2]
            if count > 1:
                start, last = spans[clock, 4], spans[clock, 5]
                knot = max(_first_above(share_ages, start, last, leaves) - 1, start)
                if knot + 1 < last:  # picking a neighbour at random interpolates between the two
                    gap = share_ages[knot + 1] - share_ages[knot]
                    knot += rng.random() * gap < leaves - share_ages[knot]
                row = spans[clock, 6] + (knot - start) * count
                level = rng.random() * shares[row + count - 1]
                branch += min(_first_above(shares, row, row + count, level) - row, count - 1)
            fired[branch] += 1
            state = targets[branch]
            age, origin = (leaves, origin) if keeps[clock] else (0.0, now)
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
