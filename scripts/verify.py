"""Check the error estimates: solve random models, and compare each value with a far more accurate one.

usage: python scripts/verify.py [COUNT [FIRST_SEED]]

The reference is a matrix exponential where the model has one, and else a solve to the tolerance 1e-10.
A value is judged only if the reference's own error is under a tenth of the value's.
"""

import sys
import time
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np
from random_models import KINDS, trial
from threadpoolctl import threadpool_limits

import fvsmp as fv

TOLERANCE, FINE = 1e-6, 1e-10


class Verdict(NamedTuple):
    """Counts of values, the largest miss of a converged one in tolerances, and the time of each question."""

    kind: str
    counts: Counter[str]
    worst: float
    seconds: list[float]
    remarks: list[str]


def judge(seed: int) -> Verdict:
    kind, model, questions, exact = trial(seed)
    solution, finer = fv.solve(model, tolerance=TOLERANCE), fv.solve(model, tolerance=FINE)
    counts, worst, seconds, remarks = Counter[str](), 0.0, [], []
    for number, (name, arguments) in enumerate(questions):
        began = time.process_time()
        estimate = solution.quiet_estimate(name, arguments)
        seconds.append(time.process_time() - began)
        if number in exact:
            reference = fv.Estimate(exact[number], 1e-13 * np.max(exact[number]), True)
        else:
            reference = finer.quiet_estimate(name, arguments)
        if estimate.value is None or reference.value is None:
            counts["undefined"] += 1
            continue
        columns = estimate.value, estimate.error, reference.value, reference.error
        value, error, truth, doubt = np.broadcast_arrays(
            *(np.ma.filled(np.ma.ravel(own), np.nan) for own in columns)
        )
        known = ~np.isnan(value + truth)
        value, error, truth, doubt = value[known], error[known], truth[known], doubt[known]
        miss = np.abs(np.subtract(value, truth, out=np.zeros(len(value)), where=value != truth))
        judged = doubt <= 0.1 * error + 1e-14 * np.abs(truth)
        outside = judged & (miss > error + doubt)
        counts.update(values=len(value), judged=int(judged.sum()), outside=int(outside.sum()))
        counts["warned"] += len(value) * (not estimate.converged)
        if estimate.converged:
            sizes = np.abs(np.where(np.isfinite(truth), truth, 1.0))
            allowed = TOLERANCE * np.maximum(sizes, 1e-6 * sizes.max(initial=0)) + 1e-280
            worst = max(worst, float((np.maximum(miss - doubt, 0) / allowed).max(initial=0)))
        if outside.any() or not estimate.converged or seconds[-1] > 2:
            remarks.append(
                f"seed {seed} ({kind}), {name}: {seconds[-1]:.2f} s, {outside.sum()} outside, "
                f"largest miss {miss.max(initial=0):.1e}; {estimate.note}"
            )
    return Verdict(kind, counts, worst, seconds, remarks)


def row(name: str, verdicts: list[Verdict]) -> str:
    counts = sum((verdict.counts for verdict in verdicts), Counter[str]())
    seconds = [own for verdict in verdicts for own in verdict.seconds]
    inside = 100 * (1 - counts["outside"] / max(counts["judged"], 1))
    worst = max(verdict.worst for verdict in verdicts)
    cells = (
        name,
        len(verdicts),
        counts["values"],
        counts["judged"],
        f"{inside:.2f}%",
        f"{worst:.2f}",
        counts["warned"],
    )
    return "| " + " | ".join(map(str, cells)) + f" | {1e3 * np.median(seconds):.1f} |"


def main(count: int = 600, first: int = 0) -> None:
    by_kind: dict[str, list[Verdict]] = defaultdict(list)
    with ProcessPoolExecutor(
        mp_context=get_context("spawn"), initializer=threadpool_limits, initargs=(1,)
    ) as pool:
        for verdict in pool.map(judge, range(first, first + count)):
            by_kind[verdict.kind].append(verdict)
            for remark in verdict.remarks:
                print(remark, file=sys.stderr, flush=True)
    print(
        "| Kind | Models | Values | Judged | Within their error | Worst miss / tolerance | Warned "
        "| Median ms |"
    )
    print("|---" * 8 + "|")
    for kind in KINDS:
        if kind in by_kind:
            print(row(kind, by_kind[kind]))
    print(row("all", [verdict for own in by_kind.values() for verdict in own]))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
