"""Reading case files."""

import os
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fvsmp.case import Case
from fvsmp.errors import InputError, excerpt, located, unknown
from fvsmp.files.cases import schema
from fvsmp.files.cases.assembly import Imports, assemble_case
from fvsmp.files.folder import Folder
from fvsmp.files.formulas.parameters import texts_in
from fvsmp.files.formulas.scope import Scope
from fvsmp.files.notes import ReadingNote, notes_on
from fvsmp.files.text import decode, read_bytes
from fvsmp.model.slips import likely_slips

if TYPE_CHECKING:
    from fvsmp.files.cases.programs import Program
    from fvsmp.files.importers.chain import ImportedModel

_COLUMN = re.compile(r"""\bcolumn\s*\(\s*(?:file\s*=\s*)?(["'])(.*?)\1""")
TREE_SUFFIX = ".xml"
_MODEL_FILES = (".csv", ".tsv", ".xlsx", ".tra", ".drn", ".pexp", TREE_SUFFIX)


class CaseSource:
    """A case file, read but not yet given its parameters.

    It holds the text and the files that the text refers to, so a pickled copy works on another
    machine. `parameters` are the defaults, as they are written.
    """

    def __init__(self, text: str, name: str, path: Path | None = None) -> None:
        self.text, self.name, self.path = text, name, path
        self._folder = Folder(path and path.absolute().parent)
        self._slips: list[str] = []
        self.is_python = path is not None and path.suffix.lower() == ".py"
        with self._located():
            if self.is_python:
                self.parameters: dict[str, Any] = dict(self._program.parameters)
            else:
                self.parameters = dict(self._document.get("parameters", {}))
                self._gather_files()

    @property
    def files(self) -> Mapping[str, bytes]:
        """The content of the files that the case refers to."""
        return self._folder.contents

    @property
    def notes(self) -> list[ReadingNote]:
        """How the files were read. Samples and likely slips are among them once `case` has been called."""
        notes: list[ReadingNote] = []
        if not self.is_python:
            notes += [ReadingNote(text, True) for text in schema.warnings_in(self._document)]
            chains, tree = self._imports
            for name, model in _tables_with_sources(self._document).items():
                notes += chains[name].notes(model["source"])
            notes += notes_on(self._document["system"]["source"], tree.account, tree.remarks) if tree else []
        return notes + self._folder.notes() + [ReadingNote(slip, True) for slip in self._slips]

    def warn(self) -> None:
        """Give those of the `notes` that are warnings to the caller of a public function."""
        for note in self.notes:
            if note.is_warning:
                warnings.warn(note.text, stacklevel=3)

    def case(self, overrides: Mapping[str, Any] | None = None) -> Case:
        """The case, with some parameters replaced by numbers or formulas."""
        case = self._case(overrides or {})
        self._slips = likely_slips(case.model)
        return case

    def _case(self, overrides: Mapping[str, Any]) -> Case:
        with self._located():
            for name in overrides:
                if name not in self.parameters:
                    raise unknown("parameter", name, self.parameters)
            if self.is_python:
                return self._program.case(overrides, name=self.name, text=self.text)
            given = {**self.parameters, **overrides}
            scope = self.scope(overrides)
            values = {name: _recorded(scope[name], own) for name, own in given.items()}
            return assemble_case(
                self._document, scope, self._imports, name=self.name, text=self.text, parameters=values
            )

    def scope(self, overrides: Mapping[str, Any]) -> Scope:
        """That of the formulas in a TOML case."""
        return Scope({**self.parameters, **overrides}, self._folder.column, self._time_unit)

    @property
    def uncertainty(self) -> schema.Document:
        """The table of a TOML case, as it is written."""
        with located("[uncertainty]"):
            return schema.table(self._document.get("uncertainty", {}))

    @property
    def units(self) -> schema.Document:
        """Those of a TOML case, as they are written. A Python case has them only once it is run."""
        return {} if self.is_python else self._document.get("units", {})

    @property
    def _time_unit(self) -> str:
        return schema.time_unit(self._document)

    @cached_property
    def _program(self) -> "Program":
        from fvsmp.files.cases.programs import Program

        assert self.path and self._folder.path
        return Program(self.text, self._folder.path / self.path.name)

    @cached_property
    def _document(self) -> schema.Document:
        document = schema.table(schema.parse_document(self.text), schema.TOP)
        with located("[parameters]"):
            schema.table(document.get("parameters", {}))
        schema.check_subject(document)
        schema.warnings_in(document)
        return document

    @cached_property
    def _imports(self) -> Imports:
        document, chains, tree = self._document, {}, None
        for name, model in _tables_with_sources(document).items():
            with nullcontext() if name is None else located(f"component {excerpt(name)}"):
                chains[name] = self._chain(model)
        if source := document.get("system", {}).get("source"):
            from fvsmp.files.importers.open_psa import read_fault_tree

            with located(source):
                tree = read_fault_tree(
                    self._folder.read(source), document["system"].get("down"), self._time_unit
                )
        return Imports(chains, tree)

    def _chain(self, model: schema.Document) -> "ImportedModel":
        from fvsmp.files.importers import Options, read_source

        if str(model["source"]).lower().endswith(TREE_SUFFIX):
            raise InputError(
                f"{model['source']}: a fault tree is the source of a [system], and not of a model"
            )
        keys = (*schema.SOURCE[1:], "time")
        given = {key: model[key] for key in keys if isinstance(model.get(key), str)}
        options = Options(
            **given, time_unit=self._time_unit, parameters=self.parameters, words=_state_names(model)
        )
        return read_source(self._folder, schema.words(model, "source"), options)

    def _gather_files(self) -> None:
        texts = [row.get("after", "") for chain in self._imports.chains.values() for row in chain.transitions]
        for text in texts + (texts_in(self._document) if "column" in self.text else []):
            for _, file in _COLUMN.findall(text):
                with suppress(InputError):  # the formula that needs it will say so, with its place
                    self._folder.read(file)

    @contextmanager
    def _located(self) -> Iterator[None]:
        try:
            yield
        except InputError as problem:
            joint = ", " if re.match(r"(transition|measure|line|parameter) ", str(problem)) else ": "
            raise InputError(f"{self.path or self.name}{joint}{problem}") from problem.__cause__

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("_program", "_imports")}

    def __repr__(self) -> str:
        return f"CaseSource({str(self.path or self.name)!r}, parameters={self.parameters!r:.200})"


