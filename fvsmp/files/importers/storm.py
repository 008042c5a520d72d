"""Storm's files: the direct encoding (.drn), and its own kind of .tra."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from fvsmp import units
from fvsmp.errors import InputError, excerpt, located
from fvsmp.files.formulas.functions import CONSTANTS
from fvsmp.files.importers.chain import Entry, ImportedModel, Options, check_count
from fvsmp.files.importers.explicit import Line, chain_of, figure, index, is_discrete, lines_of
from fvsmp.files.importers.rewards import add_reward
from fvsmp.syntax import parse

_STATE = re.compile(r"state\s++(\S++)(.*)")
_STATE_PART = re.compile(
    r'!\s*+(?P<exit>\([^]["]*\)\S*+|\S++)|\[(?P<rewards>[^][]*+)\]|"(?P<quoted>[^"]*+)"|(?P<label>\S++)'
)
"""What follows a state's number. Versions of Storm differ in the order."""
_ACTION = re.compile(r"action\b[^[]*+(?:\[([^]]*+)\])?")
_HEADINGS = ("type", "value_type", "parameters", "placeholders", "reward_models", "nr_states", "nr_choices")


def read_transitions(lines: Sequence[Line], options: Options) -> tuple[ImportedModel, list[Entry]]:
    """A word for the type, then `i j rate`."""
    kind = lines[0][1]
    is_discrete(kind, options)
    check_count("transitions", len(lines) - 1)
    size, entries = 0, []
    for line, text in lines[1:]:
        words = text.split()
        if len(words) != 3:
            raise InputError(f'line {line}: expected "from to rate", got {excerpt(text)}')
        source, target = index(words[0], line), index(words[1], line)
        size = max(size, source + 1, target + 1)
        entries.append(Entry(str(source), str(target), figure(words[2], line), line))
    return chain_of(size, entries, kind, options), entries


@dataclass
class _State:
    line: int
    exit_rate: float | str | None
    rewards: list[float | str]
    labels: list[str]
    jump_rewards: list[float | str] | None = None
    entries: list[Entry] = field(default_factory=list)


class _Encoding:
    """The header of a .drn file, which says how its numbers are to be read.

    `untrimmed` are the file's lines as they stand, in which a space marks a reward model with no name.
    """

    def __init__(self, lines: Sequence[Line], untrimmed: Sequence[str]) -> None:
        self.parts: dict[str, list[Line]] = {}
        current: list[Line] | None = None
        for line, text in lines:
            if heading := re.fullmatch(r"@(\w+)\s*:?\s*(.*)", text):
                if heading[1].lower() not in _HEADINGS:
                    raise InputError(f"line {line}: unknown heading {excerpt(text)}")
                current = self.parts[heading[1].lower()] = [(line, heading[2])] if heading[2] else []
            elif current is None:
                raise InputError(f'line {line}: expected "@type", got {excerpt(text)}')
            else:
                current.append((line, text))
        for needed in ("type", "nr_states"):
            if not self.parts.get(needed):
                raise InputError(f"@{needed} is missing")
        self.kind = self.parts["type"][0][1]
        line, count = self.parts["nr_states"][0]
        self.size = index(count, line)
        self.rewards = [name for _, text in self.parts.get("reward_models", []) for name in text.split()]
        listed = [untrimmed[line - 1] for line, _ in self.parts.get("reward_models", [])]
        self._slots = listed[0].split(" ") if listed else []
        pairs = (text.partition(":") for _, text in self.parts.get("placeholders", []))
        self.placeholders = {name.strip(): value.strip() for name, _, value in pairs}

    def value(self, word: str, line: int) -> float | str:
        """A number, or in a parametric model a formula."""
        word = self.placeholders.get(word, word)
        try:
            return figure(word, line)
        except InputError:
            if not self.parts.get("parameters"):
                raise
        with located(f"line {line}"):
            parse(word)
        return word

    def values(self, listed: str | None, line: int) -> list[float | str]:
        """The rewards in square brackets, one for each reward model."""
        words = [word.strip() for word in listed.split(",")] if listed and listed.strip() else []
        if len(words) == len(self.rewards) + 1 and "reward" not in self.rewards:
            self._add_unnamed()
        if words and len(words) != len(self.rewards):
            raise InputError(f"line {line}: {len(words)} rewards for {len(self.rewards)} reward models")
        return [self.value(word, line) for word in words]

    def _add_unnamed(self) -> None:
        """Each name is followed by a space, so an empty name leaves one space too many."""
        slots = self._slots[: len(self.rewards) + 1]
        if not self.rewards:
            self.rewards.append("reward")
        elif slots.count("") == 1 and (slots[-1] or len(self._slots) > len(slots)):
            self.rewards.insert(slots.index(""), "reward")


