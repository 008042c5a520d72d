"""A day and its time of day, where each has a column."""

from fvsmp.files.importers.moments import is_date, is_time_of_day, split_moment
from fvsmp.fitting.records.headings import MOMENTS, fitness, stem
from fvsmp.fitting.records.table import EMPTY, MOST, DataColumn


def with_dates_joined(columns: list[DataColumn]) -> list[DataColumn]:
    """Times of day take their dates from the column of the same stem, or else the nearest before it."""
    texts = [own for own in columns if isinstance(own.cells, list)]
    clocks = [own for own in texts if own.share(is_time_of_day) >= MOST and not _heads_duration(own.heading)]
    days = [own for own in texts if own.share(_is_whole_day) >= MOST] if clocks else []
    joined: dict[DataColumn, DataColumn] = {}
    for clock in clocks if days else ():
        before = [own for own in days if columns.index(own) < columns.index(clock)]
        day = next(
            (own for own in days if stem(own.heading) == stem(clock.heading)), (before or days[:1])[-1]
        )
        cells = [
            ("" if day in joined else own) if time in EMPTY else f"{split_moment(own)[0]} {time}".strip()
            for own, time in zip(day.cells, clock.cells, strict=True)
        ]
        heading = clock.heading if day in joined else f"{day.heading} + {clock.heading}"
        both = DataColumn(heading, cells, (clock.heading, day.heading), borrows_day=day in joined)
        joined[clock if day in joined else day] = both
    used = {name for both in joined.values() for name in both.aliases}
    return [joined.get(own, own) for own in columns if own in joined or own.heading not in used]


def _heads_duration(heading: str) -> bool:
    return fitness("time", heading) is not None and all(fitness(role, heading) is None for role in MOMENTS)


def _is_whole_day(cell: str) -> bool:
    """A workbook holds a day as its midnight."""
    return is_date(cell) and not split_moment(cell)[1].strip("0:.")
