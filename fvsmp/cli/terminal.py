"""Plain text for a terminal: messages and aligned tables, in which users' names stay text."""

import os
import sys
import threading
import unicodedata
from collections.abc import Iterable, Sequence

_USUAL_COLUMNS = 80


def printable(text: object) -> str:
    """`text` with control characters spelled out, so that a name cannot move the cursor.

    >>> print(printable("a\\x1b[2Jb"))
    a\\x1b[2Jb
    """
    shown = str(text)
    if shown.isprintable():
        return shown
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in shown)


def titled(name: str, title: str) -> str:
    return printable(f"{name}: {title}" if title else name)


class _PassingLine:
    """The last line of a terminal, which is written over until a message takes its place."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self._length = 0

    def show(self, text: str, ending: str = "") -> None:
        """An empty text erases it. A line that wraps could not be taken back, so a long one is cut."""
        line = _fitted(printable(text), _columns() - 1 - len(ending)) + ending if text else ""
        with self.lock:
            if line or self._length:
                padding = " " * (self._length - _width(line))
                print(f"\r{line}{padding}\r", end="", file=sys.stderr, flush=True)
            self._length = _width(line)


def _columns() -> int:
    """Those of standard error. Standard output may be a file."""
    try:
        return os.get_terminal_size(sys.stderr.fileno()).columns or _USUAL_COLUMNS
    except (OSError, ValueError):
        return _USUAL_COLUMNS


def _fitted(text: str, room: int) -> str:
    text = text[: max(room, 0)]
    while text and _width(text) > room:
        text = text[:-1]
    return text


PASSING_LINE = _PassingLine()


def say(message: str) -> None:
    """Write a message, a warning or an error to standard error."""
    with PASSING_LINE.lock:
        PASSING_LINE.show("")
        print("fvsmp: " + "\n".join(map(printable, message.split("\n"))), file=sys.stderr, flush=True)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Aligned columns under a ruled header. A column that is empty in every row is left out.

    >>> print(table(["state", "note", "mass"], [["up", "", 0.75], ["repair", "", 0.25]]))
    state   mass
    ------  ----
    up      0.75
    repair  0.25
    """
    cells = [[printable(cell) for cell in row] for row in (header, *rows)]
    columns = [column for column in zip(*cells, strict=True) if any(column[1:]) or len(column) == 1]
    padded = []
    for column in columns:
        width = max(map(_width, column))
        lines = [column[0], "-" * width, *column[1:]]
        padded.append([line + " " * (width - _width(line)) for line in lines])
    return "\n".join("  ".join(line).rstrip() for line in zip(*padded, strict=True))


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    spacing = [letter for letter in text if not unicodedata.combining(letter)]
    return len(spacing) + sum(unicodedata.east_asian_width(letter) in "WF" for letter in spacing)
