"""A system as the flat arrays that the kernel reads."""

import math
from collections.abc import Sequence

import numpy as np

from fvsmp.laws import Law, fixed, mixture
from fvsmp.laws.composite import Residual
from fvsmp.limits import LONGEST_TIME
from fvsmp.model.graph import Clock, Graph, fresh
from fvsmp.model.plant import structure as terms
from fvsmp.model.plant.component import Component
from fvsmp.model.plant.structure import Structure
from fvsmp.model.plant.system import System
from fvsmp.piecewise import Indices
from fvsmp.simulation import plant_layout as at
from fvsmp.simulation.plant_layout import Formula, Gates, Plant, Room
from fvsmp.simulation.process import Process

_TERMS = {
    terms.WORKING: at.WORKING_UNITS,
    terms.NUMBER: at.CONSTANT,
    terms.VOTE: at.AT_LEAST,
    terms.SUM: at.TOTAL,
    terms.PRODUCT: at.TIMES,
    terms.LEAST: at.SMALLEST,
    terms.MOST: at.LARGEST,
}


class Kinds:
    """The `records` of the components, and a `process` with one state for each of their laws.

    With `at_last`, units that will fail for good do so at once, as the long run has it.
    """

    def __init__(self, system: System, at_last: bool) -> None:
        self._laws: dict[Law, int] = {}
        self._names: list[str] = []
        self._crews = {name: number for number, name in enumerate(system.crews)}
        self.crews = np.array([*system.crews.values(), system.unit_count], np.int64)
        """The last repairs all that have none, and is never short."""
        self.records = np.zeros(len(system.components), at.KIND)
        for record, (name, component) in zip(self.records, system.components.items(), strict=True):
            self._describe(record, name, component, system.units[name].start)
            if at_last and is_doomed(component):
                self._doom(record, name, component)
        self._law(fixed(1), "")  # so that there is at least one
        size = len(self._laws)
        clocks = [[Clock(law, (state,), (1.0,))] for law, state in self._laws.items()]
        graph = Graph(self._names, np.arange(size), np.zeros(size, bool), clocks, (fresh(0),))
        self.process = Process(graph)

    def _law(self, law: Law | None, name: str) -> int:
        if law is not None and law not in self._laws:
            self._laws[law] = len(self._names)
            self._names.append(name)
        return at.NONE if law is None else self._laws[law]

    def _describe(self, record: np.void, name: str, own: Component, first: int) -> None:
        first_life = Residual(own.life, own.age) if own.life and own.age else own.life
        laws = {"first_life": first_life, "life": own.life, "repair": own.repair, "service": own.service}
        for key, law in laws.items():
            record[key] = self._law(law, f"{name} {key.replace('_', ' ')}")
        record["first"], record["count"], record["active"] = first, own.count, own.active or own.count
        record["crew"] = self._crews.get(own.crew or "", len(self._crews))
        record["service_age"] = own.service_age or math.inf
        record["probability"] = at.NONE if own.probability is None else own.probability
        record["first_test"], record["test"] = own.schedule.after_start if own.schedule else (0, 0)
        for key in ("age", "dormant", "fails_to_start", "repair_cost", "service_cost"):
            record[key] = getattr(own, key) or 0.0

    def _doom(self, record: np.void, name: str, own: Component) -> None:
        assert own.life is not None
        never = 0.0 if own.service_age else float(Residual(own.life, own.age).survival(LONGEST_TIME))
        life = mixture([fixed(0), fixed(math.inf)], [1 - never, never])
        record["first_life"], record["service_age"] = self._law(life, f"{name} life"), math.inf


def is_doomed(component: Component) -> bool:
    """Whether its units may fail, and are then never repaired."""
    if component.life is None or component.repair is not None or component.test is not None:
        return False
    return component.life.cdf(component.service_age or LONGEST_TIME) > 0


def plant_of(
    system: System, kinds: Kinds, amount: int, output: Structure | None, forced: int | None
) -> Plant:
    """With a `forced` unit, the codes also tell whether the system would be down with that down, and up."""
    kind_of = np.repeat(np.arange(len(kinds.records)), kinds.records["count"])
    return Plant(kinds.records, kind_of, kinds.crews, _gates(system, forced), _formula(output), amount)


def room_for(plant: Plant) -> Room:
    units, gates = len(plant.kind_of), len(plant.gates.needed)
    return Room(
        soonest=np.zeros(2 << max(units - 1, 1).bit_length(), np.int64),
        signals=np.zeros(units + gates, bool),
        votes=np.zeros(gates, np.int64),
        changed=np.zeros(2 * len(plant.gates.parents) + 1, np.int64),
        idle=np.zeros(len(plant.crews), np.int64),
        queued=np.zeros(len(plant.crews), np.int64),
        terms=np.zeros(len(plant.formula.kinds)),
    )


def _gates(system: System, forced: int | None) -> Gates:
    structure, units = system.structure, system.unit_count
    needed: list[int] = []
    inverted: list[bool] = []
    parents: list[list[int]] = [[] for _ in range(units)]

    def gate(inputs: Sequence[int], least: int, is_inverted: bool = False) -> int:
        for signal in inputs:
            parents[signal].append(len(needed))
        needed.append(least)
        inverted.append(is_inverted)
        parents.append([])
        return len(parents) - 1

    def top(stand_in: int | None) -> int:
        signals: dict[int, Sequence[int]] = {}
        for position in structure.below():
            term = structure.terms[position]
            inputs = [signal for own in term.inputs for signal in signals[own]]
            if term.kind == terms.FAILED:
                stand_ins = {} if stand_in is None else {forced: stand_in}
                signals[position] = [stand_ins.get(own, own) for own in term.units]
            elif term.kind == terms.NOT:
                signals[position] = [gate(inputs, 1, is_inverted=True)]
            else:
                signals[position] = [gate(inputs, int(term.number))]
        return signals[structure.top][0]

    watched = [top(None)] if forced is None else [top(None), top(gate([], 0)), top(gate([], 1))]
    return Gates(
        np.array(needed, np.int64), np.array(inverted), *_flattened(parents), np.array(watched, np.int64)
    )


def _formula(output: Structure | None) -> Formula:
    listed = output.terms[: output.top + 1] if output else ()
    kinds = np.array([_TERMS[term.kind] for term in listed], np.int64)
    numbers = np.array([term.number for term in listed], float)
    return Formula(kinds, numbers, *_flattened([term.units or term.inputs for term in listed]))


def _flattened(lists: Sequence[Sequence[int]]) -> tuple[Indices, Indices]:
    """Where each list starts, and all of them end to end."""
    starts = np.cumsum([0, *map(len, lists)], dtype=np.int64)
    return starts, np.array([item for own in lists for item in own], np.int64)
