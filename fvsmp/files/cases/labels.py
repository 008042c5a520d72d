"""Labels: names for sets of states, from a source or from [model.labels]."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from fvsmp.errors import InputError, unknown
from fvsmp.model.start import STEADY
from fvsmp.model.transition import state_name


class Labels:
    """What each name stands for. `valuations` give the state that has a tuple of PRISM's variables."""

    def __init__(
        self, states: Iterable[str], sets: Mapping[str, Sequence[str]], valuations: Mapping[str, str]
    ) -> None:
        self._states, self._sets, self._valuations = dict.fromkeys(states), dict(sets), valuations

    def define(self, label: str, names: Any) -> None:
        if label in self._states:
            raise InputError("a state has this name already")
        self._sets[label] = self.select(names)

    def select(self, given: Any) -> list[str]:
        """The states that a name or a list of names stands for: each is a state, or a label."""
        names = dict.fromkeys(map(state_name, given if isinstance(given, list) else [given]))
        return list(dict.fromkeys(state for name in names for state in self._named(name)))

    def one(self, name: str) -> str:
        """The one state that `name` stands for."""
        if name == STEADY and name not in self._sets:
            return name
        states = self._named(name)
        if len(states) != 1:
            raise InputError(f'the label "{name}" marks {len(states)} states, where one is needed')
        return states[0]

    def start(self) -> str:
        """The state that is labelled "init"."""
        marked = self._sets.get("init", [])
        if len(marked) != 1:
            cause = f', and {len(marked)} states are labelled "init"' if marked else ""
            raise InputError(f'"initial" is missing{cause}; give a state, or {{ state = probability }}')
        return marked[0]

    def _named(self, name: str) -> Sequence[str]:
        if name in self._states:
            return [name]
        if name in self._sets:
            return self._sets[name]
        if (values := name.replace(" ", "")) in self._valuations:
            return [self._valuations[values]]
        if self._sets:
            raise unknown("label or state", name, [*self._sets, *self._states])
        problem = unknown("state", name, self._states)
        if not name.isdigit() and all(state.isdigit() for state in self._states):
            raise InputError(f'{problem} If a file holds labels, name it with labels = "file"')
        raise problem
