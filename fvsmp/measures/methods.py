"""The measures as methods, made from their definitions.

Editors and type checkers read methods.pyi instead, which scripts/generate.py writes from the same source.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from inspect import Parameter, Signature
from typing import Any

from fvsmp.measures.catalogue import MEASURES
from fvsmp.measures.definition import Definition


class MeasureMethods(ABC):
    @abstractmethod
    def _measure(self, name: str, args: Mapping[str, Any]) -> Any:
        """The value of the measure with this name."""


def _method(definition: Definition) -> Callable[..., Any]:
    parameters = [
        Parameter(
            name, Parameter.POSITIONAL_OR_KEYWORD, default=definition.defaults.get(name, Parameter.empty)
        )
        for name in ("self", *definition.arguments)
    ]
    signature = Signature([*parameters, Parameter("overrides", Parameter.VAR_KEYWORD)])

    names, required = tuple(definition.arguments), set(definition.required)

    def method(self: MeasureMethods, *args: Any, **keywords: Any) -> Any:
        given = dict(zip(names, args, strict=False), **keywords)
        if len(given) < len(args) + len(keywords) or not required <= given.keys():
            raise TypeError(f"{definition.name} takes the arguments ({definition.usage}), each once")
        return self._measure(definition.name, given)

    method.__name__ = definition.name
    method.__qualname__ = f"Solution.{definition.name}"
    method.__doc__ = definition.function.__doc__
    method.__signature__ = signature  # type: ignore[attr-defined]
    return method


for _definition in MEASURES.values():
    setattr(MeasureMethods, _definition.name, _method(_definition))
