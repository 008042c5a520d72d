"""What a heading, a corner or a title says of the numbers under it."""

import re
import unicodedata
from collections.abc import Sequence
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

from fvsmp.files.importers.dimensions import StatedUnit, find_unit, spaced


class Meaning(Enum):
    RATE = auto()
    LAW = auto()
    PROBABILITY = auto()
    MEAN = auto()
    """The mean time until the transition, if nothing else came first."""
    TIME = auto()
    """Some time: it may be a mean, a median, a fixed delay, or one that was observed."""
    OTHER = auto()
    """Something that times no transition, such as a cost or a count."""
    UNKNOWN = auto()
    IMPLIED = auto()
    """Not known either, but its place implies rates: a corner, or the last of three unknown headings."""
    ABSENT = auto()


class Heading(NamedTuple):
    text: str
    meaning: Meaning
    unit: StatedUnit | None = None
    unread: bool = False
    """Whether it seems to state a unit that is not known, as in "per cycle"."""


NO_HEADING = Heading("", Meaning.ABSENT)
TIMINGS = (Meaning.RATE, Meaning.LAW, Meaning.MEAN, Meaning.PROBABILITY)
"""The meanings of a column that surely holds no states."""


def _any_word(words: str) -> re.Pattern[str]:
    """A pattern for any of `words`, which are patterns themselves, or their plurals."""
    return re.compile(rf"(?<![^\W\d])(?:{'|'.join(words.split())})s?(?![^\W\d])")


_OTHER = _any_word(
    r"\w*cost price reward revenue profit penalty loss kosten coût usd eur gbp [$€£] discount interest "
    r"count tally anzahl nombre sd std stdev deviation variance se cv ci lower upper ratio shape "
    r"flow production capacity throughput"
)
_COUNT = _any_word(r"n number no num nb obs observed observations events failures transitions")
_RATE = _any_word(
    r"(?!(?:ope|mode|sepa|gene|accu|deterio)rate)\w*rate \w*raten intensity intensities intensité "
    r"\w*intensität hazard lambda λ mu μ ^q.?ij$ taux tasa taxa tasso интенсивность \w*率 generator"
)
_LAW = _any_word(r"law distribution dist loi verteilung")
_PROBABILITY = _any_word(
    r"^p$ ^pr$ pij prob proba probability probabilities "
    r"probabilité \w*wahrscheinlichkeit chance"
)
_MEAN_TIME = _any_word(r"mt[a-z]{2,4} m[dur]t mct mart")
_MEAN = _any_word(r"mean average avg expected moyen moyenne mittlere medio media")
_TIME = _any_word(
    r"\w*time duration delay after life lifespan interval period age wait tt[fr] tbf tau theta eta "
    r"scale median sojourn holding dwell stay durée temps délai "
    r"\w*dauer \w*zeit tiempo duración tempo durata время \w*時間 \w*时间"
)
_NO_MEAN = _any_word(r"median sojourn holding dwell stay spent state log min max")
"""A mean stay in a state is shorter than the mean time of any one of its exits."""
_NONDESCRIPT = _any_word(r"value val weight entry x v w q wert valeur valor")
_INVERTED = re.compile(r"\b1 ?/ ?(?=[^\W\d])|\b(?:inverse|reciprocal)\b")
_REMARK = _any_word(
    r"remark comment note description bemerkung kommentar commentaire remarque reference ref source "
    r"id index name label unnamed"
)
_OF_TABLES = _any_word(
    "all unit value number figure entries are is in given note failure repair event transition matrix table "
    "of the and between state to from next until spent each"
)
_CHAIN = re.compile(r"(continuous|discrete|real|unit)[- ]time|time[- ](unit|\w*homogeneous|dependent)")
"""Here "time" says nothing of the numbers."""
_TIMES = re.compile(r"(?<!\d )(?:times|durations|mt[tb][fr]s)\b")
_STATED_TIME = re.compile(r"\d ?[^\W\d]")
"""A note such as "The MTTF is 1000 h" gives one value, and not the unit of the table."""
_UNREAD = re.compile(
    r"\bper (?!unit time|time|step)\w|[(\[](?:[^)\]]*(?:/|\d\d)|(?:cycle|km|mile|shift|demand))"
)
TOTALS = _any_word(r"total totale sum σ summe gesamt somme suma итого 合計 合计 all margin rowsum subtotal")


@lru_cache(maxsize=1024)
def heading_of(text: str) -> Heading:
    """What `text` says of the numbers under it.

    >>> heading_of("MTTR [days]").meaning, heading_of("cost rate").meaning
    (<Meaning.MEAN: 4>, <Meaning.OTHER: 6>)
    """
    words = spaced(text)
    if not words:
        return NO_HEADING
    of_time = any(pattern.search(words) for pattern in (_TIME, _MEAN_TIME, _MEAN))
    unit, rest = find_unit(text, of_time)
    unread = bool(_UNREAD.search(rest)) and _inverted(rest) is None
    return Heading(text, _meaning(rest, unit), unit, unread)


