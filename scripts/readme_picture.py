"""Draw docs/images/overview.png, the picture in the README: python scripts/readme_picture.py [FILE]"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fvsmp as fv
from fvsmp.plots import plot_age_map, plot_diagram, plot_measure

ROOT = Path(__file__).resolve().parent.parent
PUMP = fv.Model(
    [
        fv.Transition("working", "worn", fv.weibull(shape=4, mean=700)),
        fv.Transition("worn", "repair", fv.gamma(shape=3, mean=200)),
        fv.Transition("repair", "working", fv.lognormal(mean=48, cv=0.5)),
    ],
    initial="working",
    down=["repair"],
)


def draw(path: Path) -> None:
    outcome = fv.Case(PUMP, [fv.Measure("availability", t=np.linspace(0, 4000, 201))]).run()
    figure = Figure((11, 3.1), layout="constrained")
    diagram, curve, ages = figure.subplots(1, 3, width_ratios=(0.85, 1, 1))
    plot_diagram(PUMP, diagram)
    plot_measure(outcome.results[0], curve, "h")
    plot_age_map(outcome.solution.history(), "working", ages, "h")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90, pil_kwargs={"optimize": True})


if __name__ == "__main__":
    draw(Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT / "docs" / "images" / "overview.png")
