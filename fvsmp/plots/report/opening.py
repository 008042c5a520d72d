"""The opening of a report: the summary of a case, in words and units."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from fvsmp.asked import OUTPUT
from fvsmp.estimate import Estimate
from fvsmp.plots.report import words
from fvsmp.plots.report.words import TimeWords
from fvsmp.ranking import Ranking
from fvsmp.studies.causes import Contribution
from fvsmp.studies.summary import KeyFigures

_MOST_BARS = 8
_MOSTLY_DOWN, _UNLIKE = 0.9, 0.2
_RARE = 1e-3
"""A smaller chance is told as one in so many."""


class Tile(NamedTuple):
    heading: str
    value: str
    detail: str = ""


class Bar(NamedTuple):
    name: str
    share: float
    text: str


class Bars(NamedTuple):
    heading: str
    bars: Sequence[Bar]
    remark: str = ""


class Opening:
    """Amounts are for a year if the time has a known unit, and otherwise for a span or per unit time."""

    def __init__(self, summary: KeyFigures, time_unit: str, units: Mapping[str, str]) -> None:
        self._summary, self._ranking, self._units = summary, summary.ranking, units
        self._time = time = TimeWords(time_unit)
        span = summary.span
        self.when = "in the long run" if span is None else f"over {time.span(span)}"
        if time.year and (span is None or span > time.year):
            self._period, self._per = time.year, "a year"
        elif span is None:
            self._period, self._per = 1000.0, f"per 1,000 {time.label}"
        else:
            self._period, self._per = span, "in all"

    @property
    def are_averages(self) -> bool:
        return bool(self.tiles) and not self._summary.is_timeless

    def _amount(self, rate: Estimate, unit: str = "", period: float | None = None) -> str:
        return f"{words.figure(rate, period or self._period)} {unit}".rstrip()

    def _time_down(self, share: Estimate, period: float | None = None) -> str:
        period = period or self._period
        return self._time.suited(
            Estimate(share.value * period, share.error * period, share.converged), "hour"
        )

    def _mean_time(self, heading: str, time: Estimate, about: str) -> Tile:
        suited, own = self._time.suited(time), self._time.own(time)
        is_other = suited.split()[0] != own.split()[0] and math.isfinite(time.value)
        return Tile(heading, own, f"{suited}, {about}" if is_other else about)

    def _figures(self) -> Iterator[tuple[str, Estimate]]:
        summary = self._summary
        named = {
            "Availability": summary.unavailability,
            "Failures": summary.failures,
            "Chance of a failure": summary.unreliability,
            "Time to the first failure": summary.mttf,
            "Time down per failure": summary.mdt,
            "Output": summary.output,
        }
        yield from ((name, own) for name, own in named.items() if own)
        yield from ((_capitalised(name), own) for name, own in summary.rewards.items())

    @property
    def tiles(self) -> list[Tile]:
        summary, per, tiles = self._summary, self._per, []
        if summary.is_timeless:
            down = _known(summary.unavailability)
            return [Tile("Probability of being down", words.figure(down), _chance(down))] if down else []
        if down := _known(summary.unavailability):
            tiles += [Tile("Availability", words.availability(down), "of the time")]
            tiles += [Tile("Time down", self._time_down(down), per)]
        if failures := _known(summary.failures):
            tiles += [Tile("Failures", self._amount(failures), per)]
        for name, rate in summary.rewards.items():
            if _known(rate):
                tiles += [Tile(_capitalised(name), self._amount(rate, self._units.get(name, "")), per)]
        if chance := _known(summary.unreliability):
            tiles += [Tile("Chance of a failure", _chance(chance), "at least once")]
        if mttf := _known(summary.mttf):
            tiles += [self._mean_time("Time to the first failure", mttf, "on average (MTTF)")]
        if between := self._between_failures():
            tiles += [self._mean_time("Time between failures", between, "on average (MTBF)")]
        if mdt := _known(summary.mdt):
            tiles += [self._mean_time("Time down per failure", mdt, "on average (MDT)")]
        if output := _known(summary.output):
            tiles += [
                Tile("Output", f"{words.figure(output)} {self._units.get(OUTPUT, '')}".rstrip(), "on average")
            ]
        return tiles

    @property
    def sentences(self) -> list[str]:
        summary, said = self._summary, []
        if (down := _known(summary.unavailability)) and summary.is_timeless:
            return [f"The system is down with the probability {words.figure(down)}.", *self._of_causes()]
        if down:
            said += [
                f"{_capitalised(self.when)}, the system is available {words.availability(down)} of the time."
            ]
            lost = (
                f"is down for {self._time_down(down)} {self._per}"
                if down.value or down.note
                else "loses no time"
            )
            said += [f"It {lost}{self._how_often()}."]
        for name, rate in summary.rewards.items():
            if _known(rate):
                opening = "The" if said else f"{_capitalised(self.when)}, the"
                said += [
                    f"{opening} {name} comes to {self._amount(rate, self._units.get(name, ''))} {self._per}."
                ]
        return [*said, *self._of_causes()]

    @property
    def beginning(self) -> str:
        """A sentence on the first year, if the long run would mislead about it."""
        summary, first = self._summary, self._summary.beginning
        if first is None:
            return ""
        said = []
        if down := _differing(first.unavailability, summary.unavailability):
            said.append(f"it is down for {self._time_down(down, first.span)}")
        for name, rate in first.rewards.items():
            if own := _differing(rate, summary.rewards[name]):
                said.append(f"the {name} comes to {self._amount(own, self._units.get(name, ''), first.span)}")
        if not said:
            return ""
        return f"It is different at first. Over {self._time.span(first.span)}, {', and '.join(said)}."

    def _how_often(self) -> str:
        failures, between = _known(self._summary.failures), self._between_failures()
        if chance := _known(self._summary.unreliability):
            return f", and the chance that it fails at all is {_chance(chance)}"
        if between and between.value > self._period:
            return f", and fails once in {self._time.suited(between)}"
        return f", and fails {self._amount(failures)} times" if failures else ""

    def _between_failures(self) -> Estimate | None:
        """|1/a − 1/â| ≤ (error of a) / (â (â − error of a))."""
        rate = _known(self._summary.failures)
        if rate is None or self._summary.span or rate.value <= 2 * rate.error:
            return None
        return Estimate(1 / rate.value, rate.error / rate.value / (rate.value - rate.error), rate.converged)

    def _ranked(self, ranking: Ranking) -> str:
        """What its shares are of. At one instant, that is no amount of time."""
        return "downtime" if ranking.t is None and not self._summary.is_timeless else "chance of being down"

    def _of_causes(self) -> Iterator[str]:
        if self._ranking and self._ranking.units:
            first = self._ranking.units[0]
            name = f"one of the {first.count}" if first.count > 1 else "it"
            opening = (
                "The" if self._ranking.t is None else f"At the end of {self._time.span(self._ranking.t)}, the"
            )
            yield (
                f"{opening} component that matters most is “{first.name}”: if {name} were never down, "
                f"{words.share(first.share)} of the {self._ranked(self._ranking)} would go."
            )
        elif causes := self._summary.downtime_causes:
            part = "all" if len(causes) == 1 else words.share(causes[0].share)
            yield f"The state “{causes[0].name}” takes {part} of the downtime."
        for name, causes in self._summary.reward_causes.items():
            if len(causes) > 1 and _have_one_sign(causes):
                largest = causes[0]
                yield f"The largest part of the {name}, {words.share(largest.share)}, is for {largest.name}."

    @property
    def cautions(self) -> list[str]:
        said = [f"{name}: {own.note}." for name, own in self._figures() if own.note]
        parts = (*self._summary.downtime_causes, *self._summary.failure_causes)
        parts += tuple(cause for own in self._summary.reward_causes.values() for cause in own)
        if not said and any(not cause.rate.converged for cause in parts):
            said.append("Some causes below are simulated, or are known only roughly.")
        down = _known(self._summary.unavailability)
        if down and down.value > _MOSTLY_DOWN and self._summary.span is None:
            said.append(
                "The system is down nearly all the time. Check the means of its laws, which are listed below."
            )
        return said

    @property
    def causes(self) -> list[Bars]:
        summary, per, found = self._summary, self._per, []
        if self._ranking and self._ranking.units:
            found.append(self._of_ranking(self._ranking))
        if len(summary.downtime_causes) > 1:
            found.append(self._bars(f"Downtime {per}, by state", summary.downtime_causes, self._time_down))
        if len(summary.failure_causes) > 1:
            found.append(self._bars(f"Failures {per}, by cause", summary.failure_causes, self._amount))
        for name, causes in summary.reward_causes.items():
            if len(causes) > 1:
                in_unit = partial(self._amount, unit=self._units.get(name, ""))
                found.append(self._bars(f"{_capitalised(name)} {per}, by its parts", causes, in_unit))
        return found

    def _bars(self, heading: str, causes: Sequence[Contribution], amount: Callable[[Estimate], str]) -> Bars:
        bars = [
            Bar(
                own.name,
                own.share,
                amount(own.rate) + f" ({words.share(own.share)})" * _have_one_sign(causes),
            )
            for own in causes
        ]
        return Bars(heading, bars[:_MOST_BARS], _left_out(len(bars)))

    def _of_ranking(self, ranking: Ranking) -> Bars:
        bars = [
            Bar(own.name + f" (each of {own.count})" * (own.count > 1), own.share, words.share(own.share))
            for own in ranking.units
        ]
        ranked = self._ranked(ranking)
        when = "" if ranking.t is None else f" at the end of {self._time.span(ranking.t)}"
        remark = (
            f"The share that would go if the unit were never down. Redundant units share their outages, "
            f"so the shares need not add up to 100%.{_left_out(len(bars))}"
        )
        return Bars(f"{_capitalised(ranked)}{when}, by component", bars[:_MOST_BARS], remark)


def _known(estimate: Estimate | None) -> Estimate | None:
    return None if estimate is None or estimate.value is None else estimate


def _have_one_sign(causes: Sequence[Contribution]) -> bool:
    """Only then are they shares of their sum."""
    return len({own.rate.value > 0 for own in causes}) == 1


def _differing(first: Estimate | None, later: Estimate | None) -> Estimate | None:
    """The first, if it is surely far from the later one."""
    if first is None or later is None or first.value is None or later.value is None:
        return None
    gap = abs(first.value - later.value) - first.error - later.error
    return first if gap > _UNLIKE * abs(later.value) else None


def _chance(chance: Estimate) -> str:
    if 10 * chance.error < chance.value < _RARE:
        return f"1 in {words.amount(1 / chance.value, 2)}"
    return f"{words.figure(chance, 100)}%"


def _left_out(count: int) -> str:
    return f" These are the first {_MOST_BARS} of {count:,}." if count > _MOST_BARS else ""


def _capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]
