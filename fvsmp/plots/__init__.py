"""Figures from results. Each function draws on `ax`, or on a new figure, and returns the axes."""

from fvsmp.plots.convergence import plot_convergence
from fvsmp.plots.curves import plot_measure, plot_probabilities
from fvsmp.plots.densities import plot_age_map, plot_density
from fvsmp.plots.diagram import plot_diagram
from fvsmp.plots.report import write_report

__all__ = [
    "plot_age_map",
    "plot_convergence",
    "plot_density",
    "plot_diagram",
    "plot_measure",
    "plot_probabilities",
    "write_report",
]
