"""The `fvsmp` command. Each module named in `COMMANDS` has `configure(parser)` and `main(args)`."""

import argparse
import atexit
import gc
import io
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from functools import cache, partial
from importlib import import_module
from typing import Any

from fvsmp.cli import interrupt
from fvsmp.cli.status import Status
from fvsmp.cli.terminal import say
from fvsmp.errors import InputError, unknown
from fvsmp.version import __version__

COMMANDS = {
    "new": "write a commented case file to start from",
    "fit": "fit laws to lifetimes or to a maintenance log, and write them as a case file",
    "check": "validate a case and describe its model, without solving",
    "run": "solve cases, print their measures and write result files",
    "sweep": "solve one case over lists, ranges or grids of its parameters",
    "optimise": "find the best values of some parameters, within constraints",
    "sensitivity": "rank the parameters by how much they change each measure",
    "uncertainty": "carry what is not known of the parameters to the measures",
    "inspect": "show, export or draw what a result file holds",
    "converge": "refine the grid or raise the order, and tabulate error and time",
    "simulate": "check a case against a Monte Carlo simulation",
    "report": "write a self-contained HTML page on a case, a result file or a sweep",
    "convert": "turn a spreadsheet, a PRISM or Storm model, or a fault tree into a case file",
}
_FAILED, _BAD_INPUT, _BROKEN_PIPE = 1, 2, 141
_OBJECTS_PER_COLLECTION = 100_000
"""The compiler makes many objects and frees few, so Python's default of 700 slows a first run."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code. Without `argv` it takes over the process's signals."""
    try:
        code = _as_program() if argv is None else _parse(argv)()
        sys.stdout.flush()
        return code
    except InputError as problem:
        say(f"error: {problem}")
        return _BAD_INPUT
    except KeyboardInterrupt:
        return interrupt.acknowledge()
    except BrokenPipeError:
        _drop_output()
        return _BROKEN_PIPE
    except OSError as problem:
        say(f"error: {problem.strerror or problem}" + (f": {problem.filename}" if problem.filename else ""))
        return _FAILED
    except MemoryError:
        say("error: out of memory; ask for fewer times or steps, or a larger tolerance")
        return _FAILED


def _as_program() -> int:
    interrupt.guard()
    warnings.showwarning = _show_warning
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # Numba's modules hold no garbage. Searching them for it, as they are imported and again at the
    # exit, took a quarter of a small run.
    atexit.register(gc.freeze)
    gc.disable()
    command = _parse(sys.argv[1:])
    gc.freeze()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    gc.enable()
    return command()


def _parse(argv: Sequence[str]) -> Callable[[], int]:
    parser = argparse.ArgumentParser(
        prog="fvsmp",
        description="A finite-volume solver for semi-Markov reliability models.",
        epilog="Exit codes: 0 done, 1 an expected value was missed or a case failed, 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=f"fvsmp {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    argv = ["optimise", *argv[1:]] if argv and argv[0] == "optimize" else argv
    chosen = argv[0] if argv else "--help"
    if not chosen.startswith("-") and chosen not in COMMANDS:
        raise unknown("command", chosen, COMMANDS)
    for name, purpose in COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.")
        if name == chosen:  # the others stay unimported: start-up is most of a small run
            module = import_module(f"fvsmp.cli.{name}")
            module.configure(command)
            command.set_defaults(main=module.main)
    try:
        args = parser.parse_args(argv or ["--help"])
    except SystemExit as stop:
        code = int(stop.code or 0) if argv else _BAD_INPUT
        return lambda: code
    _announce_compilation()
    return partial(_with_status, args)


def _with_status(args: argparse.Namespace) -> int:
    with Status() as args.status:
        return args.main(args)


@cache
def _announce_compilation() -> None:
    from fvsmp.jit import announce_compilation

    announce_compilation(say)


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    say(f"warning: {message}")


def _drop_output() -> None:
    """Python flushes standard output once more as it exits, and would report the closed pipe there."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
