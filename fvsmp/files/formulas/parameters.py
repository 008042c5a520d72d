"""The order in which the parameters of a case can be evaluated."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

from fvsmp.errors import InputError, excerpt, located
from fvsmp.syntax import KEYWORDS, NAME, names_in


def ordered(parameters: Mapping[str, Any]) -> list[str]:
    """The names, each after those that it refers to."""
    needs = {}
    for name, given in parameters.items():
        if not NAME.fullmatch(name) or name in (*KEYWORDS, "age"):
            raise InputError(
                f"parameter {excerpt(name)}: a name is letters, digits and _, "
                f"and none of age, {', '.join(KEYWORDS)}"
            )
        if isinstance(given, (str, list, tuple)):
            with located(f"parameter {excerpt(name)}"):
                needs[name] = [
                    other for text in texts_in(given) for other in names_in(text) if other in parameters
                ]
    if not any(needs.values()):
        return list(parameters)
    try:
        return list(TopologicalSorter({name: needs.get(name, ()) for name in parameters}).static_order())
    except CycleError as problem:
        circle = " -> ".join(reversed(problem.args[1]))
        raise InputError(
            f"parameters refer to each other in a cycle: {circle:.200}; give one a number"
        ) from None


def texts_in(given: Any) -> list[str]:
    """Every string among nested lists and tables."""
    pending, texts = [given], []
    for item in pending:
        if isinstance(item, str):
            texts.append(item)
        elif isinstance(item, (list, tuple, dict)):
            pending.extend(item.values() if isinstance(item, dict) else item)
    return texts