def _inverted(words: str) -> Meaning | None:
    """1/MTTF is a rate, and 1/rate a mean time."""
    inverses = {Meaning.MEAN: Meaning.RATE, Meaning.TIME: Meaning.RATE, Meaning.RATE: Meaning.MEAN}
    found = _INVERTED.search(words)
    return inverses.get(_meaning(words[found.end() :], None)) if found else None


def _meaning(words: str, unit: StatedUnit | None) -> Meaning:
    if _OTHER.search(words):
        return Meaning.OTHER
    if _PROBABILITY.search(words.strip(" ()[]")) and not _RATE.search(words):
        return Meaning.PROBABILITY
    if unit and unit.per:
        return Meaning.RATE
    if meaning := _inverted(words):
        return meaning
    is_time = bool(_TIME.search(_CHAIN.sub("", words)) or (unit and unit.time))
    is_mean = bool(_MEAN_TIME.search(words) or (is_time and _MEAN.search(words)))
    if _RATE.search(words):
        return Meaning.TIME if _MEAN_TIME.search(words) or re.search(r"\bmean time", words) else Meaning.RATE
    if _LAW.search(words):
        return Meaning.LAW
    if is_mean and not _NO_MEAN.search(words):
        return Meaning.MEAN
    if is_time or is_mean or _MEAN.search(words):
        return Meaning.TIME
    return Meaning.OTHER if _COUNT.search(words) else Meaning.UNKNOWN


def caption_of(lines: Sequence[str]) -> Heading:
    """What the titles and notes around a table say of its numbers.

    A unit counts only if it is the only one, and its line is about the numbers. "Rates per year" is, and
    "Inspected twice per year" is not: such a unit is `unread`. Likewise only a line such as "Mean times
    in hours" gives the meaning MEAN. One that heads the numbers as some time gives TIME, and one that just
    mentions a time gives UNKNOWN.
    """
    captions = [heading_of(line) for line in lines]
    with_unit = [own for own in captions if own.unit and own.unit.time]
    about = [own for own in with_unit if _is_about_numbers(own)]
    if len({own.unit for own in about}) == 1:
        names_unit = "unit" in spaced(about[0].text) and about[0].meaning is Meaning.TIME
        return about[0]._replace(meaning=Meaning.ABSENT if names_unit else about[0].meaning, unread=False)
    rates = [own for own in captions if own.meaning is Meaning.RATE]
    if unread := [own for own in rates if own in with_unit]:
        return Heading(unread[0].text, Meaning.ABSENT, unread=True)
    if rates:
        return Heading(rates[0].text, Meaning.RATE)
    times = [own for own in [*with_unit, *captions] if own.meaning in (Meaning.MEAN, Meaning.TIME)]
    if heads := [own for own in times if _heads_times(own)]:
        return Heading(heads[0].text, Meaning.TIME, unread=heads[0] in with_unit)
    for own in [*with_unit, *captions]:
        if own in times:
            return Heading(own.text, Meaning.UNKNOWN, unread=own in with_unit)
        if own.meaning is Meaning.PROBABILITY:
            return Heading(own.text, Meaning.PROBABILITY)
        if re.search(r"\b(counts?|costs|number of)\b", spaced(own.text)):
            return Heading(own.text, Meaning.OTHER)
    return NO_HEADING


def _heads_times(caption: Heading) -> bool:
    """So does "Repair times of pump 2", or "Its MTTF in days". "MTTF study" and "Day shift" do not."""
    rest = find_unit(caption.text, of_time=True).rest
    if _is_about_numbers(caption) or _TIMES.search(rest):
        return True
    names_time = bool(_TIME.search(rest) or _MEAN_TIME.search(rest))
    return names_time and caption.unit is not None and not _STATED_TIME.search(spaced(caption.text))


def _is_about_numbers(caption: Heading) -> bool:
    rest = find_unit(caption.text, of_time=True).rest
    other = find_unit(rest, of_time=False).unit
    if other and other.time:
        return False
    if (
        caption.meaning is Meaning.RATE
        and _RATE.search(rest)
        and re.search(r"/|\bper\b", spaced(caption.text))
    ):
        return True
    for known in (_OF_TABLES, _RATE, _MEAN_TIME, _MEAN, _TIME):
        rest = known.sub("", rest)
    return not re.search(r"\w", rest.replace("1", "")) and not re.search(r"\b(is|=) ?\d+ ", caption.text)


def is_nondescript(text: str) -> bool:
    """Whether it is what pandas, R or a graph library calls any column of numbers."""
    return bool(_NONDESCRIPT.fullmatch(spaced(text)))


def is_remark(text: str) -> bool:
    """Whether a column of this heading only describes its row."""
    return text in ("#", "No", "No.", "Nr", "Nr.", "n°") or bool(_REMARK.search(spaced(text)))


def folded(name: str) -> str:
    """A name without what people vary when they type it again."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".:")
