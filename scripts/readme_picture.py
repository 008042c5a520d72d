"""Draw docs/images/overview.png, the picture in the README: python scripts/readme_picture.py [FILE]"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import fvsmp as fv
from fvsmp.plots import plot_age_map, plot_diagram, plot_measure

ROOT = Path(__file__).resolve().parent.parent


def draw(path: Path) -> None:
    model = fv.load_case(ROOT / "cases" / "cocozza-1-slow-repair.toml").model
    outcome = fv.Case(model, [fv.Measure("availability", t=list(range(0, 6001, 25)))]).run()
    figure = Figure((10, 2.9), layout="constrained")
    diagram, curve, ages = figure.subplots(1, 3, width_ratios=(0.62, 1, 1))
    plot_diagram(model, diagram)
    plot_measure(outcome.results[0], curve, "h")
    plot_age_map(outcome.solution.history(), "up", ages, "h")
    figure.savefig(path, dpi=90, pil_kwargs={"optimize": True})


if __name__ == "__main__":
    draw(Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT / "docs" / "images" / "overview.png")
