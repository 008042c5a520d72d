"""Spells through several states that hand the age on to each other.

Along one characteristic the occupancies obey the linear equation

    u_j'(x) = −b_j(x) u_j(x) + Σ_i a_ij(x) u_i(x),

with b the total hazard and a the hazards that keep the age. It is solved by a discontinuous Galerkin
step on each panel, which is stable however stiff the hazards are, and point masses act at the edges.
"""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre

from fvsmp.errors import InputError
from fvsmp.model.classes import components, reachable
from fvsmp.piecewise import (
    ABSCISSAE,
    FAR,
    ONSET,
    ORDER,
    TO_LEGENDRE,
    WEIGHTS,
    Array,
    Mask,
    Table,
    excess,
    merged,
    octaves,
    split,
    splittable,
)
from fvsmp.solver.spells.risks import Exits
from fvsmp.solver.spells.single import INFINITE_RATE, plan, smearing
from fvsmp.solver.spells.spell import ENDLESS, Precision, Spell, median, with_survival

_MOST_VALUES = 60_000_000
"""Panels × nodes × states × entries that may be held at once."""

_AT_START, _AT_END = TO_LEGENDRE @ (-1.0) ** np.arange(ORDER), TO_LEGENDRE.sum(axis=1)
_DERIVATIVE = 2 * legendre.legvander(ABSCISSAE, ORDER - 2) @ legendre.legder(TO_LEGENDRE.T)
_INTEGRAL = np.linalg.inv(_DERIVATIVE + np.outer(_AT_START / WEIGHTS, _AT_START))


class Group:
    """States joined by kept ages. Outlets are numbered through the group, states by their position."""

    def __init__(self, members: Sequence[Exits]) -> None:
        self.members = members
        self.position = {exits.state: k for k, exits in enumerate(members)}
        self.outlets = [outlet for exits in members for outlet in exits.outlets]
        self.source = np.array([self.position[outlet.source] for outlet in self.outlets], dtype=int)
        self.landing = np.zeros((len(members), len(self.outlets)))
        for k, outlet in enumerate(self.outlets):
            if outlet.keep_age:
                np.add.at(
                    self.landing[:, k], [self.position[target] for target in outlet.targets], outlet.shares
                )
        self.moves = np.array([bool(exits.clocks) for exits in members])
        self.successors = [
            np.flatnonzero(self.landing[:, self.source == k].any(axis=1)).tolist()
            for k in range(len(members))
        ]

    def end(self, table: Table, negligible: Mask) -> None:
        """Let the `negligible` states and all exits vanish from the last panel, which lasts for ever."""
        keeps = np.array([outlet.keep_age for outlet in self.outlets], dtype=bool)
        table.coef[:, -1, 1:] = 0
        table.coef[np.append(negligible[self.source] | ~keeps, negligible), -1] = 0

    def spell(self, entry: int, table: Table, remainder: float, **facts: object) -> Spell:
        """The spell of one entry, from a table with a row for every outlet and then for every state."""
        inside = sorted(reachable(self.successors, [entry]))
        used = sorted(np.flatnonzero(np.isin(self.source, inside)), key=lambda k: self.outlets[k].keep_age)
        outlets = [self.outlets[k] for k in used]
        table = table.rows(np.array([*used, *(len(self.outlets) + k for k in inside)]))
        table = with_survival(table, sum(not outlet.keep_age for outlet in outlets), remainder)
        # The fullest state takes up the last digits by which the occupancies differ from S.
        held = table.coef[1 + len(outlets) :]
        held[held[:, :, 0].argmax(axis=0), np.arange(held.shape[1])] += table.coef[0] - held.sum(axis=0)
        states = tuple(self.members[k].state for k in inside)
        return Spell(table, states, outlets, **{"typical": median(table), **facts})  # type: ignore[arg-type]


def tabulate_kept(group: Group, entries: Sequence[int], anchor: float, precision: Precision) -> list[Spell]:
    """The spells that begin at the age `anchor` in each of the states `entries`."""
    with np.errstate(all="ignore"):
        return _Characteristic(
            group, [group.position[state] for state in entries], anchor, precision
        ).spells()


