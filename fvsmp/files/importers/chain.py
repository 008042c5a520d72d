"""What every reader gives: a model in the terms of a case file, with the labels of its source."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from fvsmp import limits
from fvsmp.errors import InputError

PRINTED = 1e-5
"""How far a sum may be off because other tools print six digits."""
AS_PROBABILITIES = 'For a chain in discrete time, set time = "discrete"'


class Options(NamedTuple):
    """What the user says of a source. `words` are names expected in it, which reveal its code page."""

    labels: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    time: str | None = None
    words: Sequence[str] = ()
    any_time: bool = False
    """Whether a file that declares discrete time is taken without being asked for."""


class Entry(NamedTuple):
    """A rate or a probability, and the line where it stands. Text is a formula."""

    source: str
    target: str
    value: float | str
    line: int


@dataclass
class ImportedModel:
    """`transitions` and `rewards` are tables as a case file has them; `lines` place each transition."""

    states: list[str]
    transitions: list[dict[str, Any]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    discrete: bool = False
    labels: dict[str, list[str]] = field(default_factory=dict)
    valuations: dict[str, str] = field(default_factory=dict)
    """The state that has each tuple of values of `variables`."""
    variables: str = ""
    rewards: dict[str, dict[str, Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_count("states", len(self.states))

    def add(self, row: dict[str, Any], line: int) -> None:
        self.transitions.append(row)
        self.lines.append(line)

    def add_rates(self, entries: Sequence[Entry]) -> None:
        for source, target, value, line in entries:
            self.add({"from": source, "to": target, "rate": value}, line)

    def add_steps(self, entries: Sequence[Entry]) -> None:
        """Probabilities of one step. A state that is sure to stay gets no transition."""
        self.discrete = True
        for source, own in by_source(entries).items():
            if any(isinstance(entry.value, str) for entry in own):
                raise InputError(f'line {own[0].line}: the probabilities of "{source}" must all be numbers')
            total = math.fsum(float(entry.value) for entry in own)
            if abs(total - 1) > PRINTED:
                raise InputError(
                    f'line {own[0].line}: the probabilities of "{source}" add up to {total:.10g}, not 1. '
                    'If they are rates, set time = "continuous"'
                )
            shares: dict[str, float] = {}
            for entry in own:
                shares[entry.target] = shares.get(entry.target, 0) + float(entry.value) / total
            if list(shares) != [source]:
                self.add({"from": source, "to": shares, "after": "fixed(1)"}, own[0].line)


def by_source(entries: Sequence[Entry]) -> dict[str, list[Entry]]:
    groups: dict[str, list[Entry]] = {}
    for entry in entries:
        groups.setdefault(entry.source, []).append(entry)
    return groups


def check_count(kind: str, count: int) -> None:
    most = limits.STATES if kind == "states" else limits.TRANSITIONS
    if count > most:
        raise InputError(f"{count} {kind} exceed the limit of {most}; lump states that act alike")


def add_up_to_one(entries: Sequence[Entry]) -> bool:
    """Whether the numbers out of every state could be its probabilities, and some state branches."""
    if any(isinstance(entry.value, str) or entry.value < 0 for entry in entries):
        return False
    groups = by_source(entries).values()
    sums = [sum(float(entry.value) for entry in own) for own in groups]
    return any(len(own) > 1 for own in groups) and all(abs(total - 1) <= 2e-3 for total in sums)


def refuse_probabilities(entries: Sequence[Entry]) -> None:
    """Numbers of which nothing says that they are rates must not look like probabilities."""
    if add_up_to_one(entries):
        raise InputError(
            "the numbers out of each state add up to 1: they look like probabilities, where rates are "
            f'expected. {AS_PROBABILITIES}; if they are rates, set time = "continuous"'
        )
