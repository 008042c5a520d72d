"""Totals, means and notes under a sample, which are no observations."""

import math
import re
import statistics
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from fvsmp.errors import InputError, excerpt
from fvsmp.files.importers.dimensions import spaced

_Statistic = Callable[[Sequence[float]], float]


class Observed(NamedTuple):
    """A number in a column. `label` is the text beside it. `is_apart` means a gap above or beside it."""

    value: float
    rounding: float
    line: int
    cell: str
    label: str
    is_apart: bool
    formula: str = ""
    """The workbook's cell, if it computes the number from a range of its own column."""


def _deviation(values: Sequence[float]) -> float:
    return statistics.stdev(values) if len(values) > 1 else math.nan


_SURE: dict[str, tuple[_Statistic, ...]] = {
    r"(grand |sub ?)?totale?s?|sum|σ|summe|gesamt|somme|suma|итого|合計|合计": (math.fsum,),
    r"mean|average|avg|mittelwert|durchschnitt|moyenne|promedio|media|mt[tb][fr]|m[du]t": (statistics.fmean,),
    r"median|médiane": (statistics.median,),
    r"st(an)?d(ard)? ?dev\w*|std|standardabweichung|écart.type": (_deviation, statistics.pstdev),
    r"variance": (lambda values: _deviation(values) ** 2, statistics.pvariance),
    r"count|anzahl": (len,),
    r"minimum": (min,),
    r"maximum": (max,),
}
_SHORT: dict[str, tuple[_Statistic, ...]] = {
    "s ?d|sigma": (_deviation, statistics.pstdev),
    "min": (min,),
    "max": (max,),
    "n": (len,),
    "all|overall": (math.fsum, statistics.fmean),
}
"""These are names and codes too, so they count only if the number agrees."""
_SURE_WORD = re.compile("|".join(_SURE), re.IGNORECASE)
_SUSPECT = re.compile(
    rf"^(?:{'|'.join(_SURE)}|sample size)\b|(?:quartile|percentile|total)$|^(?:source|note):"
)
"""Near the end, a label that only starts like a summary's is enough."""
_LATER = re.compile(r"cv|se|sem|var|range|mode|q[1-3]|p\d\d|\d+ ?%|.*(error|quartile|percentile).*")
_ANY = [statistic for kinds in _SURE.values() for statistic in kinds]
_LONGEST_SUMMARY = 30
_UNLABELLED_ROWS = 4
_FEWEST_TERMS = 3
"""With fewer numbers above it, one may well equal their sum by chance."""


def sample_size(numbers: Sequence[Observed]) -> int:
    """How many of the numbers are observations. The rest are their summary."""
    values = [number.value for number in numbers]
    uses = Counter(number.label for number in numbers)
    size = len(numbers)
    for count in range(max(size - _LONGEST_SUMMARY, 1), size):
        number = numbers[count]
        kinds = _named(_words(number.label)) if uses[number.label] == 1 else []
        starts_summary = number.formula or (kinds and _agrees(number, values[:count], kinds))
        if starts_summary and all(map(_is_summary, numbers[count + 1 :])):
            size = count
            break
    _refuse_labelled(numbers[:size], uses)
    if size == len(numbers):
        _refuse_unlabelled(numbers, values)
    return size


def doubts_of_end(numbers: Sequence[Observed]) -> list[str]:
    """Weaker signs of a summary, which observations often show by chance."""
    *above, last = numbers
    apart = [count for count, number in enumerate(numbers) if number.is_apart]
    if len(apart) == 1 and len(numbers) - apart[0] < apart[0]:
        count, sign = apart[0], "stands apart from the numbers above it"
    elif len(above) >= _FEWEST_TERMS and _is_their_mean(last, [number.value for number in above]):
        count, sign = len(above), "is the mean of the numbers above it"
    else:
        return []
    first = numbers[count]
    return [
        f"line {first.line}: {excerpt(first.cell)} {sign}, and was kept. Set rows={count} to leave it out"
    ]


def _is_their_mean(number: Observed, values: Sequence[float]) -> bool:
    return len(set(values)) > 1 and _agrees(number, values, [statistics.fmean])


def _words(label: str) -> str:
    return spaced(label).strip(" :=") if label else ""


def _named(label: str) -> list[_Statistic]:
    """The statistics that a label may name, as "Mean repair time" does."""
    sure = [own for pattern, own in _SURE.items() if re.search(rf"\b(?:{pattern})\b", label)]
    short = [own for pattern, own in _SHORT.items() if re.fullmatch(pattern, label)]
    return [statistic for own in sure + short for statistic in own]


def _is_summary(number: Observed) -> bool:
    label = _words(number.label)
    return bool(number.formula or _named(label) or _LATER.fullmatch(label))


def _agrees(number: Observed, values: Sequence[float], kinds: Sequence[_Statistic]) -> bool:
    return any(
        math.isclose(statistic(values), number.value, rel_tol=1e-9, abs_tol=number.rounding)
        for statistic in kinds
    )


def _refuse_labelled(numbers: Sequence[Observed], uses: Mapping[str, int]) -> None:
    """A summary that stands among the observations, or does not agree with them, is not just dropped."""
    for count, number in enumerate(numbers):
        is_suspect = names_summary(number.label)
        if count and count >= len(numbers) - _LONGEST_SUMMARY and uses[number.label] == 1:
            is_suspect = is_suspect or bool(_SUSPECT.search(_words(number.label)))
        if number.formula or is_suspect:
            name = f"the formula in {number.formula}" if number.formula else excerpt(number.label)
            raise InputError(
                f"line {number.line}: {name} is no observation; "
                "remove that row, or say how many numbers to take with rows=..."
            )


def _refuse_unlabelled(numbers: Sequence[Observed], values: list[float]) -> None:
    """A spreadsheet's sum, saved as CSV, keeps nothing but its value to tell it by."""
    for count in range(max(len(numbers) - _UNLABELLED_ROWS, 2), len(numbers)):
        number, above = numbers[count], values[:count]
        if number.is_apart:
            kinds: dict[str, _Statistic] = {"sum": math.fsum, "mean": statistics.fmean}
        elif count >= _FEWEST_TERMS and all(_agrees(own, above, _ANY) for own in numbers[count + 1 :]):
            kinds = {"sum": math.fsum}
            number = number._replace(rounding=0)
        else:
            continue
        for name, statistic in kinds.items():
            if number.value and _agrees(number, above, [statistic]):
                raise InputError(
                    f"line {number.line}: {excerpt(number.cell)} may be an observation, or a total: "
                    f"it is the {name} of the {count} numbers above it. Set rows={count} to leave it out, "
                    f"or rows={len(numbers)} to keep it"
                )


def names_summary(label: str) -> bool:
    """Whether a row of this label is surely a total, a mean or the like."""
    return bool(_SURE_WORD.fullmatch(label.strip(" :=.")))
