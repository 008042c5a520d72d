"""What fvsmp raises and warns, and the checks that word those messages alike."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the place, the cause and, where it can, the cure.

    >>> import fvsmp as fv
    >>> try:
    ...     fv.weibull(shape=-1, scale=100)
    ... except fv.InputError as problem:
    ...     print(problem)
    shape must be positive, got -1
    """


class AccuracyWarning(UserWarning):
    """The work limit came before the tolerance, or a measure has no meaning for the model.

    >>> import fvsmp as fv
    >>> import warnings
    >>> fuse = fv.Model([fv.Transition("up", "down", rate=0.5)], initial="up", down=["down"])
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", fv.AccuracyWarning)
    ...     print(fv.solve(fuse).mdt(), len(caught))
    None 1
    """


class Undefined(Exception):
    """A measure has no meaning for this model. The message says why."""


class PastLimit(Undefined):
    """A measure has a meaning, but finding it would pass one of the `limits`."""


class OutOfReach(Exception):
    """The solver cannot answer, so a simulation has to. The message says why."""


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` in front of any `InputError` raised inside."""
    try:
        yield
    except InputError as problem:
        raise InputError(f"{place}: {problem}") from None


def unknown(kind: str, word: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among `choices`, with the likely one or the list."""
    from difflib import get_close_matches

    names = list(choices)
    folded = {name.casefold(): name for name in names}
    if close := get_close_matches(str(word).casefold(), folded, n=1):
        hint = f'Did you mean "{folded[close[0]]}"?'
    elif names:
        hint = f"Choose from: {', '.join(names[:40])}{', ...' if len(names) > 40 else ''}."
    else:
        hint = "None is defined."
    return InputError(f'unknown {kind} "{word}". {hint}')


def excerpt(text: object, length: int = 60) -> str:
    """Users' text in quotes for a message: one short line, with nothing that steers a terminal."""
    whole = str(text)
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in whole[:length])
    return f'"{shown}{"..." * (len(whole) > length)}"'


def excerpts(names: Sequence[str], most: int) -> str:
    """The first of some names, and how many more there are."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(excerpt, names[:most])) + more


def counted(count: int, noun: str) -> str:
    """A count with its noun, as in "1 case" and "2,000 cases"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def in_full(value: float) -> str:
    """With all the digits that tell a refused number from its limit."""
    return repr(float(value)).removesuffix(".0")


def number(name: str, value: Any, *, low: float = -math.inf, high: float = math.inf) -> float:
    """`value` as a finite float in [low, high]."""
    try:
        if isinstance(value, (bool, str)):
            raise TypeError
        result = float(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a number, got {value!r:.60}") from None
    if not math.isfinite(result):
        raise InputError(f"{name} must be a finite number, got {result}")
    if not low <= result <= high:
        bound = f"between {low:.8g} and {high:.8g}" if high < math.inf else f"at least {low:.8g}"
        bound = "zero or positive" if bound == "at least 0" else bound
        raise InputError(f"{name} must be {bound}, got {in_full(result)}")
    return result


def positive(name: str, value: Any) -> float:
    """`value` as a finite float above 0."""
    result = number(name, value)
    if result <= 0:
        raise InputError(f"{name} must be positive, got {result:g}")
    return result


def whole(name: str, value: Any, *, low: int = 0, high: float = math.inf) -> int:
    """`value` as an integer in [low, high]."""
    result = number(name, value, low=low, high=high)
    if not result.is_integer():
        raise InputError(f"{name} must be a whole number, got {in_full(result)}")
    return int(result)


def numbers(name: str, values: Any, *, low: float = -math.inf, high: float = math.inf) -> tuple[float, ...]:
    """`values` as a tuple of finite floats in [low, high]."""
    if isinstance(values, (str, dict)) or not isinstance(values, Iterable):
        raise InputError(f"{name} must be a list of numbers, got {values!r:.60}")
    return tuple(number(f"each of {name}", value, low=low, high=high) for value in values)


def probabilities(name: str, values: Any) -> tuple[float, ...]:
    """`values` as probabilities that add up to 1. A sum that is off by round-off is mended."""
    shares = numbers(name, values, low=0, high=1 + ROUND_OFF)
    total = math.fsum(shares)
    if abs(total - 1) > ROUND_OFF:
        raise InputError(f"{name} must add up to 1, but add up to {total:.10g}")
    return shares if abs(total - 1) < 1e-15 else tuple(share / total for share in shares)


ROUND_OFF = 1e-8
"""How far from 1 a sum of probabilities may be: typed figures such as 0.333333333 pass."""
