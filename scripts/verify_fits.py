"""Fit random tables and logs, and compare with independent references and with the truth.

It prints two tables and each disagreement with its seed, and exits with 1 if there is any.
"""

import argparse
import sys
from functools import partial

import numpy as np
from verification import fits
from verification.workers import quiet_pool

CHECKS = {"estimates": (0, 420), "highest maximum": (12, 70)}
"""Each check, with its number of random starts and of seeds."""
LOGS = 1000


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--skip", type=int, default=0, help="pass over this many seeds first")
    skip, remarks = parser.parse_args().skip, []
    with quiet_pool() as pool:
        print("| Check | Tables | No maximum | Disagree |\n" + "|---" * 4 + "|")
        for name, (starts, count) in CHECKS.items():
            seeds = range(skip, skip + count)
            found = list(pool.map(partial(fits.disagreements, starts=starts), seeds))
            wrong = [f"- {name}, seed {seed}: {own}" for seed, own in zip(seeds, found, strict=True) if own]
            print(f"| {name} | {count} | {found.count(None)} | {len(wrong)} |", flush=True)
            remarks += wrong
        print("\n| Log | With --start | Coverage of each parameter | Trends reported |\n" + "|---" * 4 + "|")
        for kind, are_new in [("wear", True), ("wear", False), ("early", True), ("few", True)]:
            covered = partial(fits.covered, kind, are_new=are_new)
            hits, trends = zip(*pool.map(covered, range(skip, skip + LOGS), chunksize=20), strict=True)
            shares = ", ".join(f"{share:.1%}" for share in np.mean(hits, axis=0))
            print(f"| {kind} | {'yes' if are_new else 'no'} | {shares} | {np.mean(trends):.1%} |", flush=True)
    print("", *remarks, sep="\n")
    return int(bool(remarks))


if __name__ == "__main__":
    sys.exit(main())
