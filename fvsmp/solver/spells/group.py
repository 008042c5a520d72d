"""States that hand the age on to each other, so that one spell runs through several of them."""

import math
from collections.abc import Sequence

import numpy as np

from fvsmp.model.classes import components, reachable
from fvsmp.piecewise import Mask, Table
from fvsmp.solver.spells.listing import Listing
from fvsmp.solver.spells.risks import Risks
from fvsmp.solver.spells.spell import Spell, Tabulated, median, with_survival
from fvsmp.solver.spells.tails import Tail


class Group:
    """Members are numbered by their position, and outlets through the whole group.

    A table of the group has a row for every outlet, and then one for every member.
    """

    def __init__(self, members: Sequence[Risks]) -> None:
        self.members = members
        self.position = {risks.state: k for k, risks in enumerate(members)}
        self.outlets = [outlet for risks in members for outlet in risks.outlets]
        self.source = np.array([self.position[outlet.source] for outlet in self.outlets], dtype=int)
        """The member that each outlet leaves."""
        self.landing = np.zeros((len(members), len(self.outlets)))
        """[member, outlet]: the share of the outlet's flow that enters the member with its age."""
        for k, outlet in enumerate(self.outlets):
            if outlet.keep_age:
                targets = [self.position[target] for target in outlet.targets]
                np.add.at(self.landing[:, k], targets, outlet.shares)
        self.can_leave = np.array([bool(risks.clocks) for risks in members])
        self.successors = [
            np.flatnonzero(self.landing[:, self.source == k].any(axis=1)).tolist()
            for k in range(len(members))
        ]
        self.on_loop = np.zeros(len(members), bool)
        """The members that can be entered again with the same age."""
        for loop in components(self.successors):
            self.on_loop[loop] = len(loop) > 1 or loop[0] in self.successors[loop[0]]

    def close(self, table: Table, negligible: Mask) -> None:
        """Let the `negligible` members and all exits vanish from the last panel, which lasts for ever."""
        keeps_age = np.array([outlet.keep_age for outlet in self.outlets], dtype=bool)
        vanishing = np.append(negligible[self.source] | ~keeps_age, negligible)
        table.coef[:, -1, 1:] = 0
        table.coef[vanishing, -1] = 0

    def spell(
        self,
        entry: int,
        table: Table,
        remainder: float,
        *,
        longest_typical: float = math.inf,
        breaks: tuple[float, ...] = (),
        lost: float = 0.0,
        displaced: float = 0.0,
        unfollowed: float = 0.0,
        tail: Tail | None = None,
        listing: Listing | None = None,
    ) -> Spell:
        """The spell that begins in the member `entry`, from its table. The `remainder` stays for ever."""
        visited = sorted(reachable(self.successors, [entry]))
        used = np.flatnonzero(np.isin(self.source, visited)).tolist()
        used.sort(key=lambda k: self.outlets[k].keep_age)
        outlets = [self.outlets[k] for k in used]
        exits = sum(not outlet.keep_age for outlet in outlets)
        table = table.rows(np.array([*used, *(len(self.outlets) + k for k in visited)]))
        table = with_survival(table, exits, remainder)

        # The fullest state takes up the last digits by which the occupancies differ from S.
        occupancies = table.coef[1 + len(outlets) :]
        if listing:  # a panel of a block holds a weighted value, which the exits do not give
            table.coef[0, listing.singles :] = occupancies[:, listing.singles :].sum(axis=0)
        fullest = occupancies[:, :, 0].argmax(axis=0)
        occupancies[fullest, np.arange(len(fullest))] += table.coef[0] - occupancies.sum(axis=0)
        return Tabulated(
            table,
            tuple(self.members[k].state for k in visited),
            outlets,
            typical=min(median(table), longest_typical),
            breaks=breaks,
            lost=lost,
            displaced=displaced,
            unfollowed=unfollowed,
            tail=tail,
            listing=listing,
        )
