from .convergence import plot_convergence as plot_convergence
from .curves import plot_measure as plot_measure
from .curves import plot_probabilities as plot_probabilities
from .densities import plot_age_map as plot_age_map
from .densities import plot_density as plot_density
from .diagram import plot_diagram as plot_diagram
from .joint import plot_joint_density as plot_joint_density
from .report import write_report as write_report
