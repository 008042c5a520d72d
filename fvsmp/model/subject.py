"""What can be solved: all that cases, solutions, measures and result files know of it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, Self, TypeVar

from fvsmp.errors import InputError
from fvsmp.model.transition import Reward, State


class Subject(ABC):
    """Anything that measures can be asked of. `Model` and `Continuum` are subjects.

    `states` are those that measures may name, `down` are among them, and `time` is "continuous" or
    "discrete". A subject does not change once it is made.

    >>> import fvsmp as fv
    >>> isinstance(fv.markov_chain([[-1, 1], [9, -9]], initial=0, down=[1]), fv.Subject)
    True
    """

    states: tuple[str, ...]
    down: tuple[str, ...]
    time: str
    rewards: Mapping[str, Reward]
    clocks: tuple[str, ...] = ()
    """The names of its clocks. If there are any, its densities are over their ages."""

    @property
    def parts(self) -> Mapping[str, "Subject"]:
        """The subjects that it is made of, by name. If there are any, they have the densities."""
        return {}

    @abstractmethod
    def index(self, state: State) -> int:
        """The position of a state in `states`."""

    @abstractmethod
    def replace(
        self, *, initial: Any = None, initial_age: Any = None, down: Iterable[Any] | None = None
    ) -> Self:
        """The same with another start, or with other down states."""


SubjectT = TypeVar("SubjectT", bound=Subject)


def check_subject(given: object, complaint: str) -> None:
    if not isinstance(given, Subject):
        raise InputError(f"{complaint}, got {given!r:.60}")
