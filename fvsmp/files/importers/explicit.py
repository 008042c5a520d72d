"""What PRISM's and Storm's files share: numbered states, kinds of model, and artificial loops."""

import math
import re
from collections.abc import Iterator, Sequence

from fvsmp.errors import InputError, excerpt
from fvsmp.files.importers.chain import (
    AS_PROBABILITIES,
    Entry,
    ImportedModel,
    Options,
    check_count,
    refuse_negative,
    refuse_probabilities,
)

Line = tuple[int, str]
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_FRACTION = re.compile(rf"({_NUMBER})(?:/({_NUMBER}))?", re.ASCII)
_DECISIONS = ("MDP", "POMDP", "IMDP", "MA", "MARKOV AUTOMATON", "SMG", "STPG", "CSG", "LTS", "CTMDP", "PTA")


def lines_of(text: str) -> Iterator[Line]:
    """The lines that are not empty, trimmed, with their numbers."""
    for number, line in enumerate(text.split("\n"), 1):
        if line := line.strip():
            yield number, line


def index(word: str, line: int, size: float = math.inf) -> int:
    """A count, or the number of one of `size` states."""
    if not (word.isascii() and word.isdigit() and len(word) < 19):
        raise InputError(f"line {line}: expected a whole number, got {excerpt(word)}")
    if int(word) >= size:
        raise InputError(f"line {line}: there is no state {word}; the {size} states count from 0")
    return int(word)


def figure(word: str, line: int) -> float:
    """A decimal number, or an exact export's fraction."""
    match = _FRACTION.fullmatch(word) if len(word) < 4000 else None
    try:
        if match and match[2] and match[1].isdigit() and match[2].isdigit():
            return int(match[1]) / int(match[2])
        if match and math.isfinite(value := float(match[1]) / float(match[2] or 1)):
            return value
    except (ZeroDivisionError, OverflowError):
        pass
    hint = "; intervals are not supported" * word.startswith("[")
    raise InputError(f"line {line}: expected a finite number, got {excerpt(word)}{hint}")


def is_discrete(kind: str | None, options: Options) -> bool:
    """Whether the numbers are probabilities, from the `kind` of model that the file declares."""
    if kind is None:
        return options.time == "discrete"
    kind = kind.upper()
    if kind in _DECISIONS:
        raise InputError(
            f"this is a decision process ({kind}), which has choices in place of rates; "
            "export the chain that one strategy gives"
        )
    if kind not in ("CTMC", "DTMC"):
        raise InputError(f"a model of type {excerpt(kind)} cannot be read; export a CTMC or a DTMC")
    if kind == "CTMC" and options.time == "discrete":
        raise InputError('this is a CTMC, which holds rates; leave time = "discrete" out')
    if kind == "DTMC" and options.time != "discrete" and not options.any_time:
        raise InputError(
            f"this is a DTMC: it holds probabilities, where rates are expected. {AS_PROBABILITIES}"
        )
    return kind == "DTMC"


def chain_of(size: int, entries: list[Entry], kind: str | None, options: Options) -> ImportedModel:
    """The chain on `size` states. A loop that is a state's only transition is dropped: it is no event."""
    check_count("states", size)
    if not size:
        raise InputError("the model has no states")
    refuse_negative(entries)
    entries = [entry for entry in entries if entry.value]
    chain = ImportedModel([str(state) for state in range(size)])
    discrete = is_discrete(kind, options)
    chain.account = "a DTMC, of probabilities" if discrete else "a CTMC, of rates"
    if discrete:
        chain.add_steps(entries)
        return chain
    if kind is None and options.time != "continuous":
        refuse_probabilities(entries)
    moving = {entry.source for entry in entries if entry.source != entry.target}
    chain.add_rates([entry for entry in entries if entry.source in moving])
    return chain


def add_labels(chain: ImportedModel, lines: Sequence[Line]) -> None:
    """Read a label file of either tool."""
    size = len(chain.states)
    if lines and lines[0][1].upper() == "#DECLARATION":
        end = next((k for k, (_, text) in enumerate(lines) if text.upper() == "#END"), None)
        if end is None:
            raise InputError("#DECLARATION has no #END")
        names = {name: name for _, text in lines[1:end] for name in text.split()}
        body = lines[end + 1 :]
    else:
        lines = [line for line in lines if not line[1].startswith("#")]
        names = dict(re.findall(r'\b(\d+)\s*=\s*"([^"]*)"', lines[0][1])) if lines else {}
        if not names:
            raise InputError('expected the list of labels, as in 0="init" 1="deadlock"')
        body = lines[1:]
    labels: dict[str, dict[str, None]] = {name: {} for name in names.values()}
    for line, text in body:
        first, *marks = text.replace(":", " ", 1).split() or [text]
        state = str(index(first, line, size))
        for mark in marks:
            if mark not in names:
                raise InputError(f"line {line}: the label {excerpt(mark)} is not declared")
            labels[names[mark]][state] = None
    chain.labels = {name: list(states) for name, states in labels.items()}