def read_encoding(content: str, options: Options) -> ImportedModel:
    lines = [line for line in lines_of(content) if not line[1].startswith("//")]
    start = next((k for k, (_, text) in enumerate(lines) if text.lower() == "@model"), None)
    if start is None:
        raise InputError("@model is missing")
    encoding = _Encoding(lines[:start], content.split("\n", lines[start][0]))
    is_discrete(encoding.kind, options)
    _check_parameters(encoding.parts.get("parameters", []), options)
    check_count("states", encoding.size)
    states = _states(lines[start + 1 :], encoding)
    entries = [entry for state in states for entry in state.entries]
    check_count("transitions", len(entries))
    chain = chain_of(encoding.size, entries, encoding.kind, options)
    for name, state in zip(chain.states, states, strict=True):
        _check_exit_rate(name, state)
        for label in state.labels:
            chain.labels.setdefault(label, []).append(name)
    rates: list[dict[str, float | str]] = [{} for _ in encoding.rewards]
    jumps: list[list[Entry]] = [[] for _ in encoding.rewards]
    for name, state in zip(chain.states, states, strict=True):
        for k, rate in enumerate(state.rewards):
            rates[k][name] = rate
        for k, value in enumerate(state.jump_rewards or ()):
            jumps[k] += [entry._replace(value=value) for entry in state.entries if value]
    for k, reward in enumerate(encoding.rewards):
        add_reward(chain, reward, rates[k], jumps[k], entries if jumps[k] else [])
    return chain


def _check_parameters(declared: Sequence[Line], options: Options) -> None:
    """One that the case does not give would otherwise pass for the constant or the unit of its name."""
    taken = CONSTANTS | units.formula_values(options.time_unit)
    for line, text in declared:
        for name in text.split():
            if name in taken and name not in options.parameters:
                raise InputError(f'line {line}: give the parameter "{name}" a value under [parameters]')


def _states(lines: Sequence[Line], encoding: _Encoding) -> list[_State]:
    states: list[_State] = []
    for line, text in lines:
        if match := _STATE.fullmatch(text):
            if index(match[1], line, encoding.size) != len(states):
                raise InputError(f"line {line}: expected state {len(states)}, got state {match[1]}")
            states.append(_state(match[2], line, encoding))
        elif states and (match := _ACTION.fullmatch(text)):
            if states[-1].jump_rewards is not None:
                raise InputError(f"line {line}: a second action in one state makes this a decision process")
            states[-1].jump_rewards = encoding.values(match[1], line)
        elif states and ":" in text:
            word, _, value = text.partition(":")
            target = str(index(word.strip(), line, encoding.size))
            states[-1].entries.append(
                Entry(str(len(states) - 1), target, encoding.value(value.strip(), line), line)
            )
        else:
            raise InputError(f'line {line}: expected a state, an action or "to : rate", got {excerpt(text)}')
    if len(states) != encoding.size:
        raise InputError(f"@nr_states is {encoding.size}, but {len(states)} follow: the file is cut short")
    return states


def _state(text: str, line: int, encoding: _Encoding) -> _State:
    state = _State(line, exit_rate=None, rewards=[], labels=[])
    for part in _STATE_PART.finditer(text):
        if part.lastgroup == "exit":
            state.exit_rate = encoding.value(part["exit"], line)
        elif part.lastgroup == "rewards":
            if state.rewards:
                raise InputError(f"line {line}: the state has two lists of rewards")
            state.rewards = encoding.values(part["rewards"], line)
        elif (label := part["quoted"] or part["label"]) and label not in state.labels:
            state.labels.append(label)
    return state


def _check_exit_rate(name: str, state: _State) -> None:
    rates = [entry.value for entry in state.entries if isinstance(entry.value, float)]
    absorbing = state.entries and all(entry.target == name for entry in state.entries)
    if absorbing or not isinstance(state.exit_rate, float) or len(rates) < len(state.entries):
        return
    if abs(sum(rates) - state.exit_rate) > 1e-4 * state.exit_rate:
        are_shares = abs(sum(rates) - 1) < 1e-4
        cause = "they are probabilities, where rates are expected" if are_shares else "one is wrong"
        raise InputError(
            f"line {state.line}: state {name} has the exit rate {state.exit_rate:g}, "
            f"but its entries add up to {sum(rates):g}: {cause}"
        )
