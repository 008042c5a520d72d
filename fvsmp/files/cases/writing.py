"""Writing case files."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from fvsmp.asked import Measure
from fvsmp.case import Case
from fvsmp.errors import InputError, located
from fvsmp.files.atomic import replacing
from fvsmp.files.cases.schema import Document
from fvsmp.files.cases.systems import system_tables
from fvsmp.files.formulas.age import AgeFormula
from fvsmp.files.formulas.scope import Scope
from fvsmp.files.text import check_size
from fvsmp.laws import Law
from fvsmp.laws.hazard import HazardFunction
from fvsmp.laws.parametric import Exponential
from fvsmp.model.matrix import MatrixModel
from fvsmp.model.model import Model
from fvsmp.model.plant.system import System
from fvsmp.model.transition import Transition
from fvsmp.settings import Settings

_WIDTH = 110


def save_case(case: Case, path: str | os.PathLike[str]) -> None:
    """Write `case` as a TOML file, with numbers in place of its parameters.

    A model that holds a Python function or a SciPy distribution has no such form, and is refused.

    >>> import fvsmp as fv
    >>> fuse = fv.Model([fv.Transition("up", "down", rate=0.5)], initial="up", down=["down"])
    >>> fv.save_case(fv.Case(fuse, [fv.Measure("mttf")]), "fuse.toml")
    >>> fv.load_case("fuse.toml").model == fuse
    True
    """
    data = case_text(case).encode()
    check_size(len(data))
    with replacing(path) as temporary:
        temporary.write_bytes(data)


def create(path: Path, text: str) -> None:
    """Write a file that does not exist yet."""
    if os.path.lexists(path):
        raise InputError(f"{path} exists already; choose another name, or remove it")
    with replacing(path) as temporary:
        temporary.write_bytes(text.encode())


def case_text(case: Case) -> str:
    defaults = asdict(Settings())
    solve = {key: value for key, value in asdict(case.settings).items() if value != defaults[key]}
    if case.snapshots is not None:
        solve["snapshots"] = case.snapshots
    written_out = case.parameters.keys() - case.model.rewards.keys()  # the text has their values, not them
    units = {name: unit for name, unit in case.units.items() if name not in written_out}
    labels = {"title": case.title, "time_unit": case.time_unit, "units": units}
    document: Document = {key: label for key, label in labels.items() if label}
    if isinstance(case.model, System):
        document |= system_tables(case.model, _model)
    else:
        document |= {"model": _model(case.model), "rewards": _rewards(case.model)}
    return document_text({**document, "solve": solve, "measures": [*map(_measure, case.measures)]})


def _rewards(model: Model) -> Document:
    return {
        name: {
            "states": reward.states,
            "transitions": [{"from": i, "to": j, "value": v} for (i, j), v in reward.transitions.items()],
        }
        for name, reward in model.rewards.items()
    }


def _model(model: Model) -> Document:
    if type(model) not in (Model, MatrixModel):
        raise InputError(f"{model!r} is made of Python functions, which a TOML file cannot hold")
    table: Document = {"initial": model.initial, "down": model.down}
    if model.initial_age != 0:
        table["initial_age"] = model.initial_age
    if model.clock_ages:
        table["clock_ages"] = model.clock_ages
    if model.time != "continuous":
        table["time"] = model.time
    used = dict.fromkeys(state for t in model.transitions for state in (t.source, *t.targets))
    if tuple(used) != model.states:
        table["states"] = model.states
    return {**table, "transitions": [*map(_transition, model.transitions)]}


def _transition(transition: Transition) -> Document:
    row: Document = {"from": transition.source, "to": transition.target}
    if isinstance(transition.law, HazardFunction):
        row["rate"] = transition.law.function
    elif type(transition.law) is Exponential:  # not fixed(inf), which discrete time takes too
        row["rate"] = transition.law.rate
    else:
        row["after"] = transition.law
    if transition.probability is not None:
        row["probability"] = transition.probability
    if transition.clock is not None:
        row["clock"] = transition.clock
    if transition.speed != 1:
        row["speed"] = transition.speed
    return {**row, "keep_age": True} if transition.keep_age else row


def _measure(measure: Measure) -> Document:
    row = {"name": measure.name, **{key: value for key, value in measure.args.items() if value is not None}}
    if measure.expected is not None:
        row.update(expected=measure.expected, within=measure.within)
    return row


def document_text(document: Document, notes: Mapping[str, Iterable[str]] | None = None) -> str:
    """A document as TOML. `notes` are comment lines, by the key or the table that they stand before.

    A key of another table than [model] is named with it, as in "[parameters] life".
    """

    def block(heading: str, table: Mapping[str, Any]) -> str:
        lines = [*comments(heading), heading] if heading else comments("")
        for key, value in table.items():
            lines += comments(key if heading == "[model]" else f"{heading} {key}")
            with located(key):
                lines.append(_assignment(key, value))
        return "\n".join(lines)

    def comments(key: str) -> list[str]:
        return [f"# {_escaped(note)}" for note in (notes or {}).get(key, ())]

    def with_inner(name: str, inner: str) -> list[str]:
        """A table, and then one of its own if that holds anything."""
        outer = dict(document[name])
        own = outer.pop(inner, {})
        return [block(f"[{name}]", outer), block(f"[{name}.{inner}]", own) if own else ""]

    top: Document = {
        key: document[key] for key in ("title", "time_unit", "units", "warnings") if key in document
    }
    blocks = [block("", top)]
    if "parameters" in document:
        blocks.append(block("[parameters]", document["parameters"]))
    blocks += [
        block(f"[components.{_key(name)}]", own) for name, own in document.get("components", {}).items()
    ]
    if document.get("crews"):
        blocks.append(block("[crews]", document["crews"]))
    blocks += with_inner("system", "gates") if "system" in document else with_inner("model", "labels")
    for name, reward in document.get("rewards", {}).items():
        blocks.append(block(f"[rewards.{_key(name)}]", {key: part for key, part in reward.items() if part}))
    if uncertain := {key: own for key, own in document.get("uncertainty", {}).items() if own}:
        blocks.append(block("[uncertainty]", uncertain))
    if document.get("solve"):
        blocks.append(block("[solve]", document["solve"]))
    blocks += [block("[[measures]]", measure) for measure in document.get("measures", [])]
    return "\n\n".join(filter(None, blocks)) + "\n"


def _assignment(key: str, value: Any) -> str:
    if not isinstance(value, (list, tuple)):
        return f"{_key(key)} = {_value(value)}"
    items = [_value(item) for item in value]
    tables = any(isinstance(item, Mapping) for item in value)
    if not tables and len(key) + sum(len(item) + 2 for item in items) < _WIDTH - 3:
        return f"{_key(key)} = [{', '.join(items)}]"
    lines: list[str] = []
    for item in items:
        if tables or not lines or len(lines[-1]) + len(item) > _WIDTH - 2:
            lines.append(" ")
        lines[-1] += f" {item},"
    return "\n".join([f"{_key(key)} = [", *lines, "]"])


def _key(key: object) -> str:
    return str(key) if re.fullmatch(r"[\w-]+", str(key), re.ASCII) else _value(str(key))


def _escaped(text: str) -> str:
    return text if text.isprintable() else "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in text)


def _value(value: Any) -> str:
    if isinstance(value, (np.ndarray, np.generic)):
        value = value.tolist()
    if isinstance(value, str):
        return '"' + _escaped(value.replace("\\", "\\\\").replace('"', '\\"')) + '"'
    if isinstance(value, (bool, int, float)):
        return repr(value).lower().removesuffix(".0")
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(key)} = {_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, Iterable):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, (Law, AgeFormula)) and _reads_back(value):
        return _value(repr(value))
    raise InputError(f"{value!r:.60} has no formula, so a TOML file cannot hold it")


def _reads_back(value: Law | AgeFormula) -> bool:
    try:
        Scope({}).value(repr(value))
    except InputError:
        return False
    return True
