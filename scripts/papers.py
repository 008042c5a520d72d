"""Redraw the tables and figures of the five papers from the models in cases/.

    python scripts/papers.py [--out DIR] [PAPER ...]

Figures are PNG files, and tables are CSV files that set the printed values beside the computed
ones. docs/validation.md gives the reason wherever the two differ.
"""

import argparse
import csv
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import fvsmp as fv
from fvsmp.plots import plot_curves, plot_density, plot_diagram, plot_measure
from fvsmp.results import Result

CASES = Path(__file__).resolve().parent.parent / "cases"
POINTS = 401


class Folder:
    """Where one paper's files go."""

    def __init__(self, path: Path) -> None:
        self.path = path
        path.mkdir(parents=True, exist_ok=True)

    @contextmanager
    def figure(self, name: str, title: str, panels: int = 1) -> Iterator[list[Axes]]:
        figure = Figure((1 + 5 * panels, 4), layout="constrained")
        figure.suptitle(title, fontsize="medium")
        yield list(figure.subplots(1, panels, squeeze=False)[0])
        figure.savefig(self.path / f"{name}.png", dpi=120)

    def table(self, name: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        with open(self.path / f"{name}.csv", "w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(header)
            writer.writerows(
                [f"{cell:.8g}" if isinstance(cell, float) else cell for cell in row] for row in rows
            )


def model_of(stem: str, **parameters: Any) -> fv.Model:
    (path,) = CASES.glob(f"{stem}.*")
    return fv.load_case(path, **parameters).model


def curve(
    ax: Axes, solution: fv.Solution, name: str, unit: str = "", label: str = "fvsmp", **args: Any
) -> None:
    """A measure over the solution's horizon, unless `args` give the times."""
    args.setdefault("t", solution.times(POINTS))
    result = Result(fv.Measure(name, **args), solution.estimate(name, **args))
    plot_measure(result, ax, unit, log=False, label=label, marker="", linestyle="-")
    ax.set_title("")


def limit(ax: Axes, value: float) -> None:
    ax.axhline(value, color="0.3", linewidth=0.8, linestyle=":", label=f"long run: {value:.5f}")


def monte_carlo(ax: Axes, model: fv.Model, paths: int, name: str, **args: Any) -> None:
    (compared,) = fv.simulate(fv.Case(model, [fv.Measure(name, **args)]), paths, confidence=0.95, solve=False)
    found = compared.simulated
    spread = found.value - found.low, found.high - found.value
    label = f"{found.paths:,} simulated paths, 95% intervals"
    ax.errorbar(
        args["t"], found.value, spread, fmt=".", color="0.2", markersize=3, linewidth=0.8, label=label
    )


def cocozza(folder: Folder) -> None:
    """Cocozza-Thivent and Eymard: Tables 1 to 3 and Figures 1 to 12, without the rival "Method III"."""
    examples = [
        ("cocozza-1-upwind", 10_000, {2000: 0.62444, 10_000: 0.62461}),
        ("cocozza-2-quick-repair", 10_000, {2000: 0.99259, 10_000: 0.99375, 60_000: 0.99399}),
        ("cocozza-3-stiff-repair", 3000, {2000: 0.99775, 10_000: 0.99880, 60_000: 0.99896, 120_000: 0.99897}),
    ]
    figures = iter((1, 2, 4, 5, 6, 7, 8, 9, 10))
    for example, (stem, horizon, printed) in enumerate(examples, 1):
        model, rows = model_of(stem), []
        exact = fv.solve(model, horizon)
        for steps, value in printed.items():
            upwind = fv.solve(model, horizon, scheme="upwind", steps=steps)
            times, step = upwind.times(POINTS), horizon / steps
            values = upwind.availability(times)
            rows.append([steps, step, f"{value:.5f}", float(values[-1]), exact.availability(horizon)])
            title = f"Example {example}, {steps:,} steps of {step:.3g}"
            with folder.figure(f"figure-{next(figures):02}", title) as (ax,):
                curve(ax, exact, "availability", label="default scheme")
                ax.plot(times, values, "--", label="the paper's upwind scheme")
                limit(ax, exact.steady_availability())
                ax.legend()
        folder.table(f"table-{example}", ["steps", "step", "printed", "upwind", "default scheme"], rows)

    history = fv.solve(model_of("cocozza-1-upwind"), 2500).history()
    with folder.figure("figure-03", "Example 1: the density over age in each state", 2) as axes:
        for ax, t in zip(axes, (1900, 2300), strict=True):
            plot_density(history, "down", t, ax)
            plot_density(history, "up", t, ax)
            lines, labels = ax.get_legend_handles_labels()
            lines[0].set(linestyle="-.")
            ax.legend(lines, ["down", labels[1].replace(f"t = {t}", "up")], loc="upper center")
            ax.set(title=f"t = {t}", xlim=(0, 2400), ylim=(0, 1e-3))

    for number, stem, horizon in (
        (4, "standby-hidden-failure", 200_000),
        (5, "standby-joint-repair", 20_000),
    ):
        solution = fv.solve(model_of(f"cocozza-{number}-{stem}"), horizon)
        title = f"Example {number}, with the long-run values dotted"
        with folder.figure(f"figure-{number + 7}", title) as (ax,):
            plot_curves(solution.outline().members, ax, log=False)
            for state in solution.model.states:
                ax.axhline(solution.steady_probability(state), color="0.3", linewidth=0.8, linestyle=":")


def mercier(folder: Folder) -> None:
    """Mercier: Figures 1 to 5, and the long-run availabilities that the text prints."""
    figures = {
        1: ("Alternating renewal process", 1.0, {"alternating": "0.833"}),
        3: ("Markov and semi-Markov", 0.6, {"markov": "0.811", "semi-markov": "0.811"}),
        4: ("Regenerative", 1.0, {"regenerative": "0.776"}),
        5: ("Markov regenerative", 0.6, {"markov-regenerative": "0.802", "printed-kernel": "0.802"}),
    }
    rows = []
    for number, (title, horizon, printed) in figures.items():
        with folder.figure(f"figure-{number}", title) as (ax,):
            solutions = {stem: fv.solve(model_of(f"mercier-{stem}"), horizon) for stem in printed}
            for stem, solution in solutions.items():
                curve(ax, solution, "availability", label=stem.replace("-", " ").replace("mark", "Mark"))
                rows.append([stem, printed[stem], solution.steady_availability()])
            first = next(iter(solutions.values()))
            monte_carlo(ax, first.model, 50_000, "availability", t=first.times(31))
            limit(ax, first.steady_availability())
            ax.legend()
    with folder.figure("figure-2", "The Markov graph") as (ax,):
        plot_diagram(model_of("mercier-markov"), ax)
    folder.table("long-run-availability", ["model", "printed", "computed"], rows)


def du(folder: Folder) -> None:
    """Du, Zio and Kang: Figures 2 to 4, 8 and 9. There are no truncated series here, only their limit."""
    small, database = fv.solve(model_of("du-three-state")), fv.solve(model_of("du-database"))
    figures = [
        ("figures-2-3", "Three states: A([0, t], 0.6)", small, 0, 50, 0.6, 10_000),
        ("figure-4", "Three states: A([0.5, 0.5 + t], 0.6)", small, 0.5, 49.5, 0.6, 10_000),
        ("figures-8-9", "Database: A([0, t], 0.99999)", database, 0, 6000, 0.99999, 100_000),
    ]
    for name, title, solution, start, length, alpha, paths in figures:
        times, unit = np.linspace(0, length, 101)[1:], "h" if solution is database else ""
        with folder.figure(name, title) as (ax,):
            curve(ax, solution, "interval_availability", unit, t=times, alpha=alpha, start=start)
            monte_carlo(
                ax, solution.model, paths, "interval_availability", t=times[::3], alpha=alpha, start=start
            )
            ax.legend()
    windows = [[4, 8, 0.4], [10, 15, 0.6], [17, 19, 0.3]]
    rows = [
        ["three windows", "0.1520", small.interval_availability(windows=windows)],
        ["database, long-run availability", "0.991", database.steady_availability()],
    ]
    folder.table("values", ["quantity", "printed", "computed"], rows)


def limnios(folder: Folder) -> None:
    """Limnios prints formulas and no figure: the table evaluates them, and the figure adds the curves."""
    solutions = {delta: fv.solve(model_of("limnios-continuum", delta=delta), 4) for delta in (0.5, 1)}
    rows = []
    for delta, solution in solutions.items():
        sojourn = solution.mut() / 2  # every other jump, on average, ends an up period
        rows.append([delta, "mean sojourn m", "", sojourn])
        rows.append([delta, "long-run availability", 0.5, solution.steady_availability()])
        rows.append(
            [delta, "long-run rocof, printed as 3/(64 m)", 3 / (64 * sojourn), solution.steady_rocof()]
        )
    folder.table("values", ["delta", "quantity", "printed", "computed"], rows)
    with folder.figure("curves", "States on [-2, 2], from x = 1", 3) as axes:
        for ax, name in zip(axes, ("availability", "reliability", "rocof"), strict=True):
            for delta, solution in solutions.items():
                curve(ax, solution, name, label=f"delta = {delta}")
            ax.legend()


ZHANG = {
    "zhang-1-geometric-phase-type": {
        "stationary": (0.1556, 0.1442, 0.1236, 0.1931, 0.1556, 0.1231, 0.1046),
        "mean_sojourn": (48.8302, 49.0573, 48.6301, 48.6301, 4.0816, 4.5351, 5.0391),
        "to_repair": (1, 0.8536, 0.8462),
        "measures": (64.5150, 36.4347, 3.4140, 78.1686, 4.4885, 0.9286, 0.0159),
    },
    "zhang-2-geometric-weibull": {
        "stationary": (0.4923, 0.0151, 0.0002, 0.0, 0.4923, 0.0002, 0.0),
        "mean_sojourn": (0.6584, 0.7146, 0.5729, 0.4591, 1.0522, 1.1691, 1.2990),
        "to_repair": (1, 0.0124, 0.0100),
        "measures": (0.6584, 0.6237, 0, 0.6803, 1.0522, 0.3927, 0.5770),
    },
}
"""What the paper prints. `to_repair` is P(n', n''), which fixes the rest of the embedded chain."""
UNIFORM = dict.fromkeys(("0'", "1'", "2'", "3'"), 0.25)


def zhang(folder: Folder) -> None:
    """Zhang, Fouladirad and Limnios: the values and Figures 1 to 7, for their physical model."""
    first, second = (fv.solve(model_of(stem), 300) for stem in ZHANG)
    for example, (solution, printed) in enumerate(zip((first, second), ZHANG.values(), strict=True), 1):
        folder.table(
            f"example-{example}", ["quantity", "printed", "computed"], _zhang_rows(solution, printed)
        )
    with folder.figure("figure-1", "The states, with three repairs") as (ax,):
        plot_diagram(second.model, ax)
    figures: list[tuple[fv.Solution, str, dict[str, Any]]] = [
        (first, "reliability", {}),
        (first, "availability", {}),
        (first, "rocof", {}),
        (first, "reliability", {"initial": UNIFORM}),
        (second, "reliability", {}),
        (second, "reliability", {"initial": UNIFORM}),
    ]
    for number, (solution, name, start) in enumerate(figures, 2):
        origin = "a uniform law" if start else "the perfect state"
        title = f"Example {1 if solution is first else 2}, from {origin}"
        with folder.figure(f"figure-{number}", title) as (ax,):
            curve(ax, solution, name, "h", **start)


def _zhang_rows(solution: fv.Solution, printed: dict[str, Any]) -> Iterator[list[Any]]:
    chain, index = solution.embedded_chain(), solution.model.index
    for n, value in enumerate(printed["to_repair"]):
        up, down = f"{n}'", f"{n}''"
        yield [f"P({up}, {down})", value, float(chain.matrix[index(up), index(down)])]
    for name in ("stationary", "mean_sojourn"):
        for state, value, computed in zip(chain.states, printed[name], getattr(chain, name), strict=True):
            yield [f"{name} {state}", value, float(computed)]
    measures = {
        "mttf": solution.mttf(),
        "mttf from a uniform law": solution.mttf(initial=UNIFORM),
        "mttr, computed from 0''": solution.mttr(initial="0''"),
        **{name: getattr(solution, name)() for name in ("mut", "mdt", "steady_availability", "steady_rocof")},
    }
    for (name, computed), value in zip(measures.items(), printed["measures"], strict=True):
        yield [name, value, computed]


PAPERS = {paper.__name__: paper for paper in (cocozza, mercier, du, limnios, zhang)}


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description="Redraw the tables and figures of the five papers.")
    parser.add_argument("papers", nargs="*", metavar="PAPER", help=f"of {', '.join(PAPERS)}; by default all")
    parser.add_argument("--out", type=Path, default=Path("results/papers"), metavar="DIR")
    args = parser.parse_args(argv)
    for name in set(args.papers) - set(PAPERS):
        parser.error(f'unknown paper "{name}"; choose from {", ".join(PAPERS)}')
    for name in args.papers or PAPERS:
        began, folder = time.perf_counter(), Folder(args.out / name)
        PAPERS[name](folder)
        print(
            f"{folder.path}: {len(list(folder.path.iterdir()))} files in {time.perf_counter() - began:.0f} s"
        )


if __name__ == "__main__":
    main()
