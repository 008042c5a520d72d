"""How a row says that its stay ended, or did not."""

import re
from enum import IntEnum

import numpy as np

from fvsmp.errors import excerpt
from fvsmp.fitting.records.table import EMPTY, DataColumn, DataTable
from fvsmp.piecewise import Indices


class StayEnd(IntEnum):
    UNSTATED = 0
    FAILED = 1
    SURVIVED = 2
    BEFORE = 3
    BETWEEN = 4


_YES, _NO = "1|1[.,]0+|true|t|yes|y|ja|wahr|oui|vrai|x", "0|0[.,]0+|false|no|n|nein|falsch|non|faux"
_WORDS = {
    StayEnd.FAILED: "f|fail|fails|failed|failure|fault|broken|dead|death|died|event|exact|observed|complete"
    "|uncensored|ausfall|ausgefallen|défaillance",
    StayEnd.SURVIVED: "s|c|r|rc|cens|censor|censored|right|right censored|susp|suspend|suspended|suspension"
    "|survived|survivor|surviving|ok|not failed|no failure|unfailed|removed|withdrawn|zensiert|censuré"
    "|(?:still )?(?:alive|active|running|working|operating|in service)",
    StayEnd.BEFORE: "l|lc|left|left censored",
    StayEnd.BETWEEN: "i|ic|interval|interval censored",
}


def ending_named(word: str) -> StayEnd | None:
    words = re.sub(r"[-_ ]+", " ", word.casefold())
    return next((ending for ending, pattern in _WORDS.items() if re.fullmatch(pattern, words)), None)


def is_ending(cell: str) -> bool:
    return ending_named(cell) is not None or bool(re.fullmatch(f"{_YES}|{_NO}", cell.casefold()))


def may_be_survivor(cell: str) -> bool:
    return is_ending(cell) and ending_named(cell) is not StayEnd.FAILED


def read_endings(table: DataTable, column: DataColumn, role: str) -> Indices:
    """A `StayEnd` for each row. Yes means a failure under `event`, and a survivor under `censored`."""
    cells, codes = column.coded
    yes, no = (StayEnd.FAILED, StayEnd.SURVIVED)[:: 1 if role == "event" else -1]
    # R writes true and false as T and F, where others write F for a failure.
    falsehood = _NO + "|f" * any(cell.casefold() == "t" for cell in cells)
    endings = []
    for code, cell in enumerate(cells):
        word = cell.casefold()
        ending = (
            yes if re.fullmatch(_YES, word) else no if re.fullmatch(falsehood, word) else ending_named(word)
        )
        if ending is None and cell not in EMPTY:
            one, zero = ("1", "0")[:: 1 if role == "event" else -1]
            table.refuse(
                codes == code,
                f"this does not say how the stay ended; write {one} or failed, {zero} or censored, left, or "
                f"interval. For failure modes, add --column mode={excerpt(column.heading)}",
                column,
            )
        endings.append(ending or StayEnd.UNSTATED)
    stated = set(endings) - {StayEnd.UNSTATED}
    if StayEnd.UNSTATED in endings and stated in ({yes}, {no}):
        # Only the exceptions are marked.
        other = no if stated == {yes} else yes
        table.remark(
            np.array(endings)[codes] == StayEnd.UNSTATED,
            f"nothing under {excerpt(column.heading)}, taken as {other.name.lower()}",
            warn=True,
        )
        endings = [ending or other for ending in endings]
    return np.array(endings, dtype=np.int64)[codes]
