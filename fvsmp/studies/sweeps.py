"""Solve one case over a grid of its parameters.

Each finished point goes straight to the journal on disk, and the tables are written from there. That
one mechanism keeps memory flat, restores the grid's order, and lets an interrupted sweep resume.
"""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fvsmp import limits
from fvsmp.case import Case
from fvsmp.digits import point_text
from fvsmp.errors import InputError, located
from fvsmp.files.atomic import PathLike, check_writable
from fvsmp.files.cases.reading import CaseSource
from fvsmp.files.results import tables
from fvsmp.files.results.stored_sweeps import labelled_sweep, tidy_sweep
from fvsmp.files.results.sweeps import SweepLayout, mapped, write_sweep
from fvsmp.frames import Columns, Labelled, WithAxes, parameter_heading
from fvsmp.piecewise import Array
from fvsmp.progress import step
from fvsmp.studies import naming, pool
from fvsmp.studies.evaluation import Evaluation, Evaluator, evaluate_each, source_of, take_notes
from fvsmp.studies.failure import Failure, Progress, as_error, noting_what_is_kept
from fvsmp.studies.journal import Journal, fingerprint, journal_at, may_reuse
from fvsmp.studies.points import Grid, Point, pack, unpack
from fvsmp.values import plain

_LONGEST_NAME = 100


@dataclass(frozen=True, eq=False)
class Sweep(WithAxes):
    """A finished sweep. `values` and `errors` map each measure to an array[*axes] or [*axes, time].

    A measure that is asked twice has the keys "mttf" and "mttf_2". NaN marks a value that is undefined,
    or a point that is among the `failures`. `remarks` holds, for each measure with warnings, the number
    of such points and the first warning. `resumed` counts the points that an earlier run solved.

    >>> import fvsmp as fv
    >>> from pathlib import Path
    >>> size = Path("fuse.toml").write_text('''
    ... parameters = { life = 100 }
    ... model.initial = "up"
    ... model.down = ["down"]
    ... model.transitions = [{ from = "up", to = "down", rate = "1 / life" }]
    ... measures = [{ name = "mttf" }]''')
    >>> done = fv.sweep("fuse.toml", {"life": [10, 20]})
    >>> done.axes, done.csv.name, done.failures
    ({'life': (10.0, 20.0)}, 'fuse-sweep.csv', {})
    """

    axes: Mapping[str, Point] = field(repr=False)
    values: Mapping[str, Array] = field(repr=False)
    errors: Mapping[str, Array] = field(repr=False)
    csv: Path
    hdf5: Path
    failures: Mapping[Point, Failure] = field(repr=False)
    remarks: Mapping[str, tuple[int, str]] = field(repr=False)
    resumed: int
    _table: Labelled = field(default=Labelled({}, {}), repr=False)

    def _labelled(self) -> Labelled:
        return self._table

    def _columns(self) -> Columns:
        return tidy_sweep(self._table, list(self.axes))


def sweep(
    case: PathLike | Callable[..., Case[Any]],
    vary: Mapping[str, Iterable[float]],
    out: PathLike = "results",
    *,
    parameters: Mapping[str, Any] | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    resume: bool | None = None,
    progress: Progress | None = None,
) -> Sweep:
    """Solve a case at every combination of the values in `vary`, as in {"repair_time": [4, 8, 16]}.

    The case is a file, or a function that takes the parameters as keywords and returns a `Case`. The table
    goes to `out/<name>-sweep.csv` and `.h5`. A point that fails stops no other; if all do, the first cause
    is raised. `parameters` set others to one value. The remaining keywords are those of `run_batch`.

    >>> import fvsmp as fv
    >>> def fuse(life):
    ...     model = fv.Model([fv.Transition("up", "down", rate=1 / life)], "up", ["down"])
    ...     return fv.Case(model, [fv.Measure("mttf")])
    >>> fv.sweep(fuse, {"life": [10, 20]}).values["mttf"]
    array([10., 20.])
    """
    source = source_of(case)
    done = sweep_source(
        source,
        vary,
        out,
        parameters=parameters,
        workers=workers,
        executor=executor,
        resume=resume,
        progress=progress,
    )
    if isinstance(source, CaseSource):
        take_notes(source, {**(parameters or {}), **{name: axis[0] for name, axis in done.axes.items()}})
        source.warn()
    return done


def sweep_source(
    source: CaseSource | Callable[..., Case[Any]],
    vary: Mapping[str, Iterable[float]],
    out: PathLike,
    *,
    parameters: Mapping[str, Any] | None,
    workers: int | None,
    executor: Executor | None = None,
    resume: bool | None,
    progress: Progress | None,
) -> Sweep:
    """`sweep` of a file that has been read. Its notes are left to the caller."""
    out, workers = Path(out), pool.checked_workers(workers)
    evaluator = Evaluator.of(source, parameters)
    with located(evaluator.name):
        grid = Grid(vary, evaluator.parameters)
    evaluator.check(grid.axes)
    name, about = _described(source, evaluator, out)
    csv, hdf5 = out / f"{name}-sweep.csv", out / f"{name}-sweep.h5"
    check_writable(csv)
    check_writable(hdf5)

    with journal_at(out / f".{name}-sweep.journal") as journal:
        prefix = fingerprint(source, sorted(evaluator.fixed.items()), tuple(grid.axes))
        work = _Work(grid, journal, prefix, may_reuse(source, resume), progress)
        with noting_what_is_kept(lambda: work.kept, grid.count, "points"):
            evaluate_each(
                evaluator, work.pending(), grid.count - work.resumed, work.deliver, workers, executor
            )
        if len(work.failures) < grid.count:
            return _tabulate(work, csv, hdf5, about)
    point = next(iter(grid))
    opening = f"no point of the sweep could be solved. At {describe(grid.axes, point)}: "
    raise as_error(work.failures[point], opening)


