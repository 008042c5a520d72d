"""What a user should know of how the files of a case were read."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from fvsmp.errors import InputError

_KEY = re.compile(r'\b(sheet|decimal|layout|values|column|labels|time|time_unit) = (?=")')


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


def with_flags(advice: str) -> str:
    """The readers advise keys of a case. A command that reads a table with no case has flags for them.

    >>> with_flags('set time_unit = "h"')
    'set --time-unit "h"'
    """
    return _KEY.sub(lambda key: f"--{key[1].replace('_', '-')} ", advice)


@contextmanager
def advising_flags() -> Iterator[None]:
    """Word any `InputError` raised inside `with_flags`."""
    try:
        yield
    except InputError as problem:
        raise InputError(with_flags(str(problem))) from None
