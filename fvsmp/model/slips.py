"""Likely slips: laws that are misread, and states and clocks that are misspelt.

Naming a state makes it, so a slip gives a wrong model. A state that nothing leaves or enters is ordinary, and
so are similar names. Only the two together are told. The same goes for a clock that is used once, or never
goes on.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice

from fvsmp.laws.wording import likely_misreading
from fvsmp.model.clock_changes import clock_changes
from fvsmp.model.matrix import MatrixModel
from fvsmp.model.model import Model
from fvsmp.model.plant.idle import idle_parts
from fvsmp.model.plant.system import System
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
        misread = _misread(transition.law for transition in subject.transitions)
        return list(islice(chain(_misspelt(subject), _misspelt_clocks(subject), misread), _MOST_TOLD))
    if isinstance(subject, System):
        models = {name: own.model for name, own in subject.components.items() if own.model}
        inside = [f"{name}: {slip}" for name, model in models.items() for slip in likely_slips(model)]
        laws = (law for own in subject.components.values() for law in (own.life, own.repair, own.service))
        return [*idle_parts(subject), *inside, *_misread(laws)[:_MOST_TOLD]]
    return [f"{name}: {slip}" for name, part in subject.parts.items() for slip in likely_slips(part)]


def _misread(laws: Iterable[object]) -> list[str]:
    return list(dict.fromkeys(filter(None, map(likely_misreading, laws))))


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


def _misspelt_clocks(model: Model) -> Iterator[str]:
    if not 1 < len(model.clocks) ** 2 <= _MOST_PAIRS:
        return
    twins = {name: twin for name in model.clocks if (twin := _clock_twin(name, model.clocks))}
    if not twins:
        return
    users = {name: {own.source for own in model.transitions if own.clock == name} for name in twins}
    going_on = {name for change in clock_changes(model.graph()) for name in change.go_on}
    told: set[str] = set()
    # Of two spellings, the commoner one was meant, or else the first.
    for name in sorted(twins, key=lambda name: (len(users[name]), -model.clocks.index(name))):
        twin, is_single = twins[name], len(users[name]) == 1
        is_suspect = is_single or name not in going_on
        # Two clocks that race in one state are meant to be two.
        if is_suspect and name not in told and twin in twins and users[name].isdisjoint(users[twin]):
            told.add(twin)
            fact = "is used only once" if is_single else "never goes on across a jump"
            yield f'the clock "{name}" {fact}. Is it a misspelling of "{twin}"?'


def _clock_twin(name: str, names: Sequence[str]) -> str | None:
    """Clocks often differ in a tag, as "life a" and "life b" do, so only slips count as neighbours."""
    return next((other for other in _neighbours(name, names) if _is_slip(name, other)), None)


def _only_neighbour(state: str, states: Sequence[str]) -> str | None:
    near = _neighbours(state, states)
    return near[0] if len(near) == 1 else None


def _neighbours(name: str, names: Sequence[str]) -> list[str]:
    """The names that are a keystroke away, apart from those that are numbered differently."""
    folded = name.casefold()
    near = [other for other in names if other != name and _one_apart(folded, other.casefold())]
    return [other for other in near if re.findall(r"\d+", other) == re.findall(r"\d+", name)]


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
