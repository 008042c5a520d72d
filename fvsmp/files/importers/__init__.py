"""Models from spreadsheets and from other tools. A file's content decides its format, then its suffix."""

import os
import re

from fvsmp.errors import InputError, located, unknown
from fvsmp.files.folder import Folder
from fvsmp.files.importers import prism, storm
from fvsmp.files.importers.chain import CHOICES, ImportedModel, Options
from fvsmp.files.importers.explicit import Line, add_labels, lines_of
from fvsmp.files.importers.tables import read_table
from fvsmp.files.text import decode

__all__ = ["ImportedModel", "Options", "read_source"]

_TABLES = (".csv", ".tsv", ".tab", ".xlsx", ".xlsm", ".xls", ".ods")
_PROGRAMS = (".sm", ".pm", ".nm", ".prism", ".jani")


def read_source(folder: Folder, name: str, options: Options) -> ImportedModel:
    """The model in the file `name`, with the labels and rewards that lie beside it."""
    suffix = os.path.splitext(name)[1].lower()
    with located(name):
        data = folder.read(name)
        if suffix in _PROGRAMS:
            raise InputError("this describes a model in another tool's language; export it as .tra or .drn")
        if suffix in prism.SECTIONS:
            raise InputError("this file goes with a .tra file; name that one")
        is_table = suffix in _TABLES or data.startswith(b"PK\x03\x04")
        content = "" if is_table else decode(data, options.encoding, options.words)
        lines = list(lines_of(content))
        opening = next((text.lower() for _, text in lines if not text.startswith("//")), "")
        is_encoding = suffix == ".drn" or opening.startswith("@type")
        is_explicit = suffix in (".tra", ".pexp") or re.match(r"[cd]tmc$|#\s*transitions \(", opening)
        _check(options, is_table=not (is_encoding or is_explicit))
        if is_encoding:
            chain = storm.read_encoding(content, options)
        elif is_explicit:
            chain = None
        else:
            chain = read_table(data, options)
    if chain is None:
        return _read_explicit(folder, name, lines, options)
    if options.labels:
        with located(options.labels):
            add_labels(chain, _lines(folder, options.labels, options))
    return chain


def _lines(folder: Folder, name: str, options: Options) -> list[Line]:
    return list(lines_of(decode(folder.read(name), options.encoding, options.words)))


def _check(options: Options, is_table: bool) -> None:
    for key in (*CHOICES, "column"):
        given = getattr(options, key)
        if given is not None and not is_table:
            raise InputError(f"{key} is given, but this is not a spreadsheet")
        if given is not None and given not in CHOICES.get(key, [given]):
            raise unknown(f"choice of {key}", given, CHOICES[key])
    if options.values and options.time == "discrete":
        raise InputError("values is given, but in discrete time the numbers are probabilities")


def _read_explicit(folder: Folder, name: str, lines: list[Line], options: Options) -> ImportedModel:
    with located(name):
        parts = prism.sections(lines, "transitions")
        main = next((part for part in parts if part.kind == "transitions"), None)
        if main is None:
            raise InputError("the file holds no transitions")
        if main.lines[0][1].replace(" ", "").isalpha():
            chain, entries = storm.read_transitions(main.lines, options)
        else:
            chain, entries = prism.read_transitions(main, options)
        pending = [(name, part, "reward") for part in parts if part is not main]
    companions = _companions(folder, name) if len(parts) == 1 else []
    if options.labels:
        companions = [own for own in companions if own[1] != "labels"] + [(options.labels, "labels", "")]
    for file, kind, number in companions:
        with located(file):
            own = _lines(folder, file, options)
            found = [prism.Section(kind, None, own)] if kind == "labels" else prism.sections(own, kind)
            pending += [(file, part, f"reward{number}") for part in found]
    taken = set()
    # Labels come before rewards, since they tell which loops are artificial.
    for file, part, unnamed in sorted(pending, key=lambda item: item[1].kind != "labels"):
        with located(file):
            identity = (part.kind, part.detail or unnamed)
            if part.kind.endswith("rewards") and identity in taken:
                raise InputError(
                    f'the {part.kind} "{identity[1]}" are given twice; give each a name of its own'
                )
            taken.add(identity)
            prism.add_section(chain, part, entries, unnamed)
    if companions:
        chain.account += f", with {', '.join(os.path.basename(file) for file, _, _ in companions)}"
    return chain


def _companions(folder: Folder, name: str) -> list[tuple[str, str, str]]:
    """Each file under the same stem, with its kind. PRISM numbers several reward files from 1."""
    stem = os.path.splitext(os.path.basename(name.replace("\\", "/")))[0]
    pattern = re.compile(rf"{re.escape(stem)}(?i:\.lab|\.sta|([1-9]\d*)?\.[st]rew)")
    others = {os.path.splitext(other)[0] for other in folder.beside(name, lambda n: n.endswith(".tra"))}
    found = []
    for file in folder.beside(name, pattern.fullmatch):
        own, suffix = os.path.splitext(file)
        number = os.path.basename(own).removeprefix(stem)
        if not (number and own in others):  # poll2.srew belongs to poll2.tra, not to poll.tra
            found.append((file, prism.SECTIONS[suffix.lower()], number))
    return found
