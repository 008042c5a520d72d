"""From the document of a case file to the model and the case."""

from collections.abc import Mapping
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any, NamedTuple

from fvsmp.asked import Measure
from fvsmp.case import Case
from fvsmp.errors import InputError, located, number
from fvsmp.files.cases import schema
from fvsmp.files.cases.labels import Labels
from fvsmp.files.cases.schema import Document, listed, table, words
from fvsmp.files.cases.systems import assemble_system
from fvsmp.files.formulas.age import AgeFormula
from fvsmp.files.formulas.scope import Scope
from fvsmp.laws import Law
from fvsmp.model.model import Model, announce_building
from fvsmp.model.plant.system import System
from fvsmp.model.transition import Reward, Transition, state_name

if TYPE_CHECKING:
    from fvsmp.files.importers.chain import ImportedModel
    from fvsmp.files.importers.open_psa import FaultTree


class Imports(NamedTuple):
    """What the sources of a case hold. `chains` are by their component, and that of a [model] under None."""

    chains: Mapping[str | None, "ImportedModel"]
    tree: "FaultTree | None" = None


def assemble_case(document: Document, scope: Scope, imports: Imports, **about: Any) -> Case:
    """The case. `about` are further keywords of `Case`."""
    model: Model | System
    if "system" in document:
        model, labels = _system(document, scope, imports), Labels(System.states, {}, {})
    else:
        model, labels = _model(document, scope, imports.chains.get(None))
    measures = listed("measures", document.get("measures", []), "[[measures]] with two brackets")
    if chain := imports.chains.get(None):
        _refuse_unclear_rewards(measures, model, chain)
    options = {}
    with located("[solve]"):
        for key, given in table(document.get("solve", {}), schema.SOLVE).items():
            with located(key):
                is_word = key == "scheme" or (key == "snapshots" and given == "all")
                options[key] = given if is_word else scope.value(given)
    return Case(
        model,
        [_measure(count, given, scope, labels) for count, given in enumerate(measures, 1)],
        title=words(document, "title", ""),
        time_unit=schema.time_unit(document),
        units=document.get("units"),
        **about,
        **options,
    )


def _refuse_unclear_rewards(measures: list[Any], model: Model | System, chain: "ImportedModel") -> None:
    asked = [given.get("reward") for given in measures if isinstance(given, dict)]
    for name, cause in chain.unclear_rewards.items():
        if name in asked and name not in model.rewards:
            raise InputError(cause)


def _system(document: Document, scope: Scope, imports: Imports) -> System:
    def model(name: str, given: Document) -> Model:
        schema.check_model(given)
        return _model({"model": given}, scope, imports.chains.get(name), is_part=True)[0]

    return assemble_system(document, scope, document.get("parameters", ()), imports.tree, model)


def _model(
    document: Document, scope: Scope, chain: "ImportedModel | None", is_part: bool = False
) -> tuple[Model, Labels]:
    given = document["model"]
    if chain is None:
        rows = listed("transitions", given["transitions"], '[{ from = "a", to = "b", rate = 1 }]')
        announce_building(len(rows), "transitions")
        transitions = [_transition(row, scope, "transition", count) for count, row in enumerate(rows, 1)]
    else:
        announce_building(len(chain.transitions), "transitions")
        place = f"{given['source']}: line"
        pairs = zip(chain.transitions, chain.lines, strict=True)
        transitions = [_transition(row, scope, place, line, imported=True) for row, line in pairs]
    with located("[rewards]"):
        tables = {**(chain.rewards if chain else {}), **table(document.get("rewards", {}))}
    rewards = {name: _reward(name, own, scope) for name, own in tables.items()}
    with nullcontext() if is_part else located("[model]"):
        states = [*map(state_name, listed("states", given.get("states", []), '["working", "repair"]'))]
        states += chain.states if chain else [s for t in transitions for s in (t.source, *t.targets)]
        if not states:
            raise InputError("a model needs at least one transition")
        labels = Labels(states, chain.labels if chain else {}, chain.valuations if chain else {})
        if isinstance(given.get("labels"), dict):
            for label, names in given["labels"].items():
                with located(f'label "{label}"'):
                    labels.define(label, names)
        keys = ("initial", "initial_age", "clock_ages", "down", "up")
        placing = {key: _argument(key, given[key], scope, labels) for key in keys if key in given}
        if "initial" not in placing:
            placing["initial"] = labels.start()
        time = words(given, "time", "continuous")
        return Model(transitions, time=time, rewards=rewards, states=states, **placing), labels