class _Characteristic:
    def __init__(self, group: Group, entries: list[int], anchor: float, precision: Precision) -> None:
        self.group, self.entries, self.anchor, self.precision = group, entries, anchor, precision
        active = [exits for exits in group.members if exits.clocks and exits.oldest > anchor]
        plans = [plan(e, anchor, precision) for e in active if any(c.law.has_density for c in e.clocks)]
        ends = (
            [own.edges[-1] for own in plans]
            + [e.oldest for e in active if e.oldest < np.inf]
            + [anchor + 1e-200]
        )
        self.typical = max([own.typical for own in plans] + [0.0]) or max(ends) - anchor
        self.last = min(
            max(e.oldest for e in group.members), anchor + min(ENDLESS * self.typical, 1.01 * precision.reach)
        )
        self.singular = any(own.singular for own in plans)
        youngest = min([own.edges[1] - anchor for own in plans if own.edges[1] > anchor] + [self.typical])
        self.breaks = [age for e in group.members for age in (*e.breaks, e.oldest) if age > anchor]
        self.edges = np.array([anchor])
        self._extend(max(youngest, 1e-9 * anchor) / 4, max(ends) - anchor)

    def _extend(self, low: float, high: float) -> None:
        end = max(min(self.anchor + high, self.last), np.nextafter(self.anchor, FAR))
        self.atoms = [exits.atoms(end) for exits in self.group.members]
        ages = [own for own, _ in self.atoms]
        self.edges = merged(
            self.edges, self.anchor + octaves(low, high), self.breaks, *ages, low=self.anchor, high=end
        )

    def spells(self) -> list[Spell]:
        floor = self.precision.floor
        cost = ORDER * (len(self.group.members) + len(self.group.outlets)) * len(self.group.members)
        while True:
            if len(self.edges) * cost > 2 * _MOST_VALUES:
                raise InputError(
                    f"{len(self.group.members)} states joined by keep_age are too many to tabulate"
                )
            values, atoms, left, error = self._solve()
            span = self.edges[-1] - self.anchor
            marked, weight = error > floor, np.abs(left) * max(span / self.typical, 1)
            if marked.any() and len(self.edges) + marked.sum() < min(3000, _MOST_VALUES / cost):
                self.edges = split(self.edges, marked)
            elif self.edges[-1] < self.last and weight[self.group.moves].max() > floor:
                self._extend(span, span * (4 if span < 1e3 * self.typical else 1e12))
            else:
                break
        times = np.concatenate(((0.0, ONSET), self.edges[1:] - self.anchor, (FAR,)))
        marks = (0.0, *(age - self.anchor for age in self.breaks if age <= self.edges[-1]))
        spells = []
        for k, entry in enumerate(self.entries):
            table = Table.through(times, values[k])._replace(atoms=atoms[k])
            negligible = (weight[:, k] <= floor) & self.group.moves
            remainder = float(left[~negligible, k].sum())
            table.coef[:, 0, 1:] = 0
            self.group.end(table, negligible)
            flows = np.abs(table.masses()[: len(self.group.outlets), 1:-1]).sum(axis=0)
            defect, blur = smearing(self.edges, flows * self.lumped, self.precision)
            defect += float(error.sum() + flows[self.unknown].sum()) + float(
                np.abs(left[negligible, k]).sum()
            )
            facts = {"marks": marks, "defect": defect, "blur": blur}
            spell = self.group.spell(entry, table, remainder, **facts)
            vars(spell)["typical"] = min(spell.typical, self.typical)
            spells.append(spell)
        return spells

    def _rates(self) -> tuple[Array, Array]:
        """The outlets' hazards [outlet, panel, node], and what their nodes miss [state, panel]."""
        edges, rates, missed = self.edges, [], []
        self.lumped = ~splittable(edges)
        self.lumped[0] |= self.singular
        self.unknown = np.zeros(len(edges) - 1, bool)
        for exits in self.group.members:
            alive = edges[:-1] < exits.oldest
            if not exits.clocks:
                missed.append(np.zeros(len(alive)))
                continue
            sample = exits.sample(edges, self.precision.relative)
            before, after = sample.cumulative[:, ORDER:].T
            mean = np.fmin(after - before, 1e3) / np.diff(edges) * sample.lumped
            own = np.where(self.lumped[:, None], mean[:, :, None], sample.rates[:, :, :ORDER])
            # Where the law's own survival underflows, its hazard may be out of reach too.
            lost = alive & ~(np.isfinite(own).all(axis=(0, 2)) & (np.isfinite(after) | own.any(axis=(0, 2))))
            own[:, lost] = (1e3 / edges[1:][lost])[:, None]
            self.unknown |= lost
            rates.append(np.where(alive[:, None], np.minimum(own, 1e100 / np.diff(edges)[:, None]), 0.0))
            # On a panel of many mean sojourns the state follows its inflow, and the check does not apply.
            missed.append(np.where(alive & (after - before < 5), sample.missed, 0.0))
        return np.concatenate(rates), np.array(missed)

    def _solve(self) -> tuple[Array, Array, Array, Array]:
        """Values [entry, row, panel, node] and atoms, with the outer panels; what is left; the errors."""
        group, edges = self.group, self.edges
        rates, missed = self._rates()
        response = _unit_responses(group, rates * np.diff(edges)[:, None])
        chances = np.zeros((len(edges), len(group.outlets)))
        stay = np.ones((len(edges), len(group.members)))
        for k, (exits, (ages, own)) in enumerate(zip(group.members, self.atoms, strict=True)):
            fired = (ages > self.anchor) | (self.anchor == 0)
            chances[np.ix_(edges.searchsorted(ages[fired]), group.source == k)] = own[:, fired].T
            stay[:, k] = np.where(edges < exits.oldest, 1 - chances[:, group.source == k].sum(axis=1), 0)
        outlets, panels = len(group.outlets), len(edges) - 1
        held = np.zeros((panels + 2, len(group.members), ORDER, len(self.entries)))
        atoms = np.zeros((len(self.entries), outlets + len(group.members), panels + 2))
        now = np.eye(len(group.members))[:, self.entries]
        for k in range(panels + 1):
            jumping = chances[k][:, None] * now[group.source]
            atoms[:, :outlets, k + (k > 0)] = jumping.T
            now = stay[k][:, None] * now + group.landing @ jumping
            if k in (0, panels):
                held[0 if k == 0 else -1] = now[:, None]
            if k < panels:
                held[k + 1] = response[k] @ now
                now = _AT_END @ held[k + 1]
        first = np.concatenate([e.rates(edges[:1]) for e in group.members if e.clocks])
        outer = [
            np.broadcast_to(r[:, :, None], (outlets, 1, ORDER))
            for r in (np.fmin(first, INFINITE_RATE), rates[:, -1:, -1])
        ]
        occupancy = held.transpose(3, 1, 0, 2)
        flows = occupancy[:, group.source] * np.concatenate((outer[0], rates, outer[1]), axis=1)
        inner = np.concatenate((flows[:, :, 1:-1], occupancy[:, :, 1:-1] / np.diff(edges)[:, None]), axis=1)
        error = excess(inner.reshape(-1, panels, ORDER), edges, self.precision.relative)
        error += (missed * np.abs(occupancy[:, :, 1:-1]).max(axis=(0, 3))).sum(axis=0)
        return np.concatenate((flows, occupancy), axis=1), atoms, now, np.where(self.lumped, 0.0, error)


