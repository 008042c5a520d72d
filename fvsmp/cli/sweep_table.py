"""A sweep for a reader, as `sweep` and `inspect` show it: some of its rows, the best one, and a plot."""

import argparse

from fvsmp.cli.figures import panels
from fvsmp.cli.measure_table import thinned
from fvsmp.cli.terminal import printable, table
from fvsmp.files.results.stored_sweeps import StoredSweep
from fvsmp.studies.best_row import BestRow
from fvsmp.studies.sweep_rows import sweep_rows

_MOST_PANELS = 12


def add_goal(parser: argparse.ArgumentParser, about: str, required: bool = False) -> None:
    """Add --minimise and --maximise, in either spelling. {} in `about` stands for least or greatest."""
    goal = parser.add_mutually_exclusive_group(required=required)
    for stem, word in (("minimi", "least"), ("maximi", "greatest")):
        goal.add_argument(f"--{stem}se", f"--{stem}ze", metavar="X", help=about.format(word))


def overview(sweep: StoredSweep, best: BestRow | None) -> str:
    header, rows, remarks = sweep_rows(sweep, best, len(thinned(sweep.failed.size)))
    return "\n\n".join(filter(None, [table(header, rows), printable(" ".join(remarks))]))


def draw(sweep: StoredSweep, best: BestRow | None, path: str) -> None:
    from fvsmp.plots.sweeps import plot_sweep

    keys = list(sweep.measures)[:_MOST_PANELS]
    with panels(path, len(keys)) as axes:
        for ax, key in zip(axes, keys, strict=True):
            plot_sweep(sweep, key, best, ax)
