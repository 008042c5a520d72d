"""The roles that a column of field data can have, and the headings that suggest each."""

import re
from functools import lru_cache

from fvsmp.files.importers.dimensions import UnitSearch, find_unit, spaced

_EQUIPMENT = "asset|equipment|machine|component|device|item|node|server|host|system|pump|vehicle|serial|tag"
_NUMBERED = "(?: (?:id|no|nr|number|name|code|tag))?"
_OF_OUTAGE = "(?:(?:outage|downtime|down|failure|fault|malfunction|malfunct|event|stop|incident) )?"
_MOMENT = (
    r"\b(?:date|time|datetime|timestamp|datum|zeit|uhrzeit|heure|fecha|hora|day|at|on|of|utc|local|in)\b"
)
_JOINED_MOMENT = r"(?<=[^\W\d]{3})(?<!down)(?<!life)(?<!date)(?<!uhr)(?:s?datum|s?zeit|date|time)\b"
_PATTERNS = {
    "unit": (
        f"(?:{_EQUIPMENT}|unit|anlage|maschine|équipement|subject|patient){_NUMBERED}",
        f"uom|(?:functional )?location|id|.*\\b(?:{_EQUIPMENT}|unit){_NUMBERED}",
    ),
    "time": (
        "times?|life|lifetimes?|life times?|durations?|age|t|ttf|tbf|ttr|sojourn|stay|dauer|durée",
        "(?:time|age|life) (?:to|at|between|until|in) .*",
        "(?:failure|survival|operating|running|repair) (?:time|age)s?|(?:in )?service|exit(?: age)?",
        "(?:operating |running |run |service )?|cycles|distance|mileage|km|miles|down ?time|lebensdauer",
    ),
    "lower": ("lower(?: bound| limit)?|left|last (?:ok|good|inspect(?:ed|ion))",),
    "upper": ("upper(?: bound| limit)?|right|found(?: failed)?",),
    "event": (
        "events?|status|failed|failure|observed|delta|outcome|event (?:type|observed)|state(?: failure)?",
    ),
    "censored": ("(?:is |right )?(?:censored|censor|cens|censoring|suspended|suspension|zensiert)",),
    "count": (
        "counts?|n|quantity|qty|frequency|freq|weights?|number(?: in state)?|anzahl",
        "(?:number|no) of \\w+|units|failures",
    ),
    "entry": ("(?:entry|start|initial) age|entry(?: time)?|age at (?:entry|start.*)|(?:left )?truncation",),
    "mode": ("(?:failure )?modes?",),
    "from": ("from(?: state)?|state from|source|origin",),
    "to": ("to(?: state)?|state to|target|destination|next state",),
    "start": (
        f"{_OF_OUTAGE}(?:start|started|begin|began|beginning|beginn|anfang|début|debut|inicio|t ?start)"
        r"|install\w*|commission\w*",
        "from|von|since|down|failed|failure|opened",
        ".*(?:start|begin)(?<!restart).*|event|change|changed|when|",
    ),
    "end": (
        f"{_OF_OUTAGE}(?:end|ended|finish|finished|ende|fin)",
        "to|until|bis|up|restored|repaired|resolved|closed|restart|restarted|back|removed|removal|t ?stop",
        r".*(?:finish|\bend\b|complet|restor).*|stop|repair",
    ),
    "state": ("(?:new )?(?:state|status)|zustand|état|condition", "event(?: type)?"),
}
"""The earlier a pattern, the surer. It is matched without the unit, and for a moment without "date"."""
ROLES = tuple(_PATTERNS)
MOMENTS = ("start", "end")
_CALENDAR = ("day", "week", "month", "year")
"""Alone, these head a date rather than a duration."""


@lru_cache(maxsize=4096)
def fitness(role: str, heading: str) -> int | None:
    """How unsure it is that `heading` has this role, from 0. None if it does not suggest it.

    >>> fitness("time", "Time"), fitness("time", "Operating hours"), fitness("start", "Start date")
    (0, 4, 1)
    """
    if spaced(heading) == role:
        return 0
    words = stem(heading) if role in MOMENTS else _bare(heading)
    is_only_filler = not words and not re.search(_MOMENT if role in MOMENTS else r"\w", spaced(heading))
    if is_only_filler or (role == "time" and spaced(heading) in _CALENDAR):
        return None
    found = (
        k
        for k, pattern in enumerate(_PATTERNS[role], 1)
        if re.fullmatch(pattern, words) or re.fullmatch(pattern, f"{words} ")
    )
    return next(found, None)


def has_role(heading: str) -> bool:
    return any(fitness(role, heading) is not None for role in ROLES)


def unit_in(heading: str) -> UnitSearch:
    """The S of "Time to F or S" is a suspension, and no second."""
    return find_unit(re.sub(r"(?i)\bF or S\b", "failure", heading))


def _bare(heading: str) -> str:
    """Its words, without a unit, brackets or punctuation."""
    words = re.sub(r"[(\[].*?[)\]]", " ", unit_in(heading).rest)
    return " ".join(re.sub(r"\W|\bin\s*$", " ", words).split())


def stem(heading: str) -> str:
    """What a date and its time of day have in common, as "Start date" and "Start time" do."""
    words = re.sub(_JOINED_MOMENT, "", _bare(heading))
    return " ".join(dict.fromkeys(re.sub(_MOMENT, " ", words).split()))
