"""From a graph to its spells: which kind of tabulation each state needs."""

from collections.abc import Sequence
from functools import cached_property

from fvsmp.model.classes import reachable
from fvsmp.model.graph import Graph, Rates
from fvsmp.solver.spells.kept import Group, tabulate_kept
from fvsmp.solver.spells.risks import Exits
from fvsmp.solver.spells.single import tabulate
from fvsmp.solver.spells.spell import Memoryless, Precision, Spell
from fvsmp.solver.spells.stepped import tabulate_stepped


class Reduction:
    """Makes the spells of a graph. With a `step`, they are those of the upwind scheme.

    It shares its work with the reduction of a `related` graph, wherever a state has the same clocks in both.
    """

    def __init__(self, graph: Graph, step: float | None = None, related: "Reduction | None" = None) -> None:
        self.graph, self.step, self._related = graph, step, related
        self._fresh: dict[tuple[Exits, float, float], Spell] = related._fresh if related else {}
        self.lattice = 1.0 if graph.discrete else step
        self._exits: dict[int, Exits] = {}
        self._groups: dict[int, Group] = {}
        self._joined: dict[int, list[int]] = {}
        for state, clocks in enumerate(() if isinstance(graph.clocks, Rates) else graph.clocks):
            for target in (target for clock in clocks if clock.keep_age for target in clock.targets):
                if target < len(graph.clocks):
                    self._joined.setdefault(state, []).append(target)
                    self._joined.setdefault(target, []).append(state)
        self.keeps_ages = bool(self._joined)

    def exits(self, state: int) -> Exits:
        if state not in self._exits:
            clocks, related = self.graph.clocks[state], self._related
            if related and related.graph.clocks[state] is clocks:
                self._exits[state] = related.exits(state)
            else:
                self._exits[state] = Exits(state, clocks, len(self.graph.clocks))
        return self._exits[state]

    def group(self, state: int) -> Group | None:
        """The states that are joined to `state` by kept ages, if any are."""
        if state in self._joined and state not in self._groups:
            members = sorted(reachable(self._joined, [state]))  # type: ignore[arg-type]
            self._groups.update(dict.fromkeys(members, Group([self.exits(member) for member in members])))
        return self._groups.get(state)

    def members(self, state: int) -> list[int]:
        group = self.group(state)
        return list(group.position) if group else [state]

    @cached_property
    def entered(self) -> set[int]:
        """The states that some jump enters at age 0."""
        clocks = (clock for own in self.graph.clocks for clock in own if not clock.keep_age)
        return {target for clock in clocks for target in clock.targets}

    def ageless(self, state: int) -> bool:
        """Whether the future in this state is the same at every age."""
        exits = self.exits(state)
        return not exits.clocks or (exits.rate is not None and not self.lattice)

    def spells(self, states: Sequence[int], anchor: float, precision: Precision) -> list[Spell]:
        """The spells that begin at the age `anchor` in `states`, which are one state or of one group."""
        exits = self.exits(states[0])
        if len(states) == 1 and self.ageless(states[0]):
            return [Memoryless(states[0], exits.outlets, exits.rate or 0.0, precision.floor)]
        group = self.group(states[0])
        if self.lattice:
            return tabulate_stepped(group or Group([exits]), states, anchor, precision, self.step)
        if group:
            return tabulate_kept(group, states, anchor, precision)
        if anchor > 0:
            return [tabulate(exits, anchor, precision)]
        key = exits, precision.relative, precision.floor
        if key not in self._fresh:
            self._fresh[key] = tabulate(exits, anchor, precision)
        return [self._fresh[key]]
