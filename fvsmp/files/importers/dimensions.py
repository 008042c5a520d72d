"""Units as tables state them: (h), per year, 1/d, h⁻¹, FIT, per million hours, 1e-6/h, %."""

import re
from functools import lru_cache
from typing import NamedTuple

from fvsmp import units


class StatedUnit(NamedTuple):
    """A number stands for `multiplier` times that many of `time`, or for that many `per` it.

    `time` is None for a bare multiplier, such as %.
    """

    time: str | None
    per: bool = False
    multiplier: float = 1.0

    def __str__(self) -> str:
        size = f"{self.multiplier:g}" if self.multiplier != 1 else ""
        time = f"per {self.time}" if self.per else f"{self.time}s"
        return f"{size} {time}".strip() if self.time else size


_SUPERSCRIPTS = str.maketrans("⁻−⁰¹²³⁴⁵⁶⁷⁸⁹", "--0123456789")
_WORDS = {"%": 1e-2, "percent": 1e-2, "thousand": 1e3, "million": 1e6, "billion": 1e9}
_POWER = r"(?:\b1(?:\.0+)?e|\b10 ?e|\be(?=-)|10 ?\^ ?\(?|\b10(?=-))(?P<exponent>[-+]?\d{1,2})\)?"
_SIZE = rf"{_POWER}|\b1(?:[, ']?000)+(?!\d)|%|\b(?:percent|thousand|million|billion)s?\b"
_TIME = rf"(?P<time>{'|'.join(sorted(units.SPELLINGS, key=len, reverse=True))})\b"
_PER = re.compile(
    rf"(?:\b(?:per|pro|par|por) ?|/ ?)\(?(?P<size>{_SIZE}|\d+)? ?"
    rf"(?:(?:operating|running|flight|calendar|unit|person|patient|pump|op)[- ])?{_TIME}\)?"
)
_INVERSE = re.compile(rf"(?<![^\W\d]){_TIME} ?\^? ?\(?-1(?!\d)\)?")
_PLAIN = re.compile(rf"(?<![^\W\d]){_TIME}(?! ?\d)")
_NAMED_RATES = {
    re.compile(r"\bfailures? in time\b|(?:^|(?<=[(\[])|(?<=\bin ))fits?(?=$|[)\]])"): ("hour", units.FIT),
    re.compile(r"\bfpmh\b"): ("hour", 1e-6),
    re.compile(r"\bhz\b"): ("second", 1.0),
    re.compile(r"\bhourly\b"): ("hour", 1.0),
    re.compile(r"\bdaily\b"): ("day", 1.0),
    re.compile(r"\bweekly\b"): ("week", 1.0),
    re.compile(r"\bmonthly\b"): ("month", 1.0),
    re.compile(r"\b(?:yearly|annual|annuali[sz]ed|afr)\b|/ ?a\b|\bp a$"): ("year", 1.0),
}
_REWRITTEN = {
    r"(?<![A-Za-z])FITs?(?![A-Za-z])": "(fit)",
    r"\.\.1\.(\w+)\.$": r" (1/\1)",  # R reads "rate (1/d)" as rate..1.d.
    r"\.\.(\w+)\.$": r" (\1)",
    r"\bkh(?:rs?)?\b": "1000 h",
    r"\bMh(?:rs?)?\b": "1e6 h",
    r"\b(?:ms|milliseconds?)\b": "1e-3 sec",
    r"\bppm\b": "1e-6",
    r"\bper quarter\b": "per 3 months",
}
_FACTOR = re.compile(rf"(?<!\bat )(?<!\d)(?<!\d )(?:{_SIZE})(?! *(?!failure|event|prob)[^\W\d])")
"""A size that scales the numbers. That in "at 1000 rpm" or "100% load" does not."""
_SHORT = ("s", "d", "y", "min", "mo", "second")
"""Outside brackets these need not be units: lambda_d is a rate of dangerous failures."""
_FILLER = re.compile(r"[\s()\[\]x×*·]|\b(?:1|in|failures?|repairs?|events?|faults?|times|occurrences?)\b")
_WITH_UNIT = re.compile(r"([-+−]?(?:\d|[.,'](?=\d)| (?=\d{3}\b))++(?:[eE][-+]?\d+)?+) ?(.{1,60})")
_CLOCK = re.compile(r"(?:(\d{1,9}) days?,? )?(\d{1,9}):([0-5]\d):([0-5]\d(?:\.\d+)?)")


