"""Time fvsmp on its examples and beside its peers, in one run, and print a Markdown table.

The peers are not dependencies. Install them anywhere, and name that Python with --peers:

    python3.12 -m venv peers && peers/bin/pip install "repyability[fast]" surpyval jact stormpy
    python scripts/benchmark.py --peers peers/bin/python --plot work-precision.png
"""

import argparse
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).with_name("benchmarks")))

import clocks
import decisions
import everyday
import fitting
import ordinary
import plants
import scaling
import sweeps
import versus

PARTS = {
    "cases": lambda _: everyday.measure(),
    "ordinary": lambda _: ordinary.commands(),
    "repyability": lambda python: versus.rings_beside(python, "repyability", each=5, mean=15),
    "default": versus.at_the_default,
    "jact": lambda python: versus.rings_beside(python, "jact", each=100),
    "numpy": lambda _: versus.beside_numpy(),
    "chain": versus.chain_beside,
    "clocks": lambda _: clocks.measure(),
    "systems": plants.measure,
    "fitting": fitting.measure,
    "decisions": lambda _: decisions.measure(),
    "contract": lambda _: scaling.contracts(),
    "horizon": lambda _: scaling.horizons(),
    "missions": lambda _: ordinary.many_times(),
    "size": lambda _: scaling.sizes(),
    "memory": lambda _: scaling.examples(),
    "start": lambda _: scaling.starts(),
    "sweep": lambda _: sweeps.measure(),
    "kernels": lambda _: scaling.rates(),
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS), help="run only these parts")
    parser.add_argument(
        "--peers", default=sys.executable, metavar="PYTHON", help="the Python that has the peers"
    )
    parser.add_argument("--plot", type=Path, metavar="FILE", help="also draw the error against the time")
    parser.add_argument("--targets", action="store_true", help="also give each target, and whether it is met")
    options = parser.parse_args()
    columns = 4 if options.targets else 2
    for row in (["Work", "Measured", "Target", "Met"], ["---"] * 4):
        print(f"| {' | '.join(row[:columns])} |")
    for part in options.only:
        for *row, met in PARTS[part](options.peers):
            row.append("" if met is None else "yes" if met else "NO")
            print(f"| {' | '.join(row[:columns])} |", flush=True)
    if options.plot:
        versus.draw(options.peers, options.plot)


if __name__ == "__main__":
    main()
