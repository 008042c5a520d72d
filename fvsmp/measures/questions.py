"""Questions: a measure by its name, with its arguments checked and put in the form that it takes."""

from collections.abc import Mapping
from typing import Any, Generic, NamedTuple

import numpy as np

from fvsmp import limits
from fvsmp.approximation import Approximation
from fvsmp.engine import Engine
from fvsmp.errors import InputError, in_full, unknown
from fvsmp.measures.arguments import AXES, OVERRIDES
from fvsmp.measures.catalogue import definition_of
from fvsmp.measures.definition import Definition
from fvsmp.model.plant.system import System
from fvsmp.model.subject import SubjectT


class Question(NamedTuple, Generic[SubjectT]):
    """A measure that can be asked of `subject`, which has the measure's overrides."""

    definition: Definition
    subject: SubjectT
    arguments: Mapping[str, Any]
    """As the measure's function takes them."""
    shape: tuple[int, ...]
    """That of the value."""
    latest: float
    """The last finite time that it looks at."""
    given: Mapping[str, Any]
    """The arguments as the user gave them."""

    def ask(self, engine: Engine) -> Approximation:
        return self.definition.function(engine, **self.arguments)


def question(subject: SubjectT, name: str, args: Mapping[str, Any]) -> Question[SubjectT]:
    definition = definition_of(name)
    if definition.needs and not isinstance(subject, System):
        raise InputError(f"{name} is a measure of a system of components, and this is a model of states")
    if definition.needs == "output" and isinstance(subject, System) and subject.output is None:
        raise InputError(
            f'{name} needs the system\'s "output", a formula of the capacities such as "sum(pump)"'
        )
    for key in args:
        if key not in definition.arguments and key not in OVERRIDES:
            raise unknown("argument", key, (*definition.arguments, *OVERRIDES))
    for key in definition.required:
        if key not in args:
            raise InputError(f'{name} needs the argument "{key}"')
    if overrides := {key: args[key] for key in OVERRIDES if key in args}:
        subject = subject.replace(**overrides)
    arguments = {
        key: definition.arguments[key].read(key, given, subject)
        for key, given in args.items()
        if key not in OVERRIDES and not (given is None and key in definition.defaults)
    }

    lists = [key for key in AXES if key in arguments]
    try:
        shape = np.broadcast(0, *[arguments[key] for key in lists]).shape
    except ValueError:
        raise InputError(
            f"{' and '.join(lists)} must be lists of the same length, or one of them a number"
        ) from None
    for key in lists:
        values = arguments[key]
        arguments[key] = values.ravel() if values.shape == shape else np.broadcast_to(values, shape).flatten()
    if definition.check:
        definition.check(arguments)

    latest = _latest(definition, arguments)
    if subject.time == "discrete" and latest > limits.LATTICE_STEPS:
        raise InputError(
            f"the time {in_full(latest)} exceeds the limit of {limits.LATTICE_STEPS} steps in discrete time"
        )
    return Question(definition, subject, arguments, shape, latest, args)


def _latest(definition: Definition, arguments: Mapping[str, Any]) -> float:
    """The times of one measure follow each other, so they add up."""
    if "windows" in arguments:
        return float(arguments["windows"][:, 1].max())
    ends = 0.0
    for key, given in arguments.items():
        if definition.arguments[key].is_time:
            ends = ends + given
    latest = float(np.maximum.reduce(ends, axis=None))
    return latest if latest < np.inf else float(np.where(ends < np.inf, ends, 0).max())
