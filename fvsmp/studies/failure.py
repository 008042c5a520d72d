"""What batches and sweeps tell their caller besides results."""

import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from fvsmp.errors import InputError

Progress = Callable[[int, int], None]
"""Called with the number done and the total."""


@dataclass(frozen=True)
class Failure:
    """Why a case or a point has no result. With `bad_input`, it was refused rather than it broke.

    >>> import fvsmp as fv
    >>> (run,) = fv.run_batch(["nowhere.toml"])
    >>> run.failure
    Failure(message='nowhere.toml: no such file', bad_input=True)
    """

    message: str
    bad_input: bool = False

    @classmethod
    def of(cls, problem: BaseException, case: object) -> "Failure":
        if isinstance(problem, InputError):
            return cls(str(problem), bad_input=True)
        if isinstance(problem, OSError):
            return cls(f"{case}: {problem.strerror or problem}")
        if isinstance(problem, MemoryError):
            return cls(f"{case}: out of memory; ask for fewer times or steps, or a larger tolerance")
        frame = traceback.extract_tb(problem.__traceback__)[-1]
        place = f"{Path(frame.filename).name}, line {frame.lineno}"
        return cls(f"{case}: {type(problem).__name__}: {problem} ({place})")


def as_error(failure: Failure, opening: str = "") -> Exception:
    return (InputError if failure.bad_input else ChildProcessError)(opening + failure.message)


@contextmanager
def noting_what_is_kept(kept: Callable[[], int], total: int, noun: str) -> Iterator[None]:
    """If the work is cut short, its exception gets a note. Failures count as progress, but are not kept."""
    try:
        yield
    except (KeyboardInterrupt, ConnectionError) as stop:
        if kept() and total > 1:
            stop.add_note(f"{kept()} of {total} {noun} are done and kept")
        raise