def _transition(row: Any, scope: Scope, place: str, count: int, imported: bool = False) -> Transition:
    try:
        table(row, schema.TRANSITION, ("from", "to"))
        target = row["to"]
        if isinstance(target, dict):
            target = {state: scope.value(share) for state, share in target.items()}
        readers = {"after": scope.value, "rate": scope.rate, "probability": scope.value, "speed": scope.value}
        timing = {key: read(row[key]) for key, read in readers.items() if key in row}
        if isinstance(timing.get("rate"), Law):
            if not imported:
                raise InputError('"rate" takes a number or a formula in age; give a law as "after"')
            timing["after"] = timing.pop("rate")
        if isinstance(timing.get("after"), (int, float, AgeFormula)):
            raise InputError(
                f'"after" takes a law, got {timing["after"]!r:.60}; write a delay as "fixed(...)", '
                'an exponential law as "exponential(mean=...)", or a hazard as "rate"'
            )
    except InputError as problem:
        raise InputError(f"{place} {count}{_arrow(row)}: {problem}") from None
    try:
        return Transition(
            row["from"], target, keep_age=row.get("keep_age", False), clock=row.get("clock"), **timing
        )
    except InputError as problem:
        raise InputError(f"{place} {count} {problem}") from None


def _arrow(row: Any) -> str:
    if not isinstance(row, dict) or "from" not in row or "to" not in row:
        return ""
    target = ", ".join(row["to"]) if isinstance(row["to"], dict) else row["to"]
    return f" ({row['from']!s:.60} -> {target!s:.60})"


def _reward(name: str, given: Any, scope: Scope) -> Reward:
    with located(f"[rewards.{name}]"):
        table(given, schema.REWARD)
        with located("states"):
            rates = {state: scope.value(rate) for state, rate in table(given.get("states", {})).items()}
        sums: dict[tuple[str, str], float] = {}
        rows = listed("transitions", given.get("transitions", []), '[{ from = "a", to = "b", value = 1 }]')
        for count, row in enumerate(rows, 1):
            with located(f"transition {count}{_arrow(row)}"):
                table(row, schema.JUMP_REWARD, schema.JUMP_REWARD)
                pair = state_name(row["from"]), state_name(row["to"])
                if pair in sums:
                    raise InputError("this jump has a value already; give their sum once")
                sums[pair] = number("value", scope.value(row["value"]))
        return Reward(rates, sums)


def _measure(count: int, given: Any, scope: Scope, labels: Labels) -> Measure:
    with located(f"measure {count}"):
        name = words(table(given, required=["name"]), "name")
    with located(f"measure {count} ({name})"):
        args = {key: _argument(key, value, scope, labels) for key, value in given.items() if key != "name"}
        return Measure(name, **args)


def _argument(key: str, given: Any, scope: Scope, labels: Labels) -> Any:
    """The value of a key of the model or of a measure: names stay, and all else may be a formula."""
    try:
        if key in ("down", "up"):
            return labels.select(given)
        if key in ("initial", "initial_age", "clock_ages") and isinstance(given, Mapping):
            return {state: scope.value(value) for state, value in given.items()}
        if key in ("initial", "state"):
            return labels.one(state_name(given))
        if key in ("reward", "component", "kind"):
            return state_name(given)
        return given if key == "until_failure" else scope.value(given)
    except InputError as problem:
        raise InputError(f"{key}: {problem}") from None
