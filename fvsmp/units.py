"""Units of time: one table for formulas, for imported tables and for dates."""

SECONDS = {
    "second": 1.0,
    "minute": 60.0,
    "hour": 3600.0,
    "day": 24 * 3600.0,
    "week": 168 * 3600.0,
    "month": 730 * 3600.0,
    "year": 8760 * 3600.0,
}
"""The length of each unit."""
FIT = 1e-9
"""One failure in time, as a rate per hour."""

_IN_FORMULAS = {"h": "hour", **{name + plural: name for name in SECONDS for plural in ("", "s")}}
FORMULA_NAMES = frozenset({*_IN_FORMULAS, "FIT"})
"""Formulas know no short forms but h, since d, s and min are taken by parameters and functions."""

_OTHER_SPELLINGS = {
    "second": "s sec secs",
    "minute": "min mins minuten",
    "hour": "hr hrs heure heures stunde stunden hora horas",
    "day": "d jour jours tage día días",
    "week": "wk wks semaine semaines woche wochen",
    "month": "mo mois monat monate",
    "year": "y yr yrs annum ans année années jahr jahre año años",
}
SPELLINGS = _IN_FORMULAS | {word: name for name, words in _OTHER_SPELLINGS.items() for word in words.split()}
"""The unit that each word stands for in a table, or as a case's `time_unit`."""


def unit_named(word: str) -> str | None:
    """The key in `SECONDS` of the unit that `word` spells.

    >>> unit_named("Hrs"), unit_named("cycles")
    ('hour', None)
    """
    return SPELLINGS.get(word.strip().casefold())


def ratio(unit: str, base: str) -> float:
    """How many of `base` make one `unit`."""
    return SECONDS[unit] / SECONDS[base]


def formula_values(time_unit: str) -> dict[str, float]:
    """The number that each unit stands for in a formula. There are none if `time_unit` is only a label.

    >>> formula_values("days")["weeks"]
    7.0
    """
    base = unit_named(time_unit)
    if base is None:
        return {}
    values = {word: ratio(unit, base) for word, unit in _IN_FORMULAS.items()}
    return {**values, "FIT": FIT * ratio(base, "hour")}


def time_unit_needed(time_unit: str) -> str:
    """What to do about a unit that cannot be converted to `time_unit`."""
    if not time_unit:
        return 'set time_unit = "h", or another unit, for the whole case'
    return f'time_unit = "{time_unit:.60}" is only a label; set it to one of {", ".join(SECONDS)}'
