"""Optimise, differentiate and sample random cases, and compare with closed forms and with the truth.

It prints a table, and exits with 1 if a share is below what the product promises.
"""

import argparse
import sys

import numpy as np
from verification import decisions
from verification.workers import quiet_pool

CHECKS = {
    "best replacement ages to 1e-4, with the cost within its error": (decisions.optimum_is_right, 200, 1.0),
    "derivatives within their errors": (decisions.slopes_are_within_errors, 200, 1.0),
    "means and quantiles within their 99% errors": (decisions.spreads_are_within_errors, 60, 0.97),
    "90% intervals from a log that hold the true availability": (
        decisions.availability_is_covered,
        400,
        0.85,
    ),
}
"""Each check, with its number of seeds and the least share that passes."""


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--skip", type=int, default=0, help="pass over this many seeds first")
    skip, has_failed = parser.parse_args().skip, False
    print("| Check | Hold | Of | First seeds that miss |\n" + "|---" * 4 + "|")
    with quiet_pool() as pool:
        for name, (check, count, least) in CHECKS.items():
            hits = np.array(list(pool.map(check, range(skip, skip + count), chunksize=5)))
            missed = (skip + np.flatnonzero(~hits.all(axis=1))[:5]).tolist()
            print(f"| {name} | {hits.sum()} | {hits.size} | {missed} |", flush=True)
            has_failed |= hits.mean() < least
    return int(has_failed)


if __name__ == "__main__":
    sys.exit(main())
