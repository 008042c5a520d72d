"""Solve many case files, each into its own result file."""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from fvsmp.case import Outcome
from fvsmp.errors import InputError, located, unknown
from fvsmp.files.atomic import PathLike, check_writable, replacing
from fvsmp.files.cases.reading import CaseSource, read_case
from fvsmp.files.results import tables
from fvsmp.files.results.reading import load_result
from fvsmp.files.results.writing import save_result
from fvsmp.frames import Columns, ResultList, led_by
from fvsmp.model.plant.system import System
from fvsmp.progress import step
from fvsmp.ranking import Ranking
from fvsmp.results import NO_RESULTS, Result, Results, WithResults
from fvsmp.safety import safety_band
from fvsmp.studies import naming, pool
from fvsmp.studies.evaluation import columns_of, portable
from fvsmp.studies.failure import Failure, Progress, noting_what_is_kept

TABLE = "batch.csv"


@dataclass(frozen=True)
class Run(WithResults):
    """How one case of a batch went. `file` is its result file, or None if there is a `failure`.

    `results` may be there in spite of a failure, if only the file could not be written. `note` is the
    file's warning on its probabilities and densities. `reading` says how the case's own files were read,
    and warns of likely slips. A system has a `ranking`, and maybe a sentence on its `safety` band.

    >>> import fvsmp as fv
    >>> fuse = fv.Model([fv.Transition("up", "down", rate=0.5)], initial="up", down=["down"])
    >>> fv.save_case(fv.Case(fuse, [fv.Measure("mttf")]), "fuse.toml")
    >>> (run,) = fv.run_batch(["fuse.toml"])
    >>> run.name, run.passed, run.results["mttf"].value
    ('fuse', True, 2.0)
    """

    name: str
    path: Path
    file: Path | None = None
    title: str = ""
    time_unit: str = ""
    results: Results[Result] = NO_RESULTS
    failure: Failure | None = None
    resumed: bool = False
    note: str = ""
    reading: tuple[str, ...] = ()
    ranking: Ranking | None = None
    safety: str = ""

    @property
    def passed(self) -> bool:
        """Whether the case was solved and stored, and met its expected values."""
        return self.failure is None and not any(result.missed for result in self.results)

    def _columns(self) -> Columns:
        return led_by({"case": self.name}, columns_of(self.results, self.failure))


def run_batch(
    cases: PathLike | Iterable[PathLike],
    out: PathLike = "results",
    *,
    parameters: Mapping[str, Any] | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    resume: bool | None = None,
    progress: Progress | None = None,
    on_run: Callable[[Run], None] | None = None,
) -> ResultList[Run]:
    """Solve case files and folders of them, and return a `Run` for each. A failure stops no other case.

    Each case goes to `out/<name>.h5`, and with several cases all values go to `out/batch.csv`.
    `parameters` apply to the cases that have them. `workers` is the number of processes (default: all
    cores, once that is faster). An `executor` does the work instead, and needs no shared disk.

    After an interruption the same call resumes: by default for TOML cases that have not changed, with
    `resume=True` for Python cases too. `progress(done, total)` follows the work, and `on_run` gets
    each run, in the order of the cases, as soon as it can.

    >>> import fvsmp as fv
    >>> fuse = fv.Model([fv.Transition("up", "down", rate=0.5)], initial="up", down=["down"])
    >>> fv.save_case(fv.Case(fuse, [fv.Measure("mttf")]), "fuse.toml")
    >>> [run.file.name for run in fv.run_batch(["fuse.toml"])]
    ['fuse.h5']
    """
    paths = naming.find_cases([cases] if isinstance(cases, (str, os.PathLike)) else cases)
    out, workers = Path(out), pool.checked_workers(workers)
    runs = [Run(name, path) for name, path in zip(naming.result_names(paths, out), paths, strict=True)]
    tally = _Tally(len(runs), progress, on_run)
    jobs, unreadable = _jobs(runs, out, parameters or {}, remote=executor is not None)
    for index, run in unreadable.items():
        tally.add(index, run)

    def solve(jobs: Sequence[_Job], finished: Callable[[_Job, Run], None]) -> None:
        def deliver(pairs: Sequence[tuple[_Job, Any]]) -> None:
            for job, answer in pairs:
                run = job.received(answer)
                finished(job, run)
                tally.add(job.index, run)

        pool.spread(_Job.solve, jobs, len(jobs), deliver, workers=workers, executor=executor)

    if len(runs) == 1:
        solve(jobs, lambda job, run: None)
        return tally.runs
    with noting_what_is_kept(lambda: tally.kept, len(runs), "cases"):
        _resuming(jobs, out, resume, tally, solve)
    if any(run.results for run in tally.runs):
        _write_table(out / TABLE, tally.runs)
    return tally.runs


