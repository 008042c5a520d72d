"""What the names of states say: which are down, which open or close a fault, and in which a unit is new."""

import re
from collections.abc import Sequence

import numpy as np

from fvsmp.errors import InputError, excerpt, excerpts, located, unknown
from fvsmp.files.importers.dimensions import spaced
from fvsmp.fitting.records.table import DataTable
from fvsmp.fitting.records.values import NO_NAME
from fvsmp.piecewise import Indices, Mask

UP, DOWN, UNKNOWN_MODE = "up", "down", "unknown mode"
_WORKS = re.compile(
    r"up|ok|on|online|new|good|healthy|normal|nominal|available|alive|active|run|running|work(?:s|ing)?"
    r"|operat\w+|in (?:service|operation)|produc\w+|restored|repaired|(?:in )?betrieb|(?:en )?marche"
)
_IS_DOWN = re.compile(
    r"\b(?:down|fail|fault|(?:under |in )?repair(?:ing)?\b|broke|breakdown|outage|mainten|stop|off\b"
    r"|offline|dead|death|trip|defect|unavail|out of|await|wait|error|scrap"
    r"|panne|arrêt|ausfall|störung|reparatur|wartung)"
)
_FAULT = "(?:fault|failure|outage|alarm|downtime|down|incident|error|repair|stop)"
_STARTS = re.compile(
    rf"{_FAULT} (?:start|started|begin|began|on|open|opened)"
    rf"|(?:start|begin)(?: of)? {_FAULT}|(?:{_FAULT} )?raised"
)
_ENDS = re.compile(
    rf"{_FAULT} (?:end|ended|off|close|closed)|end(?: of)? {_FAULT}|(?:{_FAULT} )?(?:cleared|resolved)"
)


def signs_of(states: Sequence[str]) -> Indices | None:
    """1 for a name such as fault_start and −1 for one such as fault_end, if all are of these two kinds."""
    signs = [bool(_STARTS.fullmatch(words)) - bool(_ENDS.fullmatch(words)) for words in map(spaced, states)]
    return np.array(signs) if set(signs) == {1, -1} else None


def has_both_sides(names: Sequence[str]) -> bool:
    """Whether some name is that of a working state, and some that of a down one."""
    words = [spaced(name) for name in names[:1000]]
    return any(map(_WORKS.fullmatch, words)) and any(map(_IS_DOWN.search, words))


def down_states_of(
    table: DataTable, modes: list[str], mode: Indices, failed: Mask
) -> tuple[list[str], Indices]:
    """The state "up" and one for each mode, and the state that each row leads to if it `failed`."""
    if not modes:
        return [UP, DOWN], np.ones(len(mode), np.int64)
    if UP in modes:
        raise InputError(f'a failure mode is called "{UP}", as the working state is; rename it')
    table.remark(
        failed & (mode == NO_NAME), f'failures with no mode, which lead to "{UNKNOWN_MODE}"', warn=True
    )
    states = [UP, *modes, *[UNKNOWN_MODE] * (UNKNOWN_MODE not in modes)]
    return states, np.where(mode == NO_NAME, states.index(UNKNOWN_MODE), mode + 1)


def initial_state(table: DataTable, states: Sequence[str], first: Indices, given: str | None) -> int:
    """The one that is `given`, or named like a working state, or else the commonest of the units' `first`."""
    if given is not None:
        return position_of(states, given, "--initial")
    counts, words = np.bincount(first, minlength=len(states)), [spaced(name) for name in states]
    claims = [
        (bool(_WORKS.fullmatch(own)), not _IS_DOWN.search(own), counts[k]) for k, own in enumerate(words)
    ]
    initial = claims.index(max(claims))
    table.note(f"taken to be the initial state: {excerpt(states[initial])}; --initial names another")
    return initial


def down_states(
    table: DataTable, states: Sequence[str], never_left: set[str], given: Sequence[str] | None
) -> list[str]:
    """Those that are `given`, or else those that are named so or never left."""
    if given is not None:
        return [states[k] for k in sorted({position_of(states, name, "--down") for name in given})]
    working = [name for name in states if _WORKS.fullmatch(spaced(name))]
    down = [
        name
        for name in states
        if name not in working and (_IS_DOWN.search(spaced(name)) or name in never_left)
    ]
    if not down and len(working) == 1 and len(states) == 2:
        down = [name for name in states if name not in working]
    if not down or len(down) == len(states):
        table.note("no name tells which states are down, so none is; name them by --down", warn=True)
        return []
    table.note(f"taken to be down: {excerpts(down, 10)}; --down names others")
    return down


def position_of(states: Sequence[str], name: object, option: str) -> int:
    with located(option):
        if str(name) not in states:
            raise unknown("state", name, states)
    return states.index(str(name))
