"""Rows of stays, gathered by their state."""

from typing import NamedTuple

import numpy as np

from fvsmp import limits
from fvsmp.errors import InputError, excerpt
from fvsmp.fitting.records.table import DataTable
from fvsmp.fitting.stays import CENSORED, Stays
from fvsmp.piecewise import Array, Indices, Mask


class StayRows(NamedTuple):
    """Stays in any state, in the order of time within each unit. `Stays` explains the ages.

    A censored stay has no `target`, but its row may have `named` a transition that did not happen.
    `unit` is negative where it is not known.
    """

    source: Indices
    target: Indices
    named: Indices
    lower: Array
    upper: Array
    entry: Array
    counts: Array
    unit: Indices

    def at(self, which: Mask) -> "StayRows":
        return self if which.all() else StayRows(*(own[which] for own in self))


class Records(NamedTuple):
    """A table as stays among `states`. If it `is_two_sided`, the first is up and the others down."""

    rows: StayRows
    states: list[str]
    time_unit: str
    initial: int
    is_two_sided: bool


def grouped(table: DataTable, records: Records) -> list[Stays]:
    """The stays in each state. Those of a state that nothing was seen to leave have no targets."""
    rows, states = records.rows, records.states
    if len(states) > limits.FITTED_STATES:
        raise InputError(
            f"{len(states):,} states or modes exceed the limit of {limits.FITTED_STATES} for a fit, "
            f"such as {excerpt(states[-2])}; is a column of free text taken for them?"
        )
    groups = []
    for source in np.flatnonzero(np.bincount(rows.source)):
        own = rows.at(rows.source == source)
        lists_transitions = (own.named != own.target).any() and len(_among(own.named)) > 1
        parts = _of_listed_transitions(table, own, states) if lists_transitions else [own]
        groups += [_stays(part, states) for part in parts]
    return groups


def _among(targets: Indices) -> list[int]:
    return np.flatnonzero(np.bincount(targets[targets != CENSORED])).tolist()


def _stays(rows: StayRows, states: list[str]) -> Stays:
    """The targets are sorted by name, so that the order of the rows does not matter."""
    targets = sorted(_among(rows.target), key=states.__getitem__)
    ways = np.full(len(states) + 1, CENSORED)
    ways[targets] = range(len(targets))
    names = tuple(states[k] for k in targets)
    ages = rows.lower, rows.upper, rows.entry
    return Stays(states[rows.source[0]], names, ways[rows.target], *ages, rows.counts, _earlier(rows))


def _earlier(rows: StayRows) -> Array:
    """For each row, how many of the same unit come before it. A table sorted by duration does not tell."""
    earlier, unit = np.zeros(len(rows.unit)), rows.unit
    if (unit < 0).all() or (np.diff(rows.lower) >= 0).all() or (np.diff(rows.lower) <= 0).all():
        return earlier
    order = np.argsort(unit, kind="stable")
    earlier[order] = np.arange(len(unit)) - np.searchsorted(unit[order], unit[order])
    return np.where(unit < 0, 0, earlier)


def _of_listed_transitions(table: DataTable, rows: StayRows, states: list[str]) -> list[StayRows]:
    """One row for each stay, if each has a row for every transition. Otherwise each transition's own rows."""
    source, listed, seen = states[rows.source[0]], _among(rows.named), _among(rows.target)
    for target in sorted(set(listed) - set(seen)):
        table.note(f"left out, as it never happened: {source} -> {states[target]}", warn=True)
    ages, age = np.unique(rows.lower + 1j * rows.entry, return_inverse=True)
    has_ended, is_whole = rows.target != CENSORED, rows.named == CENSORED
    at_risk = np.array([np.bincount(age, rows.counts * (rows.named == own), len(ages)) for own in listed])
    censored = at_risk[0] - np.bincount(age, rows.counts * has_ended, len(ages))
    if (at_risk == at_risk[0]).all() and (censored >= 0).all():
        # The first row of each age that did not end stands for all the censored stays of that age.
        counts = np.where(has_ended | is_whole, rows.counts, 0)
        others = np.flatnonzero(~has_ended & ~is_whole)
        first = others[np.unique(age[others], return_index=True)[1]]
        counts[first] = censored[age[first]]
        unit = np.full_like(rows.unit, -1) if (counts > rows.counts).any() else rows.unit
        return [rows._replace(counts=counts, unit=unit).at(counts > 0)]
    table.note(
        f"the transitions out of {source} do not list the same stays, so each is fitted to its own rows. "
        "If each row is a whole stay, leave the target of a censored one empty",
        warn=True,
    )
    return [rows.at((rows.named == target) | is_whole) for target in seen]
