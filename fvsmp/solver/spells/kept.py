"""The spells of a group of states that keep their age: choosing the panels, and ending the table.

Panels are halved until none is off by more than the floor, and added at the end until nothing is left in
a state that can still be left. Each table then has

    lost = Σ (errors of panels) + (flows on panels of unknown hazard) + (what is dropped at the end).

Where the age never restarts, something is always left. The table then ends before the first panel on which
a hazard outgrows the doubles, or swings too often to be followed, and `tails` continues it.
"""

from collections.abc import Sequence

import numpy as np

from fvsmp.doubles import BRIEF, FAR
from fvsmp.errors import InputError
from fvsmp.piecewise import ORDER, Array, Mask, Table, merged, octaves, split
from fvsmp.solver.spells.characteristic import Characteristic, follow
from fvsmp.solver.spells.group import Group
from fvsmp.solver.spells.plan import plan
from fvsmp.solver.spells.precision import PAST_REACH, Precision
from fvsmp.solver.spells.single import lumping
from fvsmp.solver.spells.spell import Spell, framed
from fvsmp.solver.spells.tails import ENDLESS, Course, Tail

_MOST_VALUES = 60_000_000
"""Cost: panels × nodes × rows × members that refinement may hold. A first table may have twice as many."""
_MOST_PANELS, _MOST_TO_REACH = 3000, 30_000
"""Cost: beyond these, what the panels still miss goes into the error. A table that ends at a reach may have
the second number, while it misses more than its precision."""
_YOUNGEST = 1e-9
"""Cost: panels are graded down to this share of the entry age, at most."""
_LONG = 1e3
_GROWTH, _LEAP = 4, 1e12
"""Cost: a table is lengthened by the first factor, and by the second once it is so many durations long."""
_SAMPLES = (1 + np.arange(2048) ** 2 * np.sqrt(2) % 1) / 2
_LATER = (1e1, 1e3, 1e6, 1e9)
_SAME_SWING = 1e-3
"""Error: hazards are seasonal if their extremes are the same, within `_SAME_SWING`, at these shares of the
table's last age and of these multiples of it."""


@np.errstate(all="ignore")
def tabulate_kept(
    group: Group, entries: Sequence[int], entry_age: float, precision: Precision
) -> list[Spell]:
    """The spells that begin at this age in each of the states `entries`."""
    members = [group.position[state] for state in entries]
    return _Tabulation(group, members, entry_age, precision).spells()


