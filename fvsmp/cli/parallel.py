"""For commands that solve many cases: where the work is done, how it resumes, and the progress bar."""

import argparse
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from typing import Any, TextIO

from fvsmp.cli.status import Status
from fvsmp.cli.terminal import say
from fvsmp.errors import InputError
from fvsmp.progress import step

_LINE_EVERY = 5.0
"""Seconds between lines of progress, where standard error is not a terminal."""
_CONNECT_SECONDS = 10
_BAR_WIDTH = 12


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that `session` reads."""
    parser.add_argument(
        "--out", default="results", metavar="DIR", help="folder for the files (default: results)"
    )
    add_workers(parser)
    parser.add_argument(
        "--resume",
        action=argparse.BooleanOptionalAction,
        help="take up what an interrupted run finished (default: only for TOML cases)",
    )


def add_workers(parser: argparse.ArgumentParser) -> None:
    """Add only those that say where the work is done."""
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", type=int, metavar="N", help="processes to use (default: all cores, when that is faster)"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="do the work on this Dask scheduler")


class Display:
    """Progress on standard error, and output that does not get into its way.

    A single case shows its status. Several are counted, and the bar has the status of this process beside it.
    """

    def __init__(self, noun: str, status: Status) -> None:
        self.noun, self.done, self.total = noun, 0, 0
        self._output, self._since = sys.stdout, time.monotonic()
        self._bar: Any = None
        self._status = status

    def __call__(self, done: int, total: int) -> None:
        self.done, self.total = done, total
        self._status.hide(total > 1)
        waited = time.monotonic() - self._since
        if self._bar is not None:
            self._bar.update(self._bar.task_ids[0], completed=done, total=total)
        elif total > 1 and done < total and sys.stderr.isatty():
            self._bar = _bar(self.noun, done, total, self._status)
        elif done < total and waited > _LINE_EVERY:
            self._since = time.monotonic()
            say(f"{done} of {total} {self.noun} done")

    @contextmanager
    def paused(self) -> Iterator[TextIO]:
        """Standard output, while the status and the bar are off the screen."""
        self._status.hide()
        if self._bar is not None:
            self._bar.stop()
        yield self._output
        self._output.flush()
        self._status.hide(self.total > 1)
        if self._bar is not None:
            self._bar.start()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()
        self._status.hide(False)


def _bar(noun: str, done: int, total: int, status: Status | None = None) -> Any:
    from rich import progress
    from rich.console import Console
    from rich.table import Column

    rest = Column(no_wrap=True, ratio=1)
    bar = progress.Progress(
        progress.BarColumn(_BAR_WIDTH),
        progress.MofNCompleteColumn(),
        noun,
        progress.TimeRemainingColumn(),
        progress.SpinnerColumn(),
        progress.TextColumn("{task.fields[status].text}", markup=False, table_column=rest),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        expand=True,
    )
    bar.add_task(noun, completed=done, total=total, status=status or Status())
    bar.start()
    return bar


@contextmanager
def session(args: argparse.Namespace, display: Display) -> Iterator[dict[str, Any]]:
    """The keywords that `run_batch` and `sweep` share. What a case prints goes to standard error."""
    keywords = {key: value for key, value in vars(args).items() if key in ("out", "workers", "resume")}
    keywords["progress"] = display
    try:
        with ExitStack() as stack:
            stack.enter_context(redirect_stdout(sys.stderr))
            stack.callback(display.close)
            if args.scheduler is not None:
                stack.enter_context(step("on the scheduler"))
                keywords.update(stack.enter_context(_cluster(args.scheduler)))
            yield keywords
    except (KeyboardInterrupt, ConnectionError) as stop:
        if not isinstance(stop, BrokenPipeError):
            for kept in getattr(stop, "__notes__", ()):
                say(f"{kept}; the same command goes on from there (add --resume for a Python case)")
        raise


@contextmanager
def _cluster(address: str) -> Iterator[dict[str, Any]]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask; install fvsmp with its extra "cluster"') from None
    if not address.strip():
        raise InputError("--scheduler needs an address, such as tcp://127.0.0.1:8786")
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as problem:
        raise InputError(f"--scheduler {address}: no Dask scheduler answers there ({problem})") from None
    with client:
        threads = sum(client.nthreads().values())
        if not threads:
            say(f"the scheduler at {address} has no workers yet; waiting for one")
        yield {"executor": client.get_executor(pure=False), "workers": threads or None}
