"""The independent factors of a system: each unit that shares nothing, and each group that does."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fvsmp.model.plant.joint import Joint, joint_process
from fvsmp.model.plant.rules import Pool
from fvsmp.model.plant.system import System
from fvsmp.piecewise import Indices
from fvsmp.settings import Settings
from fvsmp.systems.sources import alternating, tested, unrepaired
from fvsmp.systems.sources.solved import SolvedSource, Valued, has_grid
from fvsmp.systems.sources.source import Source

ONE_UNIT = np.array([[0], [1]])


@dataclass(frozen=True, eq=False)
class Factor:
    """`failed` [value, pool] counts the units that are down, in each of its `pools` of units."""

    pools: Sequence[Sequence[int]]
    failed: Indices
    source: Source

    @property
    def units(self) -> list[int]:
        return [unit for pool in self.pools for unit in pool]

    def failed_among(self, units: Sequence[int]) -> tuple[Indices, int]:
        """For each value, how many are down in the pools that hold these units; and how many those have."""
        chosen = [k for k, pool in enumerate(self.pools) if pool[0] in units or units[0] in pool]
        failed = self.failed[:, chosen].sum(axis=1) if len(chosen) > 1 else self.failed[:, chosen[0]]
        return failed, sum(len(self.pools[k]) for k in chosen)


class Factors:
    """Those of one question, made as they are needed. A component's units share their source.

    The unit `apart` gets a pool of its own. `joints` keeps the processes of the groups for later questions.
    """

    def __init__(
        self, system: System, settings: Settings, joints: dict[object, Joint], apart: int | None = None
    ) -> None:
        self.system, self.settings, self.apart, self._joints = system, settings, apart, joints
        self._group_of = {name: group for group in system.groups for name in group}
        self._of_unit: dict[int, Factor] = {}
        self._sources: dict[str, Source] = {}
        self._alternations = alternating.Alternations()

    def with_apart(self, unit: int) -> "Factors":
        return Factors(self.system, self.settings, self._joints, unit)

    def fellows(self, unit: int) -> list[int]:
        """The units of its factor."""
        group = self._group_of.get(self.system.owner(unit))
        return self.system.units_of(group) if group else [unit]

    def of(self, units: Iterable[int]) -> list[Factor]:
        """Those that hold these units. It may raise `OutOfReach`."""
        return list(dict.fromkeys(map(self.of_unit, units)))

    def of_unit(self, unit: int) -> Factor:
        if unit not in self._of_unit:
            name = self.system.owner(unit)
            group = self._group_of.get(name)
            factor = self._of_group(group) if group else self._alone(name, unit)
            self._of_unit |= dict.fromkeys(factor.units, factor)
        return self._of_unit[unit]

    def _of_group(self, group: tuple[str, ...]) -> Factor:
        pools = self.system.pools(self.system.units_of(group), self.apart)
        key = tuple(pool.units for pool in pools)
        if key not in self._joints:
            self._joints[key] = joint_process(pools, self.system.short_crews)
        model, _, failed = self._joints[key]
        failed, values = np.unique(failed, axis=0, return_inverse=True)
        return Factor(key, failed, SolvedSource(lambda: Valued(model, values.ravel()), self.settings))

    def _alone(self, name: str, unit: int) -> Factor:
        component = self.system.components[name]
        if name not in self._sources:
            self._sources[name] = self.source_of(Pool(name, name, component, (unit,)))
        return Factor([(unit,)], ONE_UNIT, self._sources[name])

    def source_of(self, pool: Pool) -> Source:
        """That of one unit by itself. On a fixed grid, the general solver takes all that it can."""
        component, make = pool.component, partial(_of_one_unit, pool)
        if tested.suits(component):
            return tested.InspectedSource(component)
        if has_grid(self.settings) and component.probability is None:
            return SolvedSource(make, self.settings)
        if unrepaired.suits(component):
            return unrepaired.UnrepairedSource(make, self.settings, component)
        if alternating.suits(component):
            return alternating.AlternatingSource(make, self.settings, component, self._alternations)
        return SolvedSource(make, self.settings)


def _of_one_unit(pool: Pool) -> Valued:
    model, _, failed = joint_process([pool], {})
    return Valued(model, failed[:, 0])
