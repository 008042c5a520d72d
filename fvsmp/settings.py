"""How a model is to be solved."""

from dataclasses import dataclass, replace

from fvsmp import limits
from fvsmp.errors import InputError, number, positive, unknown, whole

SCHEMES = ("moment", "upwind")


@dataclass(frozen=True)
class Settings:
    """The arguments of `solve`, checked. `steps` fixes the grid, and the tolerance otherwise picks it.

    For a model with named clocks, it is `order` that does so: the unknowns along each clock's age.

    >>> import fvsmp as fv
    >>> unit = fv.markov_chain([[-1, 1], [9, -9]], initial=0, down=[1])
    >>> fv.Case(unit, settings=fv.Settings(tolerance=1e-9), horizon=10).settings
    Settings(horizon=10.0, tolerance=1e-09, scheme='moment', steps=None, degree=None, order=None)
    """

    horizon: float | None = None
    tolerance: float = 1e-6
    scheme: str = "moment"
    steps: int | None = None
    degree: int | None = None
    order: int | None = None

    def __post_init__(self) -> None:
        if self.scheme not in SCHEMES:
            raise unknown("scheme", self.scheme, SCHEMES)
        tolerance = positive("tolerance", self.tolerance)
        if tolerance < limits.FINEST_TOLERANCE:
            raise InputError(
                f"tolerance {tolerance:g} is below what double precision can give; "
                f"use {limits.FINEST_TOLERANCE:g} or more"
            )
        vars(self)["tolerance"] = number("tolerance", tolerance, low=limits.FINEST_TOLERANCE, high=0.5)
        if self.horizon is not None:
            horizon = positive("horizon", self.horizon)
            vars(self)["horizon"] = number(
                "horizon", horizon, low=limits.SHORTEST_TIME, high=limits.LONGEST_TIME
            )
        if self.steps is not None:
            most = limits.LATTICE_STEPS if self.scheme == "upwind" else limits.MOMENT_STEPS
            vars(self)["steps"] = steps = whole("steps", self.steps, low=1)
            if steps > most:
                raise InputError(
                    f"steps = {steps:g} exceeds the limit of {most} for the {self.scheme} scheme; "
                    "use fewer, or leave steps out and let the tolerance pick the grid"
                )
        if self.degree is not None:
            vars(self)["degree"] = whole("degree", self.degree, high=limits.DEGREE)
            if self.scheme == "upwind" and self.degree:
                raise InputError("the upwind scheme has degree 0; leave degree out")
            if self.steps is None:
                raise InputError("degree belongs to a fixed grid; give steps too, or leave degree out")
        if self.order is not None:
            vars(self)["order"] = whole("order", self.order, low=2, high=limits.ORDER)
            if self.fixes_grid(discrete=False):
                raise InputError("order belongs to named clocks, and steps to one age; give one of them")

    def fixes_grid(self, discrete: bool) -> bool:
        """Whether the grid is given, and not picked by the tolerance. Discrete time has no grid to give."""
        return not discrete and (self.steps is not None or self.scheme == "upwind")

    def to_tolerance(self, tolerance: float) -> "Settings":
        """The same with this tolerance, or with the finest that doubles can give."""
        return replace(self, tolerance=max(tolerance, limits.FINEST_TOLERANCE))
