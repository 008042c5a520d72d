"""Days as people write them: 2021-03-04, 4.3.21, 03/04/2021, Thu 4th March 2021, 20210304.

One order of day, month and year holds for a whole column, so a single 25/12 settles every 03/04.
"""

import re
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from datetime import date

from fvsmp.errors import InputError, excerpt

ORDERS = {"ymd": "year, month, day", "dmy": "day, month, year", "mdy": "month, day, year"}
Days = dict[str, int]
"""The number of the day that each text stands for, counted from 1970."""

_MONTHS = (
    "january janvier januar janner enero gennaio januari janeiro",
    "february fevrier februar febrero febbraio februari fevereiro",
    "march mars marz mrz marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juin juni junio giugno junho",
    "july juillet juli julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october octobre oktober octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december decembre dezember diciembre dicembre dezembro",
)
"""In English, French, German, Spanish, Italian, Dutch and Portuguese. Three letters or more name one."""
_FILLERS = re.compile(
    r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?|^(?:mo|di|mi|do|fr|sa|so)\b|^[a-z]+(?:tag|woch|di|anche)\b"
    r"|(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de|at|um|a)\b|[年月日]"
)
"""Weekdays, ordinals, and the words that join the fields."""
_EPOCH = date(1970, 1, 1).toordinal()
_YEARS = range(1800, 2200)
_FIRST_SHORT_YEAR = 1969
"""As in POSIX, 68 is 2068 and 69 is 1969."""


def readings_of(text: str) -> Days:
    """The day that `text` is in each order that suits it.

    >>> sorted(readings_of("03/04/2021")), readings_of("Thu, 4th Mar 1971")
    (['dmy', 'mdy'], {'dmy': 427})
    """
    letters = "".join(
        c for c in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(c)
    )
    fields = re.findall(r"[0-9]+|[^\W\d]+", _FILLERS.sub(" ", letters))
    if len(fields) == 1 and re.fullmatch(r"[0-9]{8}", text):
        fields = [text[:4], text[4:6], text[6:]]
    readings = {}
    for order in ORDERS if len(fields) == 3 else ():
        named = dict(zip(order, fields, strict=True))
        with suppress(ValueError, OverflowError):
            readings[order] = _day(named["y"], named["m"], named["d"])
    return readings


def _day(year: str, month: str, day: str) -> int:
    if len(year) not in (2, 4) or len(day) > 2 or (month.isdigit() and len(month) > 2):
        raise ValueError
    full_year = int(year) if len(year) == 4 else _FIRST_SHORT_YEAR + (int(year) - _FIRST_SHORT_YEAR) % 100
    if full_year not in _YEARS:
        raise ValueError
    return date(full_year, int(month) if month.isdigit() else _month(month), int(day)).toordinal() - _EPOCH


def _month(word: str) -> int:
    found = [k for k, names in enumerate(_MONTHS, 1) if any(own.startswith(word) for own in names.split())]
    if len(word) < 3 or len(found) != 1:
        raise ValueError
    return found[0]


def column_readings(places: Mapping[str, str]) -> dict[str, Days]:
    """The days in each order that suits a whole column. `places` says where each text first stands."""
    columns: dict[str, Days] = {order: {} for order in ORDERS}
    deciding = ""
    for text, place in places.items():
        readings = readings_of(text)
        if not readings:
            raise InputError(
                f"{place}: {excerpt(text)} is not a date. For an unusual spelling, give it as in "
                '--dates "%d/%m/%Y %H:%M"'
            )
        if columns.keys().isdisjoint(readings):
            raise InputError(
                f"{place}: {excerpt(text)} is not written like {deciding}; one spelling must hold for a "
                "whole column. A spreadsheet that converted only some cells may have swapped days and months"
            )
        for order in columns.keys() - readings.keys():
            deciding = f"{excerpt(text)} on {place}"
            del columns[order]
        for order, days in columns.items():
            days[text] = readings[order]
    return _without_scattered_years(columns)


def _without_scattered_years(columns: dict[str, Days]) -> dict[str, Days]:
    """29.11.22 could be a day in 2029. Read in the wrong order, a log spreads over decades."""
    spans = {
        order: max(days.values(), default=0) - min(days.values(), default=0)
        for order, days in columns.items()
    }
    if "ymd" not in spans or len(spans) == 1:
        return columns
    others = min(span for order, span in spans.items() if order != "ymd")
    if 2 * others < spans["ymd"]:
        return {order: days for order, days in columns.items() if order != "ymd"}
    return {"ymd": columns["ymd"]} if 2 * spans["ymd"] < others else columns


def order_named(word: str) -> str | None:
    """The key in `ORDERS` that `word` spells.

    >>> order_named("DD/MM/YYYY"), order_named("month-first"), order_named("%d")
    ('dmy', 'mdy', None)
    """
    letters = re.sub(r"[-_./ ]", "", word.casefold())
    words = {"dayfirst": "dmy", "monthfirst": "mdy", "yearfirst": "ymd", "iso": "ymd", "us": "mdy"}
    letters = words.get(letters) or re.sub(r"(.)\1+", r"\1", letters)
    return letters if letters in ORDERS else None
