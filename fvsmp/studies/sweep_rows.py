"""Some rows of a sweep for a reader, with the best among them."""

from typing import NamedTuple

import numpy as np

from fvsmp.digits import point_text, rounded
from fvsmp.files.results.stored_sweeps import StoredSweep
from fvsmp.studies.best_row import BestRow
from fvsmp.values import evenly_picked

_MOST_MEASURES = 7


class SweepRows(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    remarks: list[str]


def sweep_rows(sweep: StoredSweep, best: BestRow | None, most: int) -> SweepRows:
    """So many evenly spread rows, and the best one."""
    count, keys = sweep.failed.size, list(sweep.measures)[:_MOST_MEASURES]
    keys += [best.key] if best and best.key not in keys else []
    shown = np.array(sorted({*evenly_picked(count, most), *([best.row] if best else [])}))
    columns = [map(rounded, *sweep.measures[key].last(shown)) for key in keys]
    rows = []
    for row, *cells in zip(shown.tolist(), *columns, strict=True):
        point = [f"{value:.10g}" for value in sweep.point(row).values()]
        mark = "best" if best and row == best.row else ""
        rows.append([*point, *(["failed"] * len(keys) if sweep.failed.flat[row] else cells), mark])
    remarks = []
    if len(shown) < count or len(keys) < len(sweep.measures):
        remarks.append(
            f"Shown: {len(shown)} of {count} points, {len(keys)} of {len(sweep.measures)} measures."
        )
    if any(sweep.measures[key].is_curve for key in keys):
        remarks.append("A curve is shown by its last value.")
    if moving := [key for key in keys if sweep.measures[key].moves]:
        remarks.append(f"The times of {', '.join(moving)} differ from row to row; the CSV table has them.")
    if best:
        word = "least" if best.sign > 0 else "greatest"
        remarks.append(f"The best has the {word} {best.key}: {point_text(sweep.point(best.row), 10)}.")
    columns_with_units = [(name, sweep.units.get(name)) for name in sweep.axes]
    columns_with_units += [(key, sweep.measures[key].unit) for key in keys]
    names = [f"{name} [{unit}]" if unit else name for name, unit in columns_with_units]
    return SweepRows([*names, ""], rows, remarks)
