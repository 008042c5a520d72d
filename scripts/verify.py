"""Check that no value is wrong in silence: solve random models, and compare with independent references.

It prints a table by kind of model and each failure with its seed, and exits with 1 if there is any.
With --clocks the models have named clocks, and each failure comes with code that reproduces it.
"""

import argparse
import math
import sys
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import groupby
from multiprocessing import get_context

from threadpoolctl import threadpool_limits
from verification.clocks.kinds import CLOCK_KINDS
from verification.judge import AFRESH, Verdict, judge
from verification.kinds import FIRST_WITH_CLOCKS, KINDS, kind_of
from verification.witness import Outcome

MODELS = 620
"""Enough for each of SciPy's laws to be a life once, and a repair once."""
MODELS_WITH_CLOCKS = 240

SLOWEST = 5
SIMULATED = (Outcome.SIMULATED_WITHIN, Outcome.SIMULATED_NEAR)


def _row(*cells: object) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"


def _tally(name: str, verdicts: list[Verdict], counted: Callable[[str], bool]) -> dict[str, object]:
    """A row for the findings whose identity is `counted`."""
    findings = [own for verdict in verdicts for own in verdict.findings if counted(own.identity)]
    counts = Counter(finding.outcome for finding in findings)
    row: dict[str, object] = {"Kind": name, "Models": len(verdicts)}
    row["Judged"] = len(findings) - counts[Outcome.TOO_SLOW]
    row |= {outcome.value: counts[outcome] for outcome in Outcome}
    if any(verdict.kind in CLOCK_KINDS for verdict in verdicts):
        return row | {"Slowest, s": f"{max(verdict.seconds for verdict in verdicts):.1f}"}
    for outcome in SIMULATED:  # With one age, nothing is.
        del row[outcome.value]
    return row


def table(verdicts: list[Verdict]) -> str:
    rows = []
    for kind in [*KINDS, *CLOCK_KINDS]:
        if own := [verdict for verdict in verdicts if verdict.kind == kind]:
            rows.append(_tally(kind, own, lambda identity: not identity))
    rows.append(_tally("all with a reference", verdicts, lambda identity: not identity))
    rows.append(_tally("identities", verdicts, lambda identity: identity not in ("", AFRESH)))
    rows.append(_tally("the same if asked first", verdicts, lambda identity: identity == AFRESH))
    return "\n".join([_row(*rows[0]), "|---" * len(rows[0]) + "|", *(_row(*row.values()) for row in rows)])


def slowest(verdicts: list[Verdict]) -> str:
    ranked = sorted(verdicts, key=lambda verdict: -verdict.seconds)[:SLOWEST]
    return "Slowest: " + ", ".join(f"seed {own.seed} ({own.kind}) {own.seconds:.1f} s" for own in ranked)


def script(verdict: Verdict) -> str:
    """The model and its questions as Python, with each value and its reference in a comment."""
    lines = [f"# seed {verdict.seed}, {verdict.kind}", verdict.code, "solution = fv.solve(model)"]
    for code, findings in groupby(verdict.findings, lambda finding: finding.question.code):
        lines.append(code)
        lines += [f"#   {finding.outcome.value}: {finding}" for finding in findings]
    return "\n".join(lines)


def remarks(verdict: Verdict) -> list[str]:
    listed = [str(finding) for finding in verdict.wrong]
    if any(finding.outcome is Outcome.TOO_SLOW for finding in verdict.findings):
        listed.append(f"out of time after {verdict.seconds:.0f} s")
    return [f"- seed {verdict.seed} ({verdict.kind}): {remark}" for remark in listed]


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, help="print this one model, with its values and references")
    parser.add_argument(
        "--clocks",
        action="store_true",
        help=f"judge models with named clocks: seeds from {FIRST_WITH_CLOCKS}",
    )
    parser.add_argument("--kind", choices=[*KINDS, *CLOCK_KINDS], help="judge only the models of this kind")
    parser.add_argument(
        "--models", type=int, help=f"use this many seeds ({MODELS}, or {MODELS_WITH_CLOCKS} with clocks)"
    )
    parser.add_argument("--skip", type=int, default=0, help="pass over this many seeds first")
    parser.add_argument("--patience", type=float, help="the solver's seconds for one model")
    parser.add_argument("--workers", type=int, help="the number of processes (one for each core)")
    options = parser.parse_args()
    if options.clocks and options.kind in KINDS:
        parser.error(f"the kind {options.kind} has no named clocks; leave --clocks out")
    options.clocks = options.clocks or options.kind in CLOCK_KINDS
    return options


def main() -> int:
    options = _options()
    if options.seed is not None:
        verdict = judge(options.seed, math.inf if options.patience is None else options.patience)
        print(script(verdict))
        return int(bool(verdict.wrong))

    first, count = (FIRST_WITH_CLOCKS, MODELS_WITH_CLOCKS) if options.clocks else (0, MODELS)
    first += options.skip
    count = count if options.models is None else options.models
    seeds = [seed for seed in range(first, first + count) if options.kind in (None, kind_of(seed))]
    verdicts = []
    with ProcessPoolExecutor(options.workers, get_context("spawn"), threadpool_limits, (1,)) as pool:
        for verdict in pool.map(partial(judge, patience=options.patience), seeds):
            verdicts.append(verdict)
            if options.clocks and verdict.wrong:
                print(script(verdict._replace(findings=verdict.wrong)), end="\n\n", flush=True)
    print(table(verdicts), "", *(line for verdict in verdicts for line in remarks(verdict)), sep="\n")
    if options.clocks:
        print(slowest(verdicts))
    return int(any(verdict.wrong for verdict in verdicts))


if __name__ == "__main__":
    sys.exit(main())