def _unit_responses(group: Group, hazards: Array) -> Array:
    """The occupancies [panel, state, node, start] within each panel, from a unit start in each state.

    `hazards` are per panel width. The states are eliminated without subtraction, as in `kernels.factor`,
    here for all panels at once: a fast loop of kept ages would otherwise lose its mass to round-off.
    """
    size, panels = len(group.members), hazards.shape[1]
    leak = [np.tile(np.eye(ORDER), (panels, 1, 1)) for _ in range(size)]
    into: list[dict[int, Array]] = [{} for _ in range(size)]
    for k, outlet in enumerate(group.outlets):
        block, source = _INTEGRAL * hazards[k][:, None, :], group.source[k]
        if not outlet.keep_age:
            leak[source] += block
        for target in np.flatnonzero(group.landing[:, k]):
            into[source][target] = into[source].get(target, 0) + group.landing[target, k] * block
    solution = np.zeros((size, panels, ORDER, size))
    solution[np.arange(size), :, :, np.arange(size)] = 1
    order = [state for members in reversed(components(group.successors)) for state in members]
    pivots = []
    for done, k in enumerate(order, 1):
        into[k].pop(k, None)
        inverse = np.linalg.inv(leak[k] + sum(into[k].values()))
        feeding = {i: inverse @ into[i].pop(k) for i in order[done:] if k in into[i]}
        solution[k] = inverse @ solution[k]
        for j, block in into[k].items():
            solution[j] += block @ solution[k]
        for i, through in feeding.items():
            leak[i] += leak[k] @ through
            for j, block in into[k].items():
                into[i][j] = into[i].get(j, 0) + block @ through
        pivots.append((k, feeding))
    for k, feeding in reversed(pivots):
        for i, through in feeding.items():
            solution[k] += through @ solution[i]
    return solution.transpose(1, 0, 2, 3)