class _Tabulation:
    def __init__(self, group: Group, entries: list[int], entry_age: float, precision: Precision) -> None:
        self._group = group
        self._entries = entries
        self._entry_age = entry_age
        self._precision = precision

        active = [risks for risks in group.members if risks.clocks and risks.oldest > entry_age]
        plans = [plan(risks, entry_age, precision) for risks in active if risks.has_density]
        ends = [own.edges[-1] for own in plans] + [risks.oldest for risks in active if risks.oldest < np.inf]
        span = max([*ends, entry_age + BRIEF]) - entry_age
        self._typical = max((own.typical for own in plans), default=0.0) or span
        self._singular = any(own.singular for own in plans)
        longest = min(ENDLESS * self._typical, PAST_REACH * precision.reach)
        self._oldest = min(max(risks.oldest for risks in group.members), entry_age + longest)
        self._breaks = [age for own in group.members for age in (*own.breaks, own.oldest) if age > entry_age]

        first_widths = [own.edges[1] - entry_age for own in plans if own.edges[1] > entry_age]
        youngest = max(min([*first_widths, self._typical]), _YOUNGEST * entry_age)
        self._jumps: list[float] = []
        """The breaks that no law has listed."""
        self._tail: Tail | None = None
        self._edges = np.array([entry_age])
        self._extend(youngest / 4, span)

    def _extend(self, low: float, high: float) -> None:
        """Add panels that double in width, from the duration `low` to `high`."""
        start = self._entry_age
        end = max(min(start + high, self._oldest), np.nextafter(start, FAR))
        delays = [risks.atoms(end).ages for risks in self._group.members]
        self._edges = merged(
            self._edges, start + octaves(low, high), self._breaks, *delays, low=start, high=end
        )

    def spells(self) -> list[Spell]:
        group, floor = self._group, self._precision.floor
        values_per_panel = ORDER * (len(group.members) + len(group.outlets)) * len(group.members)
        while True:
            if len(self._edges) * values_per_panel > 2 * _MOST_VALUES:
                raise InputError(f"{len(group.members)} states joined by keep_age are too many to tabulate")
            solved = follow(group, self._entries, self._edges, self._singular, self._precision.relative)
            span = self._edges[-1] - self._entry_age
            marked = solved.errors > floor
            most_panels = min(self._most_panels(solved), _MOST_VALUES / values_per_panel)
            # What is left weighs on a mean time in proportion to its age.
            weights = np.abs(solved.left) * max(span / self._typical, 1)
            outlasts = weights[group.can_leave].max(initial=0) > floor
            can_extend = self._edges[-1] < self._oldest
            astray = solved.astray & (self._moving(solved) > floor)
            if astray[1:].any():
                self._end_before(astray, Course.POWER)
            elif marked.any() and len(self._edges) + marked.sum() < most_panels:
                cuts = solved.cuts[marked[self._edges.searchsorted(solved.cuts) - 1]]
                self._jumps += cuts.tolist()
                self._edges = np.union1d(split(self._edges, marked), cuts)
            elif outlasts and self._tail is None and self._is_hopeless(marked, can_extend):
                self._end_before(marked, self._course(self._edges[1 + marked[1:].argmax()]))
            elif outlasts and can_extend:
                self._extend(span, span * (_GROWTH if span < _LONG * self._typical else _LEAP))
            else:
                return [self._spell(solved, k, weights[:, k]) for k in range(len(self._entries))]

    def _most_panels(self, solved: Characteristic) -> int:
        is_worth_more = self._precision.reach < np.inf and solved.errors.sum() > self._precision.relative
        return _MOST_TO_REACH if is_worth_more else _MOST_PANELS

    def _moving(self, solved: Characteristic) -> Array:
        """For each panel, the most that is in a member that can be left."""
        occupancies = solved.values[:, len(self._group.outlets) :, 1:-1]
        return np.abs(occupancies[:, self._group.can_leave]).max(axis=(0, 1, 3), initial=0)

    def _is_hopeless(self, marked: Mask, can_extend: bool) -> bool:
        """Whether the panels have run out on a table that is wanted for all time, and that no exit ends."""
        may_end = can_extend and not all(outlet.keep_age for outlet in self._group.outlets)
        return self._precision.reach == np.inf and bool(marked[1:].any()) and not may_end

    def _end_before(self, panels: Mask, course: Course) -> None:
        self._edges = self._edges[: 2 + panels[1:].argmax()]
        self._oldest = float(self._edges[-1])
        self._tail = Tail(self._oldest - self._entry_age, course)

    def _course(self, end: float) -> Course:
        """That of hazards which swing too often to be followed beyond the age `end`."""
        active = [risks for risks in self._group.members if risks.clocks]

        def extremes(age: float) -> Array:
            rates = np.concatenate([risks.rates(age * _SAMPLES) for risks in active])
            return np.array([rates.min(axis=1), rates.max(axis=1)])

        now = extremes(end)
        if any(end / 4 < age < np.inf for age in self._breaks):
            return Course.UNKNOWN
        same = all((np.abs(extremes(factor * end) - now) <= _SAME_SWING * now[1]).all() for factor in _LATER)
        return Course.SEASONAL if same else Course.UNKNOWN

    def _spell(self, solved: Characteristic, k: int, weights: Array) -> Spell:
        """That of entry number k. `weights` say how much what is left in each member matters."""
        group, edges = self._group, self._edges
        table = Table.through(framed(edges - self._entry_age), solved.values[k])
        table = table._replace(atoms=solved.atoms[k])
        table.coef[:, 0, 1:] = 0
        negligible = (weights <= self._precision.floor) & group.can_leave
        group.close(table, negligible)

        flows = np.abs(table.masses()[: len(group.outlets), 1:-1]).sum(axis=0)
        early_flow = np.abs(solved.values[k, : len(group.outlets), 2, 0]).sum()  # just after the first panel
        lumped = lumping(edges, flows * solved.lumped, early_flow, self._precision)
        dropped = np.abs(solved.left[negligible, k]).sum()
        return group.spell(
            self._entries[k],
            table,
            remainder=float(solved.left[~negligible, k].sum()),
            longest_typical=self._typical,
            breaks=(0.0, *(age - self._entry_age for age in self._breaks + self._jumps if age <= edges[-1])),
            lost=lumped.lost + float(solved.errors.sum() + flows[solved.unknown].sum() + dropped),
            displaced=lumped.displaced,
            tail=self._tail,
        )
