"""What can be said of a system without solving it."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

from fvsmp.description import Description, Fact, listed
from fvsmp.errors import OutOfReach, counted, excerpt, located
from fvsmp.model.plant.component import Component
from fvsmp.model.plant.system import System
from fvsmp.model.transition import law_text
from fvsmp.settings import Settings
from fvsmp.systems.analysis import SystemAnalysis
from fvsmp.units import unit_named

COMPONENT_HEADER = ("component", "units", "life", "repair", "")
_MOST_LETTERS = 300


class PlantDescription:
    def __init__(self, system: System, time_unit: str = "") -> None:
        self.system, self._time_unit = system, time_unit

    def validate(self) -> None:
        """Evaluate every formula of the age, and build the diagram. Either may raise `InputError`."""
        for name, part in self.system.parts.items():
            with located(f"component {excerpt(name)}"):
                Description(part).validate()
        _ = self.nodes

    @cached_property
    def nodes(self) -> int | None:
        """Those of its decision diagram. It has none if a group is past the solver's reach."""
        with suppress(OutOfReach):
            return SystemAnalysis(self.system, Settings()).diagram_size()
        return None

    def summary(self) -> list[Fact]:
        system = self.system
        kind, sense = ("block diagram", "Up") if system.is_block_diagram else ("fault tree", "Down")
        per = unit_named(self._time_unit) or "unit time"
        downtime = f"costs {system.downtime_cost:,.10g} per {per}" if system.downtime_cost else ""
        facts = [
            Fact("System", f"a {kind} of {counted(system.unit_count, 'unit')}"),
            Fact(f"{sense} if", _cut(system.formula)),
            Fact("Gates", listed(list(system.gates)), "table"),
            Fact("Output", _cut(system.output or "")),
            Fact("Crews", _cut(", ".join(f"{name} ({size})" for name, size in system.crews.items()))),
            *(Fact("Coupled", self._group(group), "method") for group in system.groups),
            Fact("Diagram", "" if self.nodes is None else counted(self.nodes, "node"), "method"),
            Fact("Downtime", downtime),
        ]
        return [fact for fact in facts if fact.text]

    def _group(self, group: tuple[str, ...]) -> str:
        name = " + ".join(group)
        if name not in self.system.joints:
            return f"{name}: too many states or ages for the solver, so the system is simulated"
        model = self.system.joints[name].model
        return f"{name}: {counted(len(model.states), 'state')}, {counted(len(model.clocks), 'named clock')}"

    def component_rows(self, most: int) -> Iterator[list[str]]:
        """The first components, under `COMPONENT_HEADER`."""
        for name, own in list(self.system.components.items())[:most]:
            life, repair = _life_text(own), _repair_text(own)
            yield [name, str(own.count), _cut(life), _cut(repair), "; ".join(_remarks(own, self._time_unit))]


def _life_text(own: Component) -> str:
    if own.model:
        return f"a model of {counted(len(own.model.states), 'state')}"
    if own.probability is not None:
        return f"failed with probability {own.probability:g}"
    return law_text(own.life)


def _repair_text(own: Component) -> str:
    if own.repair:
        return law_text(own.repair)
    if own.test:
        return "at once"
    return "" if own.model else "never"


def _remarks(own: Component, time_unit: str) -> Iterator[str]:
    def time(value: float) -> str:
        return f"{value:g} {time_unit}".rstrip()

    if own.age:
        yield f"starts at age {time(own.age)}"
    if own.crew:
        yield f"crew {own.crew}"
    if schedule := own.schedule:
        staggered = f" from {time(schedule.first)}" if schedule.first != schedule.interval else ""
        yield f"tested every {time(schedule.interval)}{staggered}"
    if own.service_age:
        lasting = f" for {_cut(law_text(own.service))}" if own.service else ""
        yield f"serviced at age {time(own.service_age)}{lasting}"
    if own.has_spares:
        yield f"{own.active} active, " + (f"spares age at {own.dormant:g}" if own.dormant else "cold spares")
    if own.has_spares and own.fails_to_start:
        yield f"fails to start with {own.fails_to_start:g}"
    for key in ("capacity", "repair_cost", "service_cost", "test_cost"):
        if getattr(own, key) is not None:
            yield f"{key.replace('_', ' ')} {getattr(own, key):g}"


def _cut(text: str) -> str:
    return text if len(text) <= _MOST_LETTERS else f"{text[:_MOST_LETTERS]} ..."
