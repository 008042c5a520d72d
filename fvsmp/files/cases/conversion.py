"""Another tool's model as the text of a case file."""

from pathlib import Path
from typing import NamedTuple

from fvsmp import units
from fvsmp.errors import InputError, located
from fvsmp.files.cases.assembly import Imports, assemble_case
from fvsmp.files.cases.labels import Labels
from fvsmp.files.cases.reading import TREE_SUFFIX
from fvsmp.files.cases.schema import Document
from fvsmp.files.cases.writing import document_text
from fvsmp.files.folder import Folder
from fvsmp.files.formulas.functions import CONSTANTS
from fvsmp.files.formulas.parameters import texts_in
from fvsmp.files.formulas.scope import Scope
from fvsmp.files.importers import ImportedModel, Options, read_source
from fvsmp.files.importers.open_psa import read_fault_tree
from fvsmp.files.notes import ReadingNote, advising_flags, notes_on, with_flags
from fvsmp.files.text import check_size
from fvsmp.syntax import names_in

_LETTERS = ("a", "d", "h", "s", "y")
"""With no unit of time given, 1/d is a formula in the parameter d."""


class Conversion(NamedTuple):
    """The text of a case, what its author has yet to fill in, and how the source was read."""

    text: str
    missing: list[str]
    notes: list[ReadingNote]


@advising_flags()
def converted(file: str, options: Options, placing: Document, folder: Path = Path()) -> Conversion:
    """The model in `file` as a case that is to lie in `folder`.

    `placing` holds any of `initial`, `down` and `up`.
    """
    if file.lower().endswith(TREE_SUFFIX):
        return _converted_tree(file, options, placing)
    options = options._replace(any_time=True, words=texts_in(placing))
    if not options.time_unit:
        options = options._replace(parameters=_LETTERS)
    chain = read_source(Folder(Path()), file, options)
    notes = {
        "": [f"Converted from {Path(file).name}."],
        "transitions": ['A law can replace any rate: after = "..."'],
    }
    missing, model = [], dict(placing)
    with located(file):
        labels = Labels(chain.states, chain.labels, chain.valuations)
        if "initial" in model:
            model["initial"] = labels.one(model["initial"])
        elif len(chain.labels.get("init", ())) == 1:
            model["initial"] = labels.start()
        else:
            model["initial"] = chain.labels["init"][0] if chain.labels.get("init") else chain.states[0]
            notes["initial"] = ["The source does not say where to start."]
            missing.append(f'"initial", which is "{model["initial"]}" for now')
        for key in {"down", "up"} & model.keys():
            selected = labels.select(model[key])
            if not set(model[key]) <= chain.labels.keys():
                model[key] = selected
    if not {"down", "up"} & model.keys():
        model["down"] = []
        notes["down"] = [f"List the states{' or labels' * bool(chain.labels)} in which the system is down."]
        missing.append('"down", which is empty for now')
    if chain.discrete:
        model["time"] = "discrete"
    notes["states"] = [f"{state}: {chain.variables} = {values}" for values, state in chain.valuations.items()]
    states = set(chain.states)
    model["labels"] = {name: members for name, members in chain.labels.items() if name not in states}
    model.update(states=chain.states, transitions=chain.transitions)
    document: Document = {"model": model, "rewards": chain.rewards}
    if options.time_unit:
        document["time_unit"] = options.time_unit
    if unknowns := _parameters(chain, options.time_unit):
        document["parameters"] = dict.fromkeys(unknowns, float("nan"))
        notes["[parameters]"] = ["Give each a value."]
        missing.append(f"the parameters {', '.join(unknowns)}")
    else:
        checked = {key: value for key, value in model.items() if key not in ("transitions", "labels")}
        scope = Scope({}, Folder(folder).column, options.time_unit)
        assemble_case({"model": {**checked, "source": file}}, scope, Imports({None: chain}))
    reading = [note._replace(text=with_flags(note.text)) for note in chain.notes(file)]
    return Conversion(_text(file, document, notes), missing, reading)


def _text(file: str, document: Document, notes: dict[str, list[str]]) -> str:
    text = document_text(document, notes)
    with located(f"{file} as a case file"):
        check_size(len(text.encode()))
    return text


def _converted_tree(file: str, options: Options, placing: Document) -> Conversion:
    time_unit = options.time_unit or "h"
    top, *other_tops = placing.get("down") or [None]
    with located(file):
        if other_tops or placing.keys() - {"down"} or options != Options(time_unit=options.time_unit):
            raise InputError("a fault tree takes only --time-unit, and --down with the name of its top gate")
        tree = read_fault_tree(Folder(Path()).read(file), top, time_unit)
    unknowns = [name for name, row in tree.components.items() if not row]
    checked = tree._replace(
        components={name: row or {"probability": 0} for name, row in tree.components.items()}
    )
    assemble_case({"system": {"source": file}}, Scope({}), Imports({}, checked))
    document = {
        "time_unit": time_unit,
        "components": {name: row or {"probability": float("nan")} for name, row in tree.components.items()},
        "system": {"down": tree.top, "gates": tree.gates},
    }
    advice = 'A law can replace any probability or rate: life = "...". Add repair, test or crew as needed.'
    text = _text(file, document, {"": [f"Converted from {Path(file).name}.", advice]})
    missing = [f"the probabilities of {', '.join(unknowns):.300}"] if unknowns else []
    return Conversion(text, missing, notes_on(file, tree.account, tree.remarks))


def _parameters(chain: ImportedModel, time_unit: str) -> list[str]:
    values = [row.get(key) for row in chain.transitions for key in ("rate", "after", "probability", "speed")]
    values += [row["to"] for row in chain.transitions if isinstance(row["to"], dict)]
    for reward in chain.rewards.values():
        values += [reward["states"], [jump["value"] for jump in reward["transitions"]]]
    names = dict.fromkeys(name for formula in dict.fromkeys(texts_in(values)) for name in names_in(formula))
    known = {*CONSTANTS, *units.formula_values(time_unit), "age"}
    return [name for name in names if name not in known]
