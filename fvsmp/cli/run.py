"""`fvsmp run`: solve cases, print their measures and write result files."""

import argparse
import json
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from fvsmp.cli import options, parallel
from fvsmp.cli.measure_table import measure_table, remarks
from fvsmp.cli.ranking_table import ranking_text
from fvsmp.cli.terminal import printable, say, titled
from fvsmp.errors import InputError, counted
from fvsmp.measures.catalogue import MEASURES
from fvsmp.measures.definition import Definition
from fvsmp.results import Result
from fvsmp.studies.batch import TABLE, Run, run_batch
from fvsmp.values import plain


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("cases", nargs="+", metavar="CASE", help="a case file, or a folder of them")
    parser.add_argument("--json", action="store_true", help="print one line of JSON for each case")
    options.add_set(parser)
    parallel.add_options(parser)
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = "measures:\n" + "\n".join(map(_described, MEASURES.values()))


def _described(measure: Definition) -> str:
    return f"  {measure.name}({measure.usage}) [{measure.quantity.name}]\n      {measure.description}"


def main(args: argparse.Namespace) -> int:
    display = parallel.Display("cases", args.status)
    parameters = options.overrides(args)
    with parallel.session(args, display) as keywords:
        runs = run_batch(
            args.cases, parameters=parameters, on_run=partial(_show, display, args.json), **keywords
        )
    if len(runs) > 1:
        _summarise(runs, Path(args.out, TABLE))
    if parameters and any(result.missed for run in runs for result in run.results):
        say("the expected values may hold only for the case's own parameters, which --set changed")
    if all(run.failure and run.failure.bad_input for run in runs):
        return 2
    return 0 if all(run.passed for run in runs) else 1


def _show(display: parallel.Display, as_json: bool, run: Run) -> None:
    if run.failure and run.failure.bad_input and display.total == 1:
        raise InputError(run.failure.message)
    with display.paused() as output:
        for line in run.reading:
            say(f"{run.name}: {line}")
        if as_json:
            print(json.dumps(_as_json(run)), file=output, flush=True)
        elif run.results:
            print(_as_text(run) + "\n" * (display.total > 1), file=output, flush=True)
        for remark in remarks(run.results):
            say(f"{run.name}: {remark}")
        if run.note:
            say(f"{run.name}: warning: in {run.file}, {run.note}")
        if run.failure:
            say(f"error: {run.failure.message}")


def _as_text(run: Run) -> str:
    heading = titled(run.name, run.title)
    ending = [printable(f"Result file: {run.file}")] if run.file else []
    ranking = ranking_text(run.ranking, run.time_unit) if run.ranking else ""
    return "\n\n".join(
        filter(None, [heading, measure_table(run.results, run.time_unit), run.safety, ranking, *ending])
    )


def _as_json(run: Run) -> dict[str, Any]:
    file = run.file and run.file.as_posix()
    line = {"case": run.name, "file": file, "results": [_result_as_json(result) for result in run.results]}
    line |= {"ranking": plain(asdict(run.ranking))} if run.ranking else {}
    line |= {"safety": run.safety} if run.safety else {}
    return line | ({"failure": run.failure.message} if run.failure else {})


def _result_as_json(result: Result) -> dict[str, Any]:
    measure, estimate = result.measure, result.estimate
    entry = {"measure": measure.name, "args": measure.args, "value": estimate.value, "error": estimate.error}
    entry["converged"] = bool(estimate.converged)
    if result.unit:
        entry["unit"] = result.unit
    if estimate.note:
        entry["note"] = estimate.note
    if measure.expected is not None:
        entry.update(expected=measure.expected, missed=result.missed)
    return plain(entry)


def _summarise(runs: Sequence[Run], table: Path) -> None:
    failed = [run.name for run in runs if run.failure]
    missed = [run.name for run in runs if not run.failure and not run.passed]
    parts = [f"{len(runs) - len(failed)} of {counted(len(runs), 'case')} solved"]
    if resumed := sum(run.resumed for run in runs):
        parts.append(f"{resumed} of them by an earlier run")
    if any(run.results for run in runs):
        parts.append(f"all values are in {table}")
    say("; ".join(parts))
    if missed:
        say(f"missed an expected value: {', '.join(missed)}")
    if failed:
        say(f"failed: {', '.join(failed)}")