def describe(names: Iterable[str], point: Point) -> str:
    """A point as text, such as "shape=2, mean=886"."""
    return point_text(dict(zip(names, point, strict=True)), 12)


class _Work:
    """Which points are done, and where their results are."""

    def __init__(
        self, grid: Grid, journal: Journal, prefix: str, reuse: bool, progress: Progress | None
    ) -> None:
        self.grid = grid
        self._journal = journal
        self._prefix = prefix
        self._progress = progress
        self.failures: dict[Point, Failure] = {}
        self.resumed = sum(self._stored(point) is not None for point in grid) if reuse else 0
        self.kept = self._done = self.resumed
        self._checked = False
        self.deliver([])

    def _stored(self, point: Point) -> bytes | None:
        return self._journal.get(f"{self._prefix}{point}")

    def pending(self) -> Iterator[dict[str, float]]:
        for point in self.grid:
            if not self.resumed or self._stored(point) is None:
                yield dict(zip(self.grid.axes, point, strict=True))

    def deliver(self, evaluations: Sequence[tuple[int, Evaluation]]) -> None:
        solved = []
        for _, evaluation in evaluations:
            point = tuple(evaluation.point.values())
            if evaluation.failure is None:
                flats = [tables.Flat.of(result) for result in evaluation.results]
                solved.append((f"{self._prefix}{point}", pack(flats)))
                continue
            self.failures[point] = evaluation.failure
            if not evaluation.failure.bad_input:  # another try may go better, and need not repeat the others
                self._journal.keep()
        if solved and not self._checked:
            self._check_size(solved[0][1])
        self._journal.put(solved)
        self.kept += len(solved)
        self._done += len(evaluations)
        if self._progress:
            self._progress(self._done, self.grid.count)

    def _check_size(self, packed: bytes) -> None:
        self._checked = True
        each = sum(flat.value.size for flat in unpack(packed))
        if each * self.grid.count > limits.SWEEP_VALUES:
            raise InputError(
                f"{self.grid.count} points of {each} values each exceed the limit of "
                f"{limits.SWEEP_VALUES:.2g} values for a sweep; ask for fewer times or points"
            )

    def results(self) -> Iterator[list[tables.Flat] | None]:
        """The results in the grid's order, with None for a point that failed."""
        for point in self.grid:
            packed = None if point in self.failures else self._stored(point)
            yield None if packed is None else unpack(packed)


def _described(
    source: CaseSource | Callable[..., Case[Any]], evaluator: Evaluator, out: Path
) -> tuple[str, dict[str, str]]:
    """The name of the tables, and the attributes of the HDF5 one."""
    about = {"set": json.dumps(plain(evaluator.fixed))}
    if not isinstance(source, CaseSource):
        stem = "".join(re.findall(r"\w", evaluator.name))[:_LONGEST_NAME] or "case"
        (name,) = naming.result_names([out / stem], out, "-sweep.h5")
        return name, {"name": evaluator.name, "case": "", **about}
    assert source.path is not None
    (name,) = naming.result_names([source.path], out, "-sweep.h5")
    return name, {
        "name": source.name,
        "case": source.text,
        "units": json.dumps(plain(source.units)),
        "origin": naming.origin(source.path, out),
        **about,
    }


def _tabulate(work: _Work, csv: Path, hdf5: Path, about: Mapping[str, str]) -> Sweep:
    grid, layout = work.grid, SweepLayout()
    with step("gathering the points"):
        for flats in work.results():
            layout.add(flats or [])
    along = layout.along

    def lines() -> Iterator[str]:
        for point, flats in zip(grid, work.results(), strict=True):
            if flats is None:
                yield tables.failure_line(point, along, work.failures[point].message)
            for flat in flats or []:
                yield from flat.csv_lines(point, along)

    columns = tables.result_columns(along)
    header = [parameter_heading(name, columns) for name in grid.axes]
    tables.write_csv(csv, header + columns, lines())
    names = write_sweep(hdf5, grid.axes, layout, work.results(), about)
    values, errors = (
        dict(zip(names, mapped(hdf5, part), strict=True)) for part in zip(*names.values(), strict=True)
    )
    remarks = {
        key: (column.warnings, column.warning) for key, column in layout.columns.items() if column.warnings
    }
    failures = {point: work.failures[point] for point in grid if point in work.failures}
    return Sweep(grid.axes, values, errors, csv, hdf5, failures, remarks, work.resumed, labelled_sweep(hdf5))
