"""Solve random systems, and compare them with independent references.

It prints a table by kind of check and each disagreement with its seed, and exits with 1 if there is any.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

from threadpoolctl import threadpool_limits
from verification import plant_checks
from verification.plant_checks import Finding
from verification.witness import OutOfTime, at_most

CHECKS = {
    "chain": (plant_checks.against_chain, 200),
    "simulator": (plant_checks.against_simulator, 60),
    "joint": (plant_checks.joint_model_against_simulator, 300),
    "transforms": (plant_checks.transforms_against_solver, 2000),
}
"""Each check, with its number of seeds."""


def _findings(name: str, patience: float, seed: int) -> list[Finding] | None:
    """None if the time has run out."""
    check, _ = CHECKS[name]
    try:
        with at_most(patience):
            return [own._replace(detail="" if own.agrees else repr(own.detail)) for own in check(seed)]
    except OutOfTime:
        return None


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CHECKS, default=list(CHECKS), help="run these checks")
    parser.add_argument("--skip", type=int, default=0, help="pass over this many seeds first")
    parser.add_argument("--patience", type=float, default=20, help="the seconds for one system")
    parser.add_argument("--workers", type=int, help="the number of processes (one for each core)")
    options = parser.parse_args()
    print("| Check | Systems | Out of time | Measures | Not vouched for | Disagree |\n" + "|---" * 6 + "|")
    remarks = []
    with ProcessPoolExecutor(options.workers, get_context("spawn"), threadpool_limits, (1,)) as pool:
        for name in options.only:
            seeds = range(options.skip, options.skip + CHECKS[name][1])
            results = list(pool.map(partial(_findings, name, options.patience), seeds))
            found = [
                (seed, own) for seed, findings in zip(seeds, results, strict=True) for own in findings or ()
            ]
            wrong = [f"- {name}, seed {seed}: {own}" for seed, own in found if not own.agrees]
            unvouched = sum(not own.is_vouched for _, own in found)
            counts = len(seeds), results.count(None), len(found), unvouched, len(wrong)
            print("|", " | ".join(map(str, (name, *counts))), "|", flush=True)
            remarks += wrong
    print("", *remarks, sep="\n")
    return int(bool(remarks))


if __name__ == "__main__":
    sys.exit(main())
