"""Check that no value is wrong in silence: solve random models, and compare with independent references.

It prints a table by kind of model and each failure with its seed, and exits with 1 if there is any.
"""

import argparse
import math
import sys
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from itertools import groupby
from multiprocessing import get_context

from threadpoolctl import threadpool_limits
from verification.judge import AFRESH, PATIENCE, Verdict, judge
from verification.kinds import KINDS, kind_of
from verification.witness import Outcome

MODELS = 620
"""Enough for each of SciPy's laws to be a life once, and a repair once."""


def _row(*cells: object) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"


def _tally(name: str, verdicts: list[Verdict], counted: Callable[[str], bool]) -> str:
    """A row for the findings whose identity is `counted`."""
    findings = [own for verdict in verdicts for own in verdict.findings if counted(own.identity)]
    counts = Counter(finding.outcome for finding in findings)
    judged = len(findings) - counts[Outcome.TOO_SLOW]
    return _row(name, len(verdicts), judged, *(counts[outcome] for outcome in Outcome))


def table(verdicts: list[Verdict]) -> str:
    headings = ["Kind", "Models", "Judged", *(outcome.value for outcome in Outcome)]
    rows = [_row(*headings), "|---" * len(headings) + "|"]
    for kind in KINDS:
        if own := [verdict for verdict in verdicts if verdict.kind == kind]:
            rows.append(_tally(kind, own, lambda identity: not identity))
    rows.append(_tally("all with a reference", verdicts, lambda identity: not identity))
    rows.append(_tally("identities", verdicts, lambda identity: identity not in ("", AFRESH)))
    rows.append(_tally("the same if asked first", verdicts, lambda identity: identity == AFRESH))
    return "\n".join(rows)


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
        listed.append(f"out of time after {PATIENCE:g} s")
    return [f"- seed {verdict.seed} ({verdict.kind}): {remark}" for remark in listed]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, help="print this one model, with its values and references")
    parser.add_argument("--kind", choices=KINDS, help="judge only the models of this kind")
    parser.add_argument("--models", type=int, default=MODELS, help="use the seeds below this (%(default)s)")
    parser.add_argument("--workers", type=int, help="the number of processes (one for each core)")
    options = parser.parse_args()
    if options.seed is not None:
        verdict = judge(options.seed, patience=math.inf)
        print(script(verdict))
        return int(bool(verdict.wrong))

    seeds = [seed for seed in range(options.models) if options.kind in (None, kind_of(seed))]
    with ProcessPoolExecutor(options.workers, get_context("spawn"), threadpool_limits, (1,)) as pool:
        verdicts = list(pool.map(judge, seeds))
    print(table(verdicts), "", *(line for verdict in verdicts for line in remarks(verdict)), sep="\n")
    return int(any(verdict.wrong for verdict in verdicts))


if __name__ == "__main__":
    sys.exit(main())
