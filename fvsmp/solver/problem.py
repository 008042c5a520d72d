"""A graph with its settings, and the work on it that all questions share.

Each thing that is kept here is a function of its arguments alone, and is never changed. So an answer cannot
depend on what was asked before, and threads need no lock: at worst, two of them make the same thing.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Generic, TypeVar

from fvsmp import limits
from fvsmp.errors import InputError
from fvsmp.model.graph import Clock, Graph, Rates, fresh
from fvsmp.piecewise import MANY_PANELS, Mask
from fvsmp.settings import Settings
from fvsmp.solver.schemes.chain import RateChain
from fvsmp.solver.schemes.inflows import InflowScheme
from fvsmp.solver.schemes.lattice import LatticeScheme, steps_until
from fvsmp.solver.schemes.likely import Unlikely, unlikely_states
from fvsmp.solver.schemes.limit import LimitScheme
from fvsmp.solver.schemes.moment import FixedGridScheme
from fvsmp.solver.schemes.uniformisation import UniformisationScheme
from fvsmp.solver.spells.network import Network
from fvsmp.solver.spells.precision import Precision, table_precision
from fvsmp.solver.spells.reduction import Reduction

if TYPE_CHECKING:
    from fvsmp.solver.schemes.krylov import KrylovScheme

UPWIND_STEPS = 20_000
DEGREE = 3
"""Cost: the defaults on a fixed grid."""
_UPWIND_FLOOR = 1e-40
"""Cost: a fixed grid never deepens its tables, and those of the upwind scheme are cheap."""
_KEPT = 4
"""Cost: how many things of each kind are kept."""

_Thing = TypeVar("_Thing")


class _Latest(Generic[_Thing]):
    """The things that were made last, by their keys."""

    def __init__(self) -> None:
        self._things: dict[Hashable, _Thing] = {}

    def get(self, key: Hashable, make: Callable[[], _Thing]) -> _Thing:
        if key in (known := self._things):
            return known[key]
        thing = make()
        self._things = dict([*self._things.items(), (key, thing)][-_KEPT:])
        return thing


class Problem:
    """A graph that has a start. Its spells come from `reduction`, if that is given."""

    def __init__(self, graph: Graph, settings: Settings, reduction: Reduction | None = None) -> None:
        self.graph = graph
        self.start = graph.start or ()
        self.settings = settings
        self.reduction = reduction or Reduction(graph)
        self.fixed_grid = settings.fixes_grid(graph.discrete)
        self._networks: _Latest[Network] = _Latest()
        self._limit_schemes: _Latest[LimitScheme] = _Latest()
        self._grid_schemes: _Latest[InflowScheme] = _Latest()
        self._unlikely: _Latest[Unlikely | None] = _Latest()
        self._krylov: _Latest[KrylovScheme | None] = _Latest()
        self._stopped: _Latest[Problem] = _Latest()

    def related(self, graph: Graph, settings: Settings) -> "Problem":
        """Another, which shares the spells of the states whose clocks are the same."""
        return Problem(graph, settings, Reduction(graph, related=self.reduction))

    def stopped(self, absorbing: Mask) -> "Problem":
        """The same process, held for ever in the first of these states that it reaches."""
        return self._stopped.get(
            absorbing.tobytes(), lambda: self.related(_stopped(self.graph, absorbing), self.settings)
        )

    def network(self, floor: float, reach: float, discount: float, horizon: float = 0.0) -> Network:
        """Tables that need not depend on the `reach` do not, so that all horizons share them."""
        precision = Precision(table_precision(self.settings.tolerance), floor, reach, horizon)
        is_shared = not (self.reduction.keeps_ages or self.graph.discrete)
        usual = self._network(precision._replace(reach=math.inf) if is_shared else precision, discount)
        return (
            self._network(precision._replace(panels=MANY_PANELS), discount) if usual.wants_panels else usual
        )

    def _network(self, precision: Precision, discount: float) -> Network:
        return self._networks.get(
            (precision, discount), lambda: Network(self.reduction, self.start, precision, discount)
        )

    def limit_scheme(self, floor: float, discount: float) -> LimitScheme:
        reach = -math.log(floor) / discount if discount and not self.graph.discrete else math.inf
        return self._limit_schemes.get(
            (floor, discount), lambda: LimitScheme(self.network(floor, reach, discount))
        )

    @cached_property
    def _chain(self) -> RateChain | None:
        return None if self.fixed_grid else RateChain.of(self.graph)

    @cached_property
    def uniformisation(self) -> UniformisationScheme | None:
        return UniformisationScheme(self._chain) if self._chain else None

    def unlikely(self, horizon: float, floor: float) -> Unlikely | None:
        """The states that a large Markov chain can do without."""
        chain = self._chain
        return (
            self._unlikely.get((horizon, floor), lambda: unlikely_states(chain, horizon, floor))
            if chain
            else None
        )

    def krylov(self, horizon: float, floor: float) -> "KrylovScheme | None":
        """That of a Markov chain, without the states that are `unlikely`."""
        if not (chain := self._chain):
            return None
        from fvsmp.solver.schemes.krylov import KrylovScheme  # which brings SciPy's linear algebra

        return self._krylov.get(
            (horizon, floor), lambda: KrylovScheme.of(chain, self.unlikely(horizon, floor))
        )

    def on_steps(self, network: Network, horizon: float) -> InflowScheme:
        """The scheme of discrete time."""
        return self._grid_schemes.get((network, horizon), lambda: LatticeScheme(network, horizon))

    def on_fixed_grid(self, floor: float, latest: float, discount: float) -> InflowScheme:
        """`steps` cells make up the horizon of the settings. Later times get more of the same."""
        horizon = max(self.settings.horizon or latest, latest)
        return self._grid_schemes.get(
            (floor, horizon, discount), lambda: self._fixed_scheme(floor, horizon, discount)
        )

    def _fixed_scheme(self, floor: float, horizon: float, discount: float) -> InflowScheme:
        settings = self.settings
        upwind = settings.scheme == "upwind"
        step = (settings.horizon or horizon) / (settings.steps or UPWIND_STEPS)
        steps = steps_until(horizon, step)
        most = limits.LATTICE_STEPS if upwind else limits.MOMENT_STEPS
        if steps > most:
            raise InputError(
                f"the time {horizon:g} is {steps:g} steps away, over the limit of {most}; raise horizon"
            )
        if upwind:
            precision = Precision(table_precision(settings.tolerance), _UPWIND_FLOOR, reach=step * steps)
            network = Network(Reduction(self.graph, step), self.start, precision, discount)
            return LatticeScheme(network, horizon)
        degree = DEGREE if settings.degree is None else settings.degree
        return FixedGridScheme(self.network(floor, step * steps, discount), step, steps, degree)


def _stopped(graph: Graph, absorbing: Mask) -> Graph:
    """The graph with no way out of these states. Ages in them no longer matter, so none is kept for them."""

    def own_clocks(state: int, clocks: Sequence[Clock]) -> Sequence[Clock]:
        if absorbing[state]:
            return ()
        needless = [clock.keep_age and absorbing[list(clock.targets)].all() for clock in clocks]
        if not any(needless):
            return clocks  # the same object, so that its spell is shared
        pairs = zip(clocks, needless, strict=True)
        return [clock._replace(keep_age=False) if restarts else clock for clock, restarts in pairs]

    start = tuple(
        fresh(part.state, part.mass) if absorbing[part.state] else part for part in graph.start or ()
    )
    if isinstance(graph.clocks, Rates):
        return graph._replace(clocks=graph.clocks.without(absorbing), start=start)
    return graph._replace(clocks=[own_clocks(*pair) for pair in enumerate(graph.clocks)], start=start)
