"""The files that a case refers to, read once and kept."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fvsmp.errors import InputError, excerpt, located
from fvsmp.files.notes import ReadingNote, notes_on
from fvsmp.files.text import read_bytes

if TYPE_CHECKING:
    from fvsmp.files.importers.samples import ColumnReading


class Folder:
    """Files by their name relative to `path`. What was read travels with a pickled copy.

    Without a `path` nothing can be read: that is for a case whose text came out of a result file.
    """

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self.contents: dict[str, bytes] = {}
        self._listings: dict[str, list[str]] = {}
        self._columns: dict[tuple[str, str], ColumnReading] = {}

    def read(self, name: str) -> bytes:
        if name not in self.contents:
            self.contents[name] = read_bytes(self._locate(name))
        return self.contents[name]

    def beside(self, name: str, wanted: Callable[[str], object]) -> list[str]:
        """The files in the same folder as `name` whose own names are `wanted`."""
        parent = os.path.dirname(name.replace("\\", "/"))
        if parent not in self._listings:
            try:
                self._listings[parent] = sorted(os.listdir(self._locate(parent)))
            except OSError:
                self._listings[parent] = []
        return [os.path.join(parent, other) for other in self._listings[parent] if wanted(other)]

    def _locate(self, name: str) -> Path:
        if self.path is None:
            raise InputError("only the case's own text was kept, not this file; use the case file")
        return self.path / os.path.expanduser(name.replace("\\", "/").replace("\0", "?"))

    def column(
        self, file: Any, name: Any = None, *, sheet: Any = None, decimal: Any = None, rows: Any = None
    ) -> list[float]:
        """The numbers in one column of a table, found by its heading or its position from 1."""
        from fvsmp.files.importers.samples import read_column

        if not isinstance(file, str):
            raise InputError(f"the file's name must stand in quotes, got {file!r:.60}")
        key = (file, repr((name, sheet, decimal, rows)))
        if key not in self._columns:
            with located(excerpt(file, 200)):
                self._columns[key] = read_column(self.read(file), name, sheet, decimal, rows)
        return self._columns[key].values

    def notes(self) -> list[ReadingNote]:
        """How each column was read that has been asked for."""
        notes = []
        for (file, _), (values, account, warnings) in self._columns.items():
            if values.converted_to:
                account += f", converted to {values.converted_to}s"
            notes += notes_on(file, account, warnings)
        return notes
