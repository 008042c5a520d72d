"""What a user should know of how the files of a case were read."""

from collections.abc import Iterable
from typing import NamedTuple


class ReadingNote(NamedTuple):
    """One line for standard error: an account of a file, or a warning."""

    text: str
    is_warning: bool = False

    def __str__(self) -> str:
        return f"warning: {self.text}" if self.is_warning else self.text


def notes_on(file: str, account: str, warnings: Iterable[str]) -> list[ReadingNote]:
    """How `file` was read, and then what may be wrong with that."""
    doubts = [ReadingNote(f"{file}: {warning}", is_warning=True) for warning in warnings]
    return [ReadingNote(f"read {file} as {account}"), *doubts]
