"""A system: components, crews, and a formula for when it works."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from types import MappingProxyType
from typing import Any, NoReturn

from fvsmp import limits
from fvsmp.errors import InputError, OutOfReach, excerpt, located, number, unknown, whole
from fvsmp.model.model import Model, announce_building
from fvsmp.model.plant.component import Component
from fvsmp.model.plant.formulas import offered, read_output, read_structure
from fvsmp.model.plant.joint import Joint, joint_process
from fvsmp.model.plant.rules import COST, Pool
from fvsmp.model.plant.structure import Structure
from fvsmp.model.start import index_of
from fvsmp.model.subject import Subject
from fvsmp.model.transition import Reward, State

_STATES = {"up": 0, "down": 1}


class System(Subject):
    """Components by their names, and a formula in those names. A `Model` may stand for a `Component`.

    `up` is a block diagram, in which a name means "works". `down` in its place is a fault tree, in which it
    means "has failed". `gates` are further formulas, by name. `crews` gives each crew's size. `output` is a
    formula of the capacities. `downtime_cost` and the components' costs make the reward "cost".

    >>> import fvsmp as fv
    >>> pump = fv.Component(rate=0.001, repair=fv.exponential(mean=10), count=2, crew="fitters")
    >>> plant = fv.System({"pump": pump}, up="any(pump)", crews={"fitters": 1})
    >>> round(fv.solve(plant).mttf())
    51500
    """

    states, down, time = tuple(_STATES), ("down",), "continuous"
    components: Mapping[str, Component]
    crews: Mapping[str, int]
    formula: str
    is_block_diagram: bool
    """Whether the `formula` and the `gates` say what works, and not what has failed."""
    gates: Mapping[str, str]
    output: str | None
    downtime_cost: float | None
    units: Mapping[str, range]
    """The numbers of the units that each name stands for: a component's, and `name_1` and so on."""
    structure: Structure
    delivery: Structure | None
    """The terms of the `output`."""

    def __init__(
        self,
        components: Mapping[str, Component | Model],
        *,
        up: str | None = None,
        down: str | None = None,
        gates: Mapping[str, str] | None = None,
        crews: Mapping[str, int] | None = None,
        output: str | None = None,
        downtime_cost: float | None = None,
    ) -> None:
        if (up is None) == (down is None):
            raise InputError('give exactly one of "up", a block diagram, and "down", a fault tree')
        own = {name: _component(name, given) for name, given in _by_name("components", components).items()}
        if not own:
            raise InputError("a system needs at least one component")
        vars(self).update(
            components=MappingProxyType(own),
            crews=MappingProxyType(_crews(_by_name("crews", crews), own)),
            formula=down if up is None else up,
            is_block_diagram=up is not None,
            gates=MappingProxyType(_by_name("gates", gates)),
            output=output,
            downtime_cost=None if downtime_cost is None else number("downtime_cost", downtime_cost, low=0),
            units=_numbered(own),
        )
        for name in self.gates.keys() & self.units.keys():
            raise InputError(f"{excerpt(name)} is the name of a gate and of a component; rename one")
        for group in self.groups:
            if len(group) > 1 and (name := " + ".join(group)) in own:
                raise InputError(f"{excerpt(name)} is the name of a component, and of a group; rename it")
        vars(self).update(
            structure=read_structure(self.formula, self.is_block_diagram, self.gates, self.units),
            delivery=None if output is None else read_output(output, self.units, self._capacity),
            rewards=self._rewards(),
        )

    def _capacity(self, unit: int) -> float | None:
        return self.components[self.owner(unit)].capacity

    def _rewards(self) -> dict[str, Reward]:
        costs = [(own.repair_cost, own.service_cost, own.test_cost) for own in self.components.values()]
        if self.downtime_cost is None and all(cost is None for own in costs for cost in own):
            return {}
        return {COST: Reward(states={"down": self.downtime_cost or 0.0})}

    @cached_property
    def _firsts(self) -> tuple[list[int], list[str]]:
        return [self.units[name].start for name in self.components], list(self.components)

    def owner(self, unit: int) -> str:
        """The name of a unit's component."""
        firsts, names = self._firsts
        return names[bisect_right(firsts, unit) - 1]

    @cached_property
    def unit_count(self) -> int:
        return sum(own.count for own in self.components.values())

    @cached_property
    def leaves(self) -> list[range]:
        """The sets of units that the formulas name."""
        terms = self.structure.leaves() + (self.delivery.leaves() if self.delivery else [])
        return list(dict.fromkeys(term.units for term in terms))

    @cached_property
    def _named_units(self) -> set[int]:
        return {own.start for own in self.leaves if len(own) == 1}

    @cached_property
    def short_crews(self) -> dict[str, int]:
        """Those for which a unit may have to wait."""
        served: Counter[str | None] = Counter()
        for component in self.components.values():
            served[component.crew] += component.count
        return {name: size for name, size in self.crews.items() if size < served[name]}

    @cached_property
    def groups(self) -> list[tuple[str, ...]]:
        """The components whose units depend on each other, through a crew or as spares."""
        groups: dict[tuple[str, str], list[str]] = {}
        for name, component in self.components.items():
            if component.crew in self.short_crews:
                groups.setdefault(("crew", component.crew or ""), []).append(name)
            elif component.has_spares:
                groups["spares", name] = [name]
        return [tuple(names) for names in groups.values()]

    def pools(self, units: Iterable[int], apart: int | None = None) -> list[Pool]:
        """These units, in sets that need only be counted: no formula names one, nor is it `apart`."""
        members: dict[tuple[str, int], list[int]] = {}
        for unit in sorted(units):
            is_named = unit in self._named_units or unit == apart
            members.setdefault((self.owner(unit), unit if is_named else -1), []).append(unit)
        return [
            Pool(self.unit_name(own[0]) if len(own) == 1 else name, name, self.components[name], tuple(own))
            for (name, _), own in members.items()
        ]

    def unit_name(self, unit: int) -> str:
        name = self.owner(unit)
        return name if len(self.units[name]) == 1 else f"{name}_{unit - self.units[name].start + 1}"

    def alike(self, name: Any) -> range:
        """The units that a name stands for, if the formulas treat them all in the same way."""
        if not isinstance(name, str) or name not in self.units:
            if isinstance(name, str) and name in self.gates:
                raise InputError(f"{excerpt(name)} is a gate; name a component")
            raise unknown("component", name, offered(self.units))
        if len(self.pools(self.units[name])) > 1:
            raise InputError(
                f'the formulas tell the units of "{name}" apart, so name one, such as "{name}_1"'
            )
        return self.units[name]

    def units_of(self, names: Sequence[str]) -> list[int]:
        return [unit for name in names for unit in self.units[name]]

    @cached_property
    def joints(self) -> dict[str, Joint]:
        """The process of each group, and of one unit of each other component, if it has few enough states."""
        announce_building(len(self.components), "components")
        group_of = {name: group for group in self.groups for name in group}
        joints = {}
        for name, component in self.components.items():
            group = group_of.get(name, ())
            if not group:
                joints[name] = joint_process([Pool(name, name, component, (self.units[name].start,))], {})
            elif name == group[0]:
                with suppress(OutOfReach):
                    joints[" + ".join(group)] = joint_process(
                        self.pools(self.units_of(group)), self.short_crews
                    )
        return joints

    @property
    def parts(self) -> Mapping[str, Model]:
        """The models of its independent parts: one unit of a component, or a whole group."""
        return {name: joint.model for name, joint in self.joints.items()}

    def index(self, state: State) -> int:
        """A system has the states "up" and "down"."""
        return index_of(state, _STATES)

    def replace(self, **overrides: Any) -> NoReturn:
        raise InputError(
            f"{' and '.join(overrides)}: a system starts as its components do, and is down by its formula"
        )

    def _arguments(self) -> dict[str, Any]:
        return {
            "up" if self.is_block_diagram else "down": self.formula,
            "gates": dict(self.gates),
            "crews": dict(self.crews),
            "output": self.output,
            "downtime_cost": self.downtime_cost,
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (dict(self.components), self._arguments())

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("a system does not change; make a new one")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, System) and self.__reduce__() == other.__reduce__()

    def __hash__(self) -> int:
        return hash((frozenset(self.components), self.formula))

    def __repr__(self) -> str:
        sense = "up" if self.is_block_diagram else "down"
        return f"System({self.unit_count} unit{'s' * (self.unit_count != 1)}, {sense}={self.formula!r:.200})"


