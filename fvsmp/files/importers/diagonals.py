"""The diagonal of a table: what stays in discrete time, and the negative sum of a generator's row."""

import math
from collections import defaultdict

from fvsmp.errors import InputError, excerpt
from fvsmp.files.importers.chain import AS_PROBABILITIES, Entry, by_source, refuse_negative

_FLOAT_NOISE = 1e-6
_COLUMN_ROUNDING = 2e-3
"""How nearly the columns of a faulty generator must add up to 0, for it to be called transposed."""


def with_stays(entries: list[Entry]) -> list[Entry]:
    """Probabilities of one step, where a missing diagonal stands for the rest."""
    for entry in entries:
        if isinstance(entry.value, float) and entry.value < 0:
            raise InputError(f"line {entry.line}: {entry.value:g} is no probability, and time is discrete")
    stays = []
    for source, own in by_source(entries).items():
        if any(entry.target == source for entry in own):
            continue
        if any(isinstance(entry.value, str) for entry in own):
            terms = " - ".join(f"({entry.value})" for entry in own)
            stays.append(Entry(source, source, f"max(0, 1 - {terms})", own[0].line))
        elif (rest := 1 - math.fsum(float(entry.value) for entry in own)) > 1e-15:
            stays.append(Entry(source, source, rest, own[0].line))
    return entries + stays


def without_diagonal(entries: list[Entry]) -> list[Entry]:
    """The rates between states, once the diagonal is seen to balance them within their rounding."""
    moves = [entry for entry in entries if entry.source != entry.target]
    refuse_negative(moves)
    rows: dict[str, float] = defaultdict(float)
    columns: dict[str, float] = defaultdict(float)
    slack: dict[str, float] = defaultdict(float)
    for entry in entries:
        # NaN marks a sum with a formula in it, which no comparison finds wrong.
        term = math.nan if isinstance(entry.value, str) else entry.value
        rows[entry.source] += term
        columns[entry.target] += term
        slack[entry.source] += entry.rounding
    diagonal = [entry for entry in entries if entry.source == entry.target]
    numbers = {entry.source: entry.value for entry in diagonal if isinstance(entry.value, float)}

    def columns_balance(share: float) -> bool:
        return all(abs(columns[state]) <= -share * value for state, value in numbers.items())

    # Rows that need their rounding to add up lose to columns that do not.
    allowance = 0 if columns_balance(_FLOAT_NOISE) else 1
    for entry in diagonal:
        state, value = entry.source, entry.value
        if isinstance(value, str):
            if not value.lstrip("(").startswith(("-", "−")):
                raise InputError(
                    f"line {entry.line}: the diagonal holds {excerpt(value)}; leave it empty, "
                    "or use a from/to list for a jump to the same state"
                )
        elif value > 0 or abs(rows[state]) > allowance * slack[state] - _FLOAT_NOISE * value:
            if columns_balance(_COLUMN_ROUNDING):
                cause = "Its columns do: this generator is written by columns, so transpose it"
            elif value > 0:
                cause = f"A positive diagonal suggests probabilities, not rates. {AS_PROBABILITIES}"
            else:
                cause = "Correct the row, or leave the diagonal empty"
            raise InputError(
                f"line {entry.line}: the row {excerpt(state)} adds up to {rows[state]:g}, not 0. {cause}"
            )
    return moves
