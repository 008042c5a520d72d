"""What a system has and does not use. That is allowed, but a forgotten name gives a wrong value."""

from collections.abc import Iterator

from fvsmp.errors import excerpts
from fvsmp.model.plant.rules import COST
from fvsmp.model.plant.system import System

_LISTED = 6


def idle_parts(system: System) -> Iterator[str]:
    """A warning for each kind."""
    used = {unit for leaf in system.leaves for unit in leaf}
    components, units = list[str](), list[str]()
    for name in system.components:
        idle = [unit for unit in system.units[name] if unit not in used]
        if len(idle) == len(system.units[name]):
            components.append(name)
        else:
            units += map(system.unit_name, idle)
    reached = {system.structure.terms[position].name for position in system.structure.below()}
    served = {component.crew for component in system.components.values()}
    for kind, names in (
        ("component", components),
        ("unit", units),
        ("gate", [name for name in system.gates if name not in reached]),
        ("crew", [name for name in system.crews if name not in served]),
    ):
        if names:
            yield f"nothing uses the {kind}{'s' * (len(names) > 1)} {excerpts(names, _LISTED)}"
    earning = [name for name, own in system.components.items() if own.model and COST in own.model.rewards]
    if earning and COST in system.rewards:
        yield f'the system\'s cost leaves out the reward "{COST}" of {excerpts(earning, _LISTED)}'
