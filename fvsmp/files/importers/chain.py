"""What every reader gives: a model in the terms of a case file, with the labels of its source."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from fvsmp import limits
from fvsmp.errors import InputError
from fvsmp.files.notes import ReadingNote, notes_on

PRINTED = 1e-5
"""How far a sum may be off because other tools print six digits."""
_NEARLY = 2e-3
"""Rates whose sums are this close to 1 look like probabilities."""
_COARSEST = 0.03
"""No rounding excuses a sum of probabilities that is further from 1."""
_NAMED = 4
"""The most states that an account lists in full."""
CHOICES = {"layout": ("matrix", "list"), "values": ("rates", "mean times")}
"""The keys that settle how a table is read, and what each may be."""
AS_PROBABILITIES = 'For a chain in discrete time, set time = "discrete"'


class Options(NamedTuple):
    """What the user says of a source. `words` are names expected in it, which reveal its code page."""

    labels: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    time: str | None = None
    layout: str | None = None
    values: str | None = None
    column: str | None = None
    time_unit: str = ""
    parameters: Collection[str] = ()
    words: Sequence[str] = ()
    any_time: bool = False
    """Whether a file that declares discrete time is taken without being asked for."""


class Entry(NamedTuple):
    """A rate or a probability, and the line where it stands. Text is a formula."""

    source: str
    target: str
    value: float | str
    line: int
    rounding: float = 0.0
    """How far the value may be off, by the digits that are shown."""
    action: str = ""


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
    unclear_rewards: dict[str, str] = field(default_factory=dict)
    """Why each of these was left out. That is an error only for a case that asks for it."""
    account: str = ""
    """What the source was read as."""
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        check_count("states", len(self.states))

    def notes(self, file: str) -> list[ReadingNote]:
        first, last = self.states[0], self.states[-1]
        names = ", ".join(self.states) if len(self.states) <= _NAMED else f"{first}, ..., {last}"
        return notes_on(file, f"{self.account}; {len(self.states)} states ({names:.200})", self.warnings)

    def add(self, row: dict[str, Any], line: int) -> None:
        self.transitions.append(row)
        self.lines.append(line)

    def add_rates(self, entries: Sequence[Entry]) -> None:
        for entry in entries:
            self.add({"from": entry.source, "to": entry.target, "rate": entry.value}, entry.line)

    def add_steps(self, entries: Sequence[Entry]) -> None:
        """Probabilities of one step. A state that is sure to stay gets no transition."""
        self.discrete = True
        rescaled = []
        for source, own in by_source(entries).items():
            if any(isinstance(entry.value, str) for entry in own):
                shares: Mapping[str, float | str] = _formulas(own)
            else:
                shares = _shares(own)
                if abs(_total(own) - 1) > PRINTED:
                    rescaled.append(own)
            if list(shares) != [source]:
                self.add({"from": source, "to": shares, "after": "fixed(1)"}, own[0].line)
        if rescaled:
            worst = max(rescaled, key=lambda own: abs(_total(own) - 1))
            self.warnings.append(
                f'rounded probabilities were rescaled to add up to 1; those of "{worst[0].source}" '
                f"add up to {_total(worst):.10g}"
            )


def _shares(entries: Sequence[Entry]) -> dict[str, float]:
    """The probability of each target of one state."""
    total = _total(entries)
    if not _is_one(entries, PRINTED):
        advice = 'If they are rates, set time = "continuous"'
        if math.isclose(total, 100, rel_tol=_COARSEST):
            advice = "If they are percentages, write % in the corner or the heading"
        first = entries[0]
        raise InputError(
            f'line {first.line}: the probabilities of "{first.source}" add up to {total:.10g}, not 1. '
            + advice
        )
    shares: dict[str, float] = {}
    for entry in entries:
        shares[entry.target] = shares.get(entry.target, 0) + float(entry.value) / total
    return shares


def _formulas(entries: Sequence[Entry]) -> dict[str, str]:
    """The same, where parameters decide it. Their sum is checked once they have values."""
    terms: dict[str, list[str]] = {}
    for entry in entries:
        terms.setdefault(entry.target, []).append(f"({entry.value})")
    return {target: f"max(0, {' + '.join(own)})" for target, own in terms.items()}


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
    return any(len(own) > 1 for own in groups) and all(_is_one(own, _NEARLY) for own in groups)


def _total(entries: Sequence[Entry]) -> float:
    return math.fsum(float(entry.value) for entry in entries)


def _is_one(entries: Sequence[Entry], slack: float) -> bool:
    """Whether the sum is 1, within `slack` or the rounding that the numbers show."""
    rounding = min(sum(entry.rounding for entry in entries), _COARSEST)
    return abs(_total(entries) - 1) <= max(slack, rounding + PRINTED)


def refuse_negative(entries: Sequence[Entry]) -> None:
    for entry in entries:
        if isinstance(entry.value, float) and entry.value < 0:
            arrow = f"{entry.source} -> {entry.target}"
            raise InputError(f"line {entry.line}: the rate of {arrow} is negative ({entry.value:g})")


def refuse_probabilities(entries: Sequence[Entry]) -> None:
    """Numbers of which nothing says that they are rates must not look like probabilities."""
    if add_up_to_one(entries):
        raise InputError(
            "the numbers out of each state add up to 1: they look like probabilities, where rates are "
            f'expected. {AS_PROBABILITIES}; if they are rates, set time = "continuous"'
        )
