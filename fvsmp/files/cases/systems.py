"""From the tables [components], [crews] and [system] of a case file to a `System`, and back."""

import re
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Any

from fvsmp.errors import InputError, excerpt, in_full, located
from fvsmp.files.cases import schema
from fvsmp.files.cases.schema import Document, table
from fvsmp.files.formulas.age import AgeFormula
from fvsmp.files.formulas.scope import Scope
from fvsmp.laws.hazard import HazardFunction
from fvsmp.laws.parametric import Exponential
from fvsmp.model.model import Model, announce_building
from fvsmp.model.plant.component import Component
from fvsmp.model.plant.system import System
from fvsmp.syntax import NAME

if TYPE_CHECKING:
    from fvsmp.files.importers.open_psa import FaultTree

_WORD = re.compile(rf""""[^"]*"|'[^']*'|(?<![\w.]){NAME.pattern}(?!\w|\s*\()""")
"""Text in quotes, or a name that is not called."""

ModelReader = Callable[[str, Document], Model]
"""From a component's name and its keys of a [model] to that model."""


def assemble_system(
    document: Document,
    scope: Scope,
    parameters: Collection[str],
    tree: "FaultTree | None",
    model: ModelReader,
) -> System:
    """`tree` is what its `source` holds. The document's own components and gates replace those of that."""
    given = document["system"]
    with located("[components]"):
        own = table(document.get("components", {}))
    with located("[system]: gates"):
        gates = table(given.get("gates", {}))
    rows = {**(tree.components if tree else {}), **own}
    announce_building(len(rows), "components")
    components = {}
    for name, row in rows.items():
        is_imported = tree is not None and name not in own
        with located(f"{given['source']}: line {tree.lines[name]}" if tree and is_imported else _place(name)):
            if is_imported and not row:
                raise InputError(
                    f"the event {excerpt(name)} has no expression; give it one, or a table {_place(name)}"
                )
            components[name] = _component(name, row, scope, model)
    with located("[crews]"):
        crews = {name: _value(name, size, scope) for name, size in table(document.get("crews", {})).items()}

    with located("[system]"):
        numbers = {name: scope[name] for name in parameters if name not in components and name not in gates}
        formulas = {
            key: _with_numbers(given[key], numbers) for key in ("up", "down", "output") if key in given
        }
        gates = {name: _with_numbers(formula, numbers) for name, formula in gates.items()}
        if tree:
            formulas["down"] = tree.top
            gates = {name: formula for name, formula in tree.gates.items() if name not in components} | gates
        cost = _value("downtime_cost", given["downtime_cost"], scope) if "downtime_cost" in given else None
        return System(components, gates=gates, crews=crews, downtime_cost=cost, **formulas)


def _place(name: str) -> str:
    return f"[components.{name if NAME.fullmatch(name) else excerpt(name)}]"


def _value(key: str, given: Any, scope: Scope) -> Any:
    with located(key):
        return scope.rate(given) if key == "rate" else scope.value(given)


def _component(name: str, row: Any, scope: Scope, model: ModelReader) -> Component:
    table(row, (*schema.COMPONENT, *schema.MODEL))
    keys = {
        key: row[key] if key == "crew" else _value(key, row[key], scope)
        for key in row
        if key in schema.COMPONENT
    }
    if isinstance(keys.get("life"), AgeFormula):
        raise InputError('life takes a law; give a hazard in age as "rate"')
    if of_model := {key: value for key, value in row.items() if key not in keys}:
        if not of_model.keys() & {"transitions", "source"}:
            raise InputError(f'"{next(iter(of_model))}" belongs to a state model, which needs "transitions"')
        keys["model"] = model(name, of_model)
    return Component(**keys)


def _with_numbers(formula: Any, numbers: dict[str, Any]) -> Any:
    """With the values in place of the parameters, as in at_least(needed, pump)."""

    def replaced(word: re.Match[str]) -> str:
        value = numbers.get(word[0])
        return in_full(value) if isinstance(value, float) else word[0]

    return _WORD.sub(replaced, formula) if isinstance(formula, str) and numbers else formula


def system_tables(system: System, model: Callable[[Model], Document]) -> Document:
    """`model` gives the keys of a state model."""
    own = {"up" if system.is_block_diagram else "down": system.formula, "gates": dict(system.gates)}
    own |= {key: value for key in ("output", "downtime_cost") if (value := getattr(system, key)) is not None}
    components = {name: _table_of(component, model) for name, component in system.components.items()}
    return {"components": components, "crews": dict(system.crews), "system": own}


def _table_of(component: Component, model: Callable[[Model], Document]) -> Document:
    row = component.given
    if component.model:
        return model(row.pop("model")) | row
    if isinstance(component.life, HazardFunction):
        return {"rate": row.pop("life").function} | row
    return {"rate": row.pop("life").rate} | row if type(component.life) is Exponential else row
