"""What was modelled: the diagram of a model or a system, its laws as they were written, and its rules."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from fvsmp.description import CLOCK_HEADER, JUMP_HEADER, Description, Fact
from fvsmp.laws import Law
from fvsmp.laws.hazard import HazardFunction
from fvsmp.markup import MOST_ROWS
from fvsmp.model.model import TRANSITION_HEADER, Model
from fvsmp.model.plant.system import System
from fvsmp.model.slips import likely_slips
from fvsmp.model.transition import Reward
from fvsmp.plots.diagram import plot_diagram
from fvsmp.plots.report import words
from fvsmp.plots.report.pictures import Picture, picture
from fvsmp.plots.report.tables import PageTable
from fvsmp.plots.report.words import TimeWords

_MOST_TABLES = 12


class Modelled(NamedTuple):
    """`tables` are by their headings."""

    facts: Sequence[Fact]
    doubts: Sequence[str]
    diagram: Picture
    key: str
    tables: Mapping[str, PageTable]

    def facts_about(self, topic: str) -> list[tuple[str, str]]:
        return [(fact.heading, fact.text) for fact in self.facts if fact.about == topic]


def modelled(subject: Model | System, time_unit: str, units: Mapping[str, str]) -> Modelled:
    if isinstance(subject, System):
        return _of_system(subject, time_unit)
    return _of_model(subject, time_unit, units)


def _mean(law: object, time: TimeWords) -> str:
    """A formula need not make sense at the ages that the process never reaches."""
    return time.own(law.mean) if isinstance(law, Law) and not isinstance(law, HazardFunction) else ""


def _with_mean(text: str, law: Law | None, time: TimeWords) -> str:
    return f"{text}\nmean {mean}" if (mean := _mean(law, time)) else text


def _of_system(system: System, time_unit: str) -> Modelled:
    from fvsmp.plant_description import PlantDescription

    description, time = PlantDescription(system, time_unit), TimeWords(time_unit)
    rows = (
        [name, count, _with_mean(life, own.life, time), _with_mean(repair, own.repair, time), rules]
        for own, (name, count, life, repair, rules) in zip(
            system.components.values(), description.component_rows(MOST_ROWS), strict=False
        )
    )
    header = ("component", "units", "life", "repair", "rules and costs")
    tables = {
        "Components": PageTable.of(header, rows, len(system.components)),
        "Gates": PageTable.of(
            ("gate", "formula"),
            ([name, f"{own:.300}"] for name, own in system.gates.items()),
            len(system.gates),
        ),
    }
    for name, own in system.components.items():
        if own.model and len(tables) < _MOST_TABLES:
            tables[f"Transitions of {name}"] = _transitions(own.model, time)
    if system.is_block_diagram:
        kind = "Block diagram"
        key = "The system works while a path of working units leads from left to right."
    else:
        kind = "Fault tree"
        key = "The system is down while the top event holds. A name means that the unit has failed."
    key += " A name that stands in several places is the same unit."
    key += " A dashed box stands for more than there is room for."
    diagram = picture(partial(plot_diagram, system, resize=True), kind)
    return Modelled(description.summary(), likely_slips(system), diagram, key, tables)


def _transitions(model: Model, time: TimeWords) -> PageTable:
    *first, remarks = TRANSITION_HEADER
    rows = (
        [*cells, _mean(own.law, time), last]
        for own, (*cells, last) in zip(model.transitions, model._transition_rows(), strict=True)
    )
    return PageTable.of((*first, "mean", remarks), rows, len(model.transitions))


def _of_model(model: Model, time_unit: str, units: Mapping[str, str]) -> Modelled:
    description, time = Description(model), TimeWords(time_unit)
    diagram = picture(partial(plot_diagram, model, resize=True), "State diagram")
    key = (
        "Up states are blue, down states are orange with square corners, and a start is bold. An arrow "
        "shows its law, or its number in the table of transitions. It is dashed if it keeps the age."
    ) + " A named clock stands in brackets, with its speed if that is not 1." * bool(model.clocks)
    states = (
        [name, works, mean if mean == "varies" else time.own(float(mean)), remarks]
        for name, works, _, mean, remarks in description.state_rows(MOST_ROWS)
    )
    tables = {
        "Transitions": _transitions(model, time),
        "States": PageTable.of(("state", "works", "mean stay", "remarks"), states, len(model.states)),
        "Named clocks": PageTable.of(CLOCK_HEADER, description.clock_rows(MOST_ROWS), len(model.clocks)),
        "What becomes of the clocks at each jump": PageTable.of(
            JUMP_HEADER, description.jump_rows(MOST_ROWS), len(description.changes)
        ),
    }
    for name, reward in model.rewards.items():
        rows = _amounts(reward, time, units.get(name, ""))
        tables[f"How the {name} adds up"] = PageTable.of(
            ("for", "amount"), rows, len(reward.states) + len(reward.transitions)
        )
    doubts = [*description.warnings(), *description.hints()]
    return Modelled(description.summary(), doubts, diagram, "" if diagram.has_axes else key, tables)


def _amounts(reward: Reward, time: TimeWords, unit: str) -> Iterator[list[str]]:
    for state, rate in reward.states.items():
        yield [f"time in {state}", " ".join(f"{words.amount(rate, 7)} {unit} per {time.one}".split())]
    for jump, value in reward.transitions.items():
        yield [f"each jump {' → '.join(jump)}", f"{words.amount(value, 7)} {unit}".rstrip()]
