"""The units of a system that matter most, for a reader."""

from fvsmp.cli.terminal import printable, table
from fvsmp.ranking import RANK_HEADER, Ranking, rank_rows, when

_SHOWN = 10


def ranking_text(ranking: Ranking, time_unit: str) -> str:
    if not ranking.units:
        return printable(f"The units are not ranked: {ranking.note}.")
    more = f"\nand {len(ranking.units) - _SHOWN:,} more in the result file" * (len(ranking.units) > _SHOWN)
    heading = printable(f"What matters most {when(ranking, time_unit)}:")
    return f"{heading}\n\n{table(RANK_HEADER, rank_rows(ranking)[:_SHOWN])}{more}"
