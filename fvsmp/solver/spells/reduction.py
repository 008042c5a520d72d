"""From a graph to its spells: which kind of tabulation each state needs."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

from fvsmp.model.classes import reachable
from fvsmp.model.graph import Graph, Rates
from fvsmp.piecewise import MOST_PANELS
from fvsmp.solver.spells.group import Group
from fvsmp.solver.spells.kept import tabulate_kept
from fvsmp.solver.spells.precision import Precision
from fvsmp.solver.spells.risks import Risks
from fvsmp.solver.spells.single import tabulate
from fvsmp.solver.spells.spell import Memoryless, Spell
from fvsmp.solver.spells.stepped import tabulate_stepped


class Reduction:
    """Makes the spells of a graph. With a `step`, they are those of the upwind scheme.

    It shares its work with the reduction of a `related` graph, wherever a state has the same clocks in both.
    """

    def __init__(self, graph: Graph, step: float | None = None, related: "Reduction | None" = None) -> None:
        self.graph = graph
        self.lattice = 1.0 if graph.discrete else step
        """The step between the ages at which anything happens, if there is one."""
        self._step = step
        self._related = related
        self._from_age_zero: dict[tuple[Risks, float, float], Spell] = (
            related._from_age_zero if related else {}
        )
        self._risks: dict[int, Risks] = {}
        self._groups: dict[int, Group] = {}
        self._neighbours = _joined_by_kept_ages(graph)
        self.keeps_ages = bool(self._neighbours)

    def risks(self, state: int) -> Risks:
        if state not in self._risks:
            clocks, related = self.graph.clocks[state], self._related
            if related and related.graph.clocks[state] is clocks:
                self._risks[state] = related.risks(state)
            else:
                self._risks[state] = Risks(state, clocks, len(self.graph.clocks))
        return self._risks[state]

    def group(self, state: int) -> Group | None:
        """The states that are joined to `state` by kept ages, if any are."""
        if state in self._neighbours and state not in self._groups:
            members = sorted(reachable(self._neighbours, [state]))
            group = Group([self.risks(member) for member in members])
            self._groups.update(dict.fromkeys(members, group))
        return self._groups.get(state)

    def members(self, state: int) -> list[int]:
        """The states of its group, or itself."""
        group = self.group(state)
        return list(group.position) if group else [state]

    @cached_property
    def restarting(self) -> set[int]:
        """The states that some jump enters at age 0."""
        clocks = (clock for own in self.graph.clocks for clock in own if not clock.keep_age)
        return {target for clock in clocks for target in clock.targets}

    def ageless(self, state: int) -> bool:
        """Whether the future in this state is the same at every age."""
        risks = self.risks(state)
        return not risks.clocks or (risks.rate is not None and not self.lattice)

    def spells(self, states: Sequence[int], entry_age: float, precision: Precision) -> list[Spell]:
        """The spells that begin at this age in `states`, which are one state or of one group."""
        state = states[0]
        risks = self.risks(state)
        if len(states) == 1 and self.ageless(state):
            return [Memoryless((state,), risks.outlets, risks.rate or 0.0, precision.floor)]
        group = self.group(state)
        if self.lattice:
            return tabulate_stepped(group or Group([risks]), states, entry_age, precision, self._step)
        if group:
            return tabulate_kept(group, states, entry_age, precision)
        if entry_age > 0 or (
            precision.panels > MOST_PANELS and self._usual_spell(risks, precision).wants_panels
        ):
            return [tabulate(risks, entry_age, precision)]
        return [self._usual_spell(risks, precision)]

    def _usual_spell(self, risks: Risks, precision: Precision) -> Spell:
        """That from the age 0, for all time and with the usual panels."""
        key = risks, precision.relative, precision.floor
        if key not in self._from_age_zero:
            self._from_age_zero[key] = tabulate(risks, 0.0, Precision(precision.relative, precision.floor))
        return self._from_age_zero[key]


def _joined_by_kept_ages(graph: Graph) -> dict[int, list[int]]:
    """For each state that has any, those that it hands its age to or takes it from."""
    if isinstance(graph.clocks, Rates):
        return {}
    neighbours = defaultdict(list)
    for state, clocks in enumerate(graph.clocks):
        for clock in clocks:
            for target in clock.targets if clock.keep_age else ():
                if target < len(graph.clocks):
                    neighbours[state].append(target)
                    neighbours[target].append(state)
    return dict(neighbours)
