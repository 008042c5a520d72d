"""A sweep for a reader, as `sweep` and `inspect` show it: some of its rows, the best one, and a plot."""

import argparse

import numpy as np

from fvsmp.cli.figures import panels
from fvsmp.cli.measure_table import thinned
from fvsmp.cli.terminal import printable, table
from fvsmp.digits import point_text, rounded
from fvsmp.files.results.stored_sweeps import StoredSweep
from fvsmp.studies.best_row import BestRow

_MOST_MEASURES, _MOST_PANELS = 7, 12


def add_goal(parser: argparse.ArgumentParser, about: str, required: bool = False) -> None:
    """Add --minimise and --maximise, in either spelling. {} in `about` stands for least or greatest."""
    goal = parser.add_mutually_exclusive_group(required=required)
    for stem, word in (("minimi", "least"), ("maximi", "greatest")):
        goal.add_argument(f"--{stem}se", f"--{stem}ze", metavar="X", help=about.format(word))


def overview(sweep: StoredSweep, best: BestRow | None) -> str:
    count, keys = sweep.failed.size, list(sweep.measures)[:_MOST_MEASURES]
    keys += [best.key] if best and best.key not in keys else []
    shown = np.array(sorted({*thinned(count), *([best.row] if best else [])}))
    columns = [map(rounded, *sweep.measures[key].last(shown)) for key in keys]
    rows = []
    for row, *cells in zip(shown.tolist(), *columns, strict=True):
        point = [f"{value:.10g}" for value in sweep.point(row).values()]
        mark = "best" if best and row == best.row else ""
        rows.append([*point, *(["failed"] * len(keys) if sweep.failed.flat[row] else cells), mark])
    notes = []
    if len(shown) < count or len(keys) < len(sweep.measures):
        notes.append(f"Shown: {len(shown)} of {count} points, {len(keys)} of {len(sweep.measures)} measures.")
    if any(sweep.measures[key].is_curve for key in keys):
        notes.append("A curve is shown by its last value.")
    if moving := [key for key in keys if sweep.measures[key].moves]:
        notes.append(f"The times of {', '.join(moving)} differ from row to row; the CSV table has them.")
    if best:
        word = "least" if best.sign > 0 else "greatest"
        notes.append(f"The best has the {word} {best.key}: {point_text(sweep.point(best.row), 10)}.")
    return "\n\n".join(filter(None, [table([*sweep.axes, *keys, ""], rows), printable(" ".join(notes))]))


def draw(sweep: StoredSweep, best: BestRow | None, path: str) -> None:
    from fvsmp.plots.sweeps import plot_sweep

    keys = list(sweep.measures)[:_MOST_PANELS]
    with panels(path, len(keys)) as axes:
        for ax, key in zip(axes, keys, strict=True):
            plot_sweep(sweep, key, best, ax)