def _tables_with_sources(document: schema.Document) -> dict[str | None, schema.Document]:
    """Those of the [model], under None, and of the components."""
    components = document.get("components")
    tables = {None: document.get("model"), **(components if isinstance(components, dict) else {})}
    return {name: own for name, own in tables.items() if isinstance(own, dict) and "source" in own}


def _state_names(model: schema.Document) -> list[str]:
    """The names by which [model] refers to states."""
    names: list[Any] = []
    for key in ("initial", "up", "down", "states"):
        given = model.get(key)
        names += given if isinstance(given, (list, dict)) else [given]
    if isinstance(model.get("labels"), dict):
        names += texts_in(model["labels"])
    return [str(name) for name in names if type(name) in (str, int)]


def _recorded(value: Any, given: Any) -> float | str:
    """A parameter for the record: its number, or else the formula that gave it."""
    if isinstance(value, float):
        return value
    return given if isinstance(given, str) else repr(value)


def read_case(path: str | os.PathLike[str]) -> CaseSource:
    """Read a TOML or Python case file, and the files that it refers to."""
    path = Path(path)
    with located(str(path)):
        data = read_bytes(path)
        if path.suffix.lower() in _MODEL_FILES:
            raise InputError(
                'this is a model, not a case: name it as "source" in one, or use "fvsmp convert". '
                'For lifetimes or a log, use "fvsmp fit"'
            )
        text = decode(data)
    return CaseSource(text, path.stem, path)


def source_from_text(text: str, name: str) -> CaseSource:
    """The case in TOML `text`. It runs no code and reads no file."""
    return CaseSource(text, name)


def load_case(path: str | os.PathLike[str], /, **parameters: Any) -> Case[Any]:
    """The case in a TOML or Python file. Keywords replace its parameters, by numbers or formulas.

    What may have been misread in a spreadsheet, such as a column that was ignored, is a `UserWarning`.

    >>> import fvsmp as fv
    >>> from pathlib import Path
    >>> size = Path("fuse.toml").write_text('''
    ... parameters = { life = 100 }
    ... model.initial = "up"
    ... model.down = ["down"]
    ... model.transitions = [{ from = "up", to = "down", rate = "1 / life" }]
    ... measures = [{ name = "mttf" }]''')
    >>> fv.load_case("fuse.toml", life=250).run().results[0].estimate.value
    250.0
    """
    source = read_case(path)
    case = source.case(parameters)
    source.warn()
    return case