class UnitSearch(NamedTuple):
    """The unit in a text, and the other words of that text in lower case."""

    unit: StatedUnit | None
    rest: str


@lru_cache(maxsize=1024)
def spaced(text: str) -> str:
    """The words of a heading, however it joins them: meanTime, mean_time, or R's mean.time."""
    text = text[:200]
    for pattern, replacement in _REWRITTEN.items():
        text = re.sub(pattern, replacement, text)
    text = re.sub("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda power: f"^{power[0]}", text).translate(_SUPERSCRIPTS)
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text).replace("**", "^")
    return " ".join(re.sub(r"_|(?<!\d)\.|\.(?!\d)", " ", text).casefold().split())


@lru_cache(maxsize=1024)
def find_unit(text: str, of_time: bool = True) -> UnitSearch:
    """The unit that `text` states. Short forms count anywhere if the text is known to be `of_time`.

    >>> print(find_unit("Failure rate (per million hours)").unit)
    1e-06 per hour
    """
    unit, rest = _time_in(spaced(text), of_time)
    if size := _FACTOR.search(rest):
        unit = unit or StatedUnit(None)
        unit = unit._replace(multiplier=unit.multiplier * _size(size[0]))
        rest = _without(size)
    return UnitSearch(unit, rest)


def _time_in(text: str, of_time: bool) -> UnitSearch:
    if found := _PER.search(text):
        multiplier = 1 / _size(found["size"] or "1")
        return UnitSearch(StatedUnit(units.SPELLINGS[found["time"]], True, multiplier), _without(found))
    if found := _INVERSE.search(text):
        return UnitSearch(StatedUnit(units.SPELLINGS[found["time"]], True), _without(found))
    for pattern, (time, multiplier) in _NAMED_RATES.items():
        if found := pattern.search(text):
            return UnitSearch(StatedUnit(time, True, multiplier), _without(found))
    for found in reversed([*_PLAIN.finditer(text)]):
        after = text[found.end() :]
        if found["time"] not in _SHORT or after[:1] in (")", "]") or (of_time and not after):
            return UnitSearch(StatedUnit(units.SPELLINGS[found["time"]]), _without(found))
    return UnitSearch(None, text)


def _size(text: str) -> float:
    if power := re.fullmatch(_POWER, text):
        return float(f"1e{power['exponent']}")
    digits = re.sub(r"\D", "", text)
    return (float(digits) or 1.0) if digits else _WORDS[text.removesuffix("s")]


def _without(found: re.Match[str]) -> str:
    return f"{found.string[: found.start()]} {found.string[found.end() :]}".strip()


def unit_alone(text: str) -> StatedUnit | None:
    """The unit of time or of a rate, if `text` says nothing else."""
    unit, rest = find_unit(text)
    return unit if unit and unit.time and not _FILLER.sub("", rest) else None


def split_unit(cell: str) -> tuple[str, StatedUnit | None]:
    """The number in a cell, and the unit that follows it. A cell with no unit comes back as it is.

    >>> split_unit("0,5 per year")
    ('0,5', StatedUnit(time='year', per=True, multiplier=1.0))
    """
    found = _WITH_UNIT.fullmatch(cell)
    unit = unit_alone(found[2]) if found and found[2][0] not in "*×·" else None
    return (found[1], unit) if found and unit else (cell, None)


def clock_hours(cell: str) -> float | None:
    """A duration as spreadsheets and pandas print it, 26:30:00 or 1 days 02:30:00, in hours."""
    found = _CLOCK.fullmatch(cell)
    if found is None:
        return None
    days, hours, minutes, seconds = (float(part or 0) for part in found.groups())
    return 24 * days + hours + minutes / 60 + seconds / 3600
