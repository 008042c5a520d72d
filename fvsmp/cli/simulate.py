"""`fvsmp simulate`: check a case against a Monte Carlo simulation."""

import argparse
import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fvsmp.asked import place_of
from fvsmp.cli import options
from fvsmp.cli.measure_table import argument_cells, label, thinned
from fvsmp.cli.terminal import say, table, titled
from fvsmp.crosscheck import DIFFERS, INSIDE, NEAR, UNCLEAR, Comparison, comparisons
from fvsmp.digits import rounded
from fvsmp.errors import located
from fvsmp.estimate import Estimate
from fvsmp.files.results.tables import Flat, arguments_in_use
from fvsmp.measures.arguments import heading
from fvsmp.progress import step
from fvsmp.results import Result
from fvsmp.simulation.simulator import PATHS, Simulator
from fvsmp.values import filled, plain


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser)
    parser.add_argument(
        "--paths", type=float, default=PATHS, metavar="N", help="paths for each measure (1e5)"
    )
    parser.add_argument("--seed", type=int, default=0, help="the same seed gives the same result (0)")
    parser.add_argument("--confidence", type=float, default=0.99, help="of the intervals (0.99)")
    parser.add_argument("--no-solve", action="store_true", help="leave out the solver's values")
    parser.add_argument("--json", action="store_true", help="print one line of JSON")


def main(args: argparse.Namespace) -> int:
    simulator = Simulator(args.paths, args.seed, args.confidence)
    case = options.chosen_case(args)
    with located(args.case), step(case.name):
        compared = list(comparisons(case, simulator, not args.no_solve))
    if args.json:
        settings = {"case": case.name, "seed": simulator.seed, "confidence": simulator.confidence}
        print(json.dumps(plain({**settings, "results": [_as_json(one) for one in compared]})))
    else:
        print(titled(case.name, case.title), end="\n\n")
        print(_table(compared, case.time_unit, simulator.confidence), end="\n\n")
        print(_summary(compared, simulator))
    for remark in _remarks(compared, simulator):
        say(remark)
    if any(one.differs for one in compared):
        return 1
    return 2 if any(one.simulated.past_limit for one in compared) else 0


def _as_json(compared: Comparison) -> dict[str, Any]:
    simulated, solved = compared.simulated, compared.solved
    entry = {"measure": compared.measure.name, "args": compared.measure.args}
    entry |= {key: getattr(simulated, key) for key in ("value", "low", "high", "paths", "note", "doubt")}
    if solved:
        entry |= {"solver": solved.value, "solver_error": solved.error, "verdict": compared.verdict}
    return entry


def _table(compared: Sequence[Comparison], time_unit: str, confidence: float) -> str:
    flats = [Flat.of(Result(one.measure, one.solved or Estimate(None, None, False))) for one in compared]
    along = arguments_in_use(flats)
    names = [heading(name, time_unit) for name in along]
    rows = [row for pair in zip(compared, flats, strict=True) for row in _rows(*pair, along)]
    return table(["measure", *names, "solver", "simulated", f"{100 * confidence:g}% interval", ""], rows)


def _rows(compared: Comparison, flat: Flat, along: Sequence[str]) -> Iterator[list[str]]:
    simulated = compared.simulated
    columns = (*map(filled, (simulated.value, simulated.low, simulated.high)), compared.verdict)
    value, low, high, verdict = (np.broadcast_to(column, flat.shape).ravel() for column in columns)
    *_, solved, error = flat.numbers
    shown = sorted({*thinned(len(value)), *np.flatnonzero(verdict == DIFFERS)[:10].tolist()})
    for row in shown:
        known = not np.isnan(value[row])
        width = high[row] - low[row] if np.isfinite(high[row]) else np.inf
        last_digit = min(width, _margin(solved[row])) / 1e3
        yield [
            label(flat) if row == shown[0] else "",
            *argument_cells(flat, along, row),
            rounded(solved[row], max(error[row], last_digit)) if compared.solved else "",
            rounded(value[row], width / 10) if known else "-",
            f"{rounded(low[row], width / 10)} .. {rounded(high[row], width / 10)}" if known else "",
            {INSIDE: "", DIFFERS: "DIFFERS"}.get(verdict[row], verdict[row]),
        ]


def _margin(value: float) -> float:
    """How far a value is from 0 and from 1: what a wide interval must not round away."""
    return min(abs(value), abs(1 - value))


def _summary(compared: Sequence[Comparison], simulator: Simulator) -> str:
    setup = f"{simulator.paths:,} paths for each measure, seed {simulator.seed}."
    verdicts = np.concatenate([np.ravel(one.verdict) for one in compared])
    if not (total := np.count_nonzero(verdicts)):
        return setup
    meanings = {
        NEAR: "near enough for chance",
        UNCLEAR: "outside an interval that is in doubt",
        DIFFERS: "further off than chance explains",
    }
    counts = {verdict: np.count_nonzero(verdicts == verdict) for verdict in (INSIDE, *meanings)}
    others = "".join(f"; {counts[verdict]} {text}" for verdict, text in meanings.items() if counts[verdict])
    return f"{setup}\nThe solver is inside the interval for {counts[INSIDE]} of {total} values{others}."


def _remarks(compared: Sequence[Comparison], simulator: Simulator) -> Iterator[str]:
    for number, one in enumerate(compared, 1):
        place, simulated = place_of(number, one.measure), one.simulated
        if simulated.value is None:
            yield f"{place} cannot be simulated: {simulated.note}"
        elif simulated.note:
            yield f"{place}: {simulated.note}"
        if simulated.doubt and (not one.solved or np.any(one.verdict == UNCLEAR)):
            yield f"{place}: {simulated.doubt}"
        if 0 < simulated.paths < simulator.paths:
            yield f"{place}: its paths are costly, so only {simulated.paths:,} were followed"
        if one.solved and one.solved.note:
            yield f"warning: {place}, by the solver: {one.solved.note}"