@dataclass(frozen=True)
class _Job:
    """All that a worker needs. A `remote` one cannot see the disk, and sends the file's bytes back."""

    index: int
    run: Run
    source: CaseSource
    overrides: Mapping[str, Any]
    target: Path
    origin: str
    remote: bool

    def solve(self) -> tuple[Run, bytes | None]:
        run = self.run
        try:
            with step(f"reading {run.path}"):
                case = self.source.case(self.overrides)
            run = replace(run, reading=tuple(map(str, self.source.notes)))
            if not self.remote:
                check_writable(self.target)
            with located(str(run.path)), step(run.name):
                outcome = case.run()
                results = Results(map(portable, outcome.results))
                run = replace(run, title=case.title, time_unit=case.time_unit, results=results)
                if isinstance(case.model, System):
                    run = replace(
                        run, ranking=outcome.solution.ranking(), safety=safety_band(case.model, results)
                    )
                note, content = self._saved(outcome)
            traced = Results(map(portable, outcome.results))  # writing the file has given them their curves
            return replace(run, results=traced, file=None if self.remote else self.target, note=note), content
        except (Exception, SystemExit) as problem:
            return replace(run, failure=Failure.of(problem, run.path)), None

    def _saved(self, outcome: Outcome[Any]) -> tuple[str, bytes | None]:
        """The file's note, and its bytes if they are to be sent back."""
        if not self.remote:
            return save_result(outcome, self.target, origin=self.origin), None
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "result.h5")
            return save_result(outcome, file, origin=self.origin), file.read_bytes()

    def received(self, answer: tuple[Run, bytes | None] | pool.Lost) -> Run:
        if isinstance(answer, pool.Lost):
            return replace(self.run, failure=Failure(f"{self.run.path}: {answer.reason}"))
        run, content = answer
        if content is None:
            return run
        try:
            with replacing(self.target) as temporary:
                temporary.write_bytes(content)
        except (OSError, InputError) as problem:
            return replace(run, failure=Failure.of(problem, run.path))
        return replace(run, file=self.target)


def _jobs(
    runs: Sequence[Run], out: Path, parameters: Mapping[str, Any], remote: bool
) -> tuple[list[_Job], dict[int, Run]]:
    """The jobs, and by their index the runs whose case cannot even be read."""
    jobs, unreadable, known = [], {}, set[str]()
    for index, run in enumerate(runs):
        try:
            with step(f"reading {run.path}"):
                source = read_case(run.path)
        except (Exception, SystemExit) as problem:
            unreadable[index] = replace(run, failure=Failure.of(problem, run.path))
            continue
        known.update(source.parameters)
        own = {
            name: value for name, value in parameters.items() if name in source.parameters or len(runs) == 1
        }
        jobs.append(
            _Job(index, run, source, own, out / f"{run.name}.h5", naming.origin(run.path, out), remote)
        )
    for name in parameters:
        if name not in known and jobs and len(runs) > 1:
            raise unknown("parameter", name, sorted(known))
    return jobs, unreadable


class _Tally:
    """Takes runs in any order, and passes them on in the order of the cases."""

    def __init__(self, total: int, progress: Progress | None, on_run: Callable[[Run], None] | None) -> None:
        self._total, self._progress, self._on_run = total, progress, on_run
        self._early: dict[int, Run] = {}
        self.runs: ResultList[Run] = ResultList()
        self.kept = 0
        self._report()

    def add(self, index: int, run: Run) -> None:
        self._early[index] = run
        self.kept += run.file is not None
        while len(self.runs) in self._early:
            self.runs.append(self._early.pop(len(self.runs)))
            if self._on_run:
                self._on_run(self.runs[-1])
        self._report()

    def _report(self) -> None:
        if self._progress:
            self._progress(len(self.runs) + len(self._early), self._total)


def _resuming(
    jobs: Sequence[_Job], out: Path, resume: bool | None, tally: _Tally, solve: Callable[..., None]
) -> None:
    """Solve the jobs, but for those whose result file an interrupted run of the same batch wrote."""
    from fvsmp.studies.journal import fingerprint, journal_at, may_reuse

    def key(job: _Job) -> str:
        return fingerprint(job.source, sorted(job.overrides.items()), job.run.name)

    def finished(job: _Job, run: Run) -> None:
        if run.file is not None:
            journal.put([(key(job), _stamp(run.file))])

    # Batches of other cases may share the folder, and run at the same time.
    batch = hashlib.sha256(repr(sorted(job.origin for job in jobs)).encode()).hexdigest()[:12]
    with journal_at(out / f".batch-{batch}.journal") as journal:
        pending = []
        for job in jobs:
            if may_reuse(job.source, resume) and journal.get(key(job)) == _stamp(job.target):
                stored = load_result(job.target)
                run = replace(job.run, title=stored.title, time_unit=stored.time_unit, results=stored.results)
                run = replace(run, ranking=stored.ranking, safety=stored.safety)
                tally.add(job.index, replace(run, file=job.target, note=stored.note, resumed=True))
            else:
                pending.append(job)
        solve(pending, finished)


def _stamp(file: Path) -> bytes:
    """Differs once the file has been replaced, changed or removed."""
    try:
        status = file.stat()
    except OSError:
        return b"missing"
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ino}".encode()


def _write_table(path: Path, runs: Sequence[Run]) -> None:
    flats = [[tables.Flat.of(result) for result in run.results] for run in runs]
    along = tables.arguments_in_use(flat for own in flats for flat in own)

    def lines() -> Iterator[str]:
        for run, own in zip(runs, flats, strict=True):
            for flat in own:
                yield from flat.csv_lines([run.name], along)
            if run.failure:
                yield tables.failure_line([run.name], along, run.failure.message)

    tables.write_csv(path, ["case", *tables.result_columns(along)], lines())