def _rebuilt(components: Mapping[str, Component], arguments: Mapping[str, Any]) -> System:
    return System(components, **arguments)


def _by_name(kind: str, given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"{kind} must be a table of name = value, got {given!r:.60}")
    for name in given or ():
        if not isinstance(name, str) or not name or "\0" in name or ("'" in name and '"' in name):
            raise InputError(
                f"{kind}: a name must be text, with at most one kind of quotes; got {name!r:.60}"
            )
    return dict(given or {})


def _component(name: str, given: Any) -> Component:
    if isinstance(given, Component):
        return given
    with located(f"component {excerpt(name)}"):
        if not isinstance(given, Model):
            raise InputError(f"expected a Component or a Model, got {given!r:.60}")
        return Component(model=given)


def _crews(given: Mapping[str, Any], components: Mapping[str, Component]) -> dict[str, int]:
    for name, component in components.items():
        if component.crew is not None and component.crew not in given:
            raise InputError(f"component {excerpt(name)}: {unknown('crew', component.crew, given)}")
    for name, size in given.items():
        if size == 0:
            raise InputError(
                f"the crew {excerpt(name)} is empty, so it would repair nothing; "
                "give it at least 1 member, or leave the repair out"
            )
    return {name: whole(f"the size of the crew {excerpt(name)}", size, low=1) for name, size in given.items()}


def _numbered(components: Mapping[str, Component]) -> dict[str, range]:
    if (total := sum(own.count for own in components.values())) > limits.UNITS:
        raise InputError(f"{total:,} units exceed the limit of {limits.UNITS:,}")
    units, first = {}, 0
    for name, component in components.items():
        units[name] = range(first, first + component.count)
        first += component.count
    for name, component in components.items():
        for position, unit in enumerate(units[name], 1):
            if f"{name}_{position}" not in components:
                units[f"{name}_{position}"] = range(unit, unit + 1)
            elif component.count > 1:
                raise InputError(f'"{name}_{position}" is a component, and a unit of "{name}"; rename one')
    return units
