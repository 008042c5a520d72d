"""States that are likely to be misspelt. Naming a state makes it, so a slip gives a valid but wrong model.

A state that nothing leaves or enters is ordinary, and so are similar names. Only the two together are told.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

from fvsmp.model.matrix import MatrixModel
from fvsmp.model.model import Model
from fvsmp.model.subject import Subject

_WORD = re.compile(r"[A-Z]?[^\W\d_A-Z]+|[A-Z]+(?![a-z])|\d+|[^\w\s-]")
_SHORTEST, _SHORTEST_CHANGED = 3, 4
"""The letters of a word in which one too many, and a wrong one, is a slip. Shorter ones are codes."""
_SHORT_WORDS = ("up", "ok", "on")
_MOST_PAIRS = 20_000
"""Pairs of names that are compared. A model with more was not typed."""
_MOST_TOLD = 5


def likely_slips(subject: Subject) -> list[str]:
    """A warning for each, in the subject or its parts."""
    if isinstance(subject, MatrixModel):
        return []  # its states are named once
    if isinstance(subject, Model):
        return list(islice(_misspelt(subject), _MOST_TOLD))
    return [f"{name}: {slip}" for name, part in subject.parts.items() for slip in likely_slips(part)]


def _misspelt(model: Model) -> Iterator[str]:
    left = {transition.source for transition in model.transitions}
    entered = {target for transition in model.transitions for target in transition.targets}
    starts = model.initial if isinstance(model.initial, Mapping) else [model.initial]
    dead_ends = entered - left
    orphans = (left - entered).difference(map(str, starts)) if left - entered else set()
    suspects = dead_ends | orphans
    if not 0 < len(suspects) * len(model.states) <= _MOST_PAIRS:
        return
    told: set[str] = set()
    down = set(model.down)
    # Of two spellings, the one that is listed as down is the one that was meant.
    for state in sorted(suspects, key=lambda state: (state in down, model.index(state))):
        if state in told or (twin := _only_neighbour(state, model.states)) is None:
            continue
        # Names that follow a scheme, such as UUD and UDD, have several neighbours.
        if not _is_slip(state, twin) or _only_neighbour(twin, model.states) is None:
            continue
        if twin in (left if state in dead_ends else entered):
            told.add(twin)
            verb = "leaves" if state in dead_ends else "enters"
            yield f'nothing {verb} the state "{state}". Is it a misspelling of "{twin}"?'


def _only_neighbour(state: str, states: Sequence[str]) -> str | None:
    """The one name that is a keystroke away, apart from those that are numbered differently."""
    folded = state.casefold()
    near = [other for other in states if other != state and _one_apart(folded, other.casefold())]
    near = [other for other in near if re.findall(r"\d+", other) == re.findall(r"\d+", state)]
    return near[0] if len(near) == 1 else None


def _one_apart(one: str, other: str) -> bool:
    """Whether at most one character is added, dropped or changed, or two are swapped."""
    if abs(len(one) - len(other)) > 1:
        return False
    same = next((k for k, (a, b) in enumerate(zip(one, other, strict=False)) if a != b), None)
    if same is None:
        return True
    one, other = one[same:], other[same:]
    return one[1:] in (other, other[1:]) or one == other[1:] or one == other[1::-1] + other[2:]


def _is_slip(one: str, other: str) -> bool:
    """Whether two neighbours differ inside a word or between words, and not in a tag as "pump A" does."""
    words, other_words = _WORD.findall(one), _WORD.findall(other)
    if "".join(words).casefold() == "".join(other_words).casefold():
        is_code = len(one) < _SHORTEST and one.casefold() not in _SHORT_WORDS
        return not is_code and min(max(map(len, own), default=0) for own in (words, other_words)) > 1
    if len(words) != len(other_words):
        return False
    word, other_word = next(
        (a, b) for a, b in zip(words, other_words, strict=True) if a.casefold() != b.casefold()
    )
    if len(word) == len(other_word):
        return len(word) >= _SHORTEST_CHANGED
    return max(len(word), len(other_word)) >= _SHORTEST
