"""The checks that need a whole model: ties, loops that take no time, ages that cannot be."""

import math
from collections.abc import Sequence

import numpy as np

from fvsmp.errors import InputError, located
from fvsmp.laws import Law
from fvsmp.model.classes import closed_classes, reachable
from fvsmp.model.graph import Ages, Clock, Graph, Rates, oldest

AMBIGUOUS_REGIME = 'initial: the model can end in several ways, so "steady" is ambiguous; name a start'
_OLDEST_HAZARD = 1e5
"""What a cumulative hazard gains after this much keeps too few digits."""


def check(graph: Graph) -> None:
    """Refuse a graph that defines no process."""
    if graph.start is None:
        _check_one_regime(graph)
    if isinstance(graph.clocks, Rates):
        return
    timed = [state for state, clocks in enumerate(graph.clocks) if any(has_marks(own.law) for own in clocks)]
    for state in timed:
        _check_ties(graph, state)
    if timed:
        _check_instant_loops(graph, timed)
    for part in graph.start or ():
        _check_start(graph, part)
    for name, age in graph.named.items():
        if age:
            with located(f'clock_ages: "{name}"'):
                _check_clock_age(graph, name, age)
    if timed:
        _check_kept_ages(graph)


def _check_one_regime(graph: Graph) -> None:
    """A steady start is taken from state 0, so no state may lead to a regime that this one cannot reach.

    A paused transition needs a target too. If nothing else uses that state, it is no regime.
    """
    successors = [
        [target for clock in own if clock.speed for target in clock.targets] for own in graph.clocks
    ]
    reached = set(reachable(successors, [0]))
    if len(reached) == len(successors):
        return
    named = {target for clocks in graph.clocks for clock in clocks for target in clock.targets}
    unused = named.difference(*successors)
    for members in closed_classes(successors):
        if members[0] not in reached and (members[0] not in unused or successors[members[0]]):
            apart = f'"{graph.names[0]}" never leads to "{graph.names[min(members)]}"'
            raise InputError(f"{AMBIGUOUS_REGIME} ({apart}, nor back)")


def suits_time(law: Law, discrete: bool) -> bool:
    return law.on_lattice if discrete else not law.endless_atoms


def has_marks(law: Law) -> bool:
    """Whether it has a last age or a point mass."""
    return law.end < math.inf or law.endless_atoms or len(law.atoms(math.inf)[0]) > 0


def _arrow(graph: Graph, state: int, clock: Clock) -> str:
    targets = dict.fromkeys(graph.names[target] for target in clock.targets)
    return f"{graph.names[state]} -> {', '.join(targets)}"


def _check_ties(graph: Graph, state: int) -> None:
    """Named clocks may be of any age. When two of them tie, the one that is listed first fires first."""
    clocks = [clock for clock in graph.clocks[state] if clock.name is None]
    if len(clocks) < 2 or clocks[0].probability is not None:
        return
    last = oldest(clocks) * (1 + 1e-14)
    atoms = [clock.law.atoms(last)[0] for clock in clocks]
    ages, owners = np.concatenate(atoms), np.repeat(np.arange(len(clocks)), [len(own) for own in atoms])
    order = ages.argsort(kind="stable")
    ages, owners = ages[order], owners[order]
    for k in np.flatnonzero((np.diff(ages) <= 1e-14 * ages[1:]) & (np.diff(owners) != 0)):
        one, other = (_arrow(graph, state, clocks[owner]) for owner in sorted(owners[k : k + 2]))
        raise InputError(
            f"({one}) and ({other}): two fixed delays tie at age {ages[k]:g}, so neither wins. "
            "Change one, or use one transition that branches"
        )


def _check_instant_loops(graph: Graph, timed: Sequence[int]) -> None:
    running = {state: [clock for clock in graph.clocks[state] if clock.speed] for state in timed}
    instant = [state for state in timed if oldest(running[state]) == 0]
    position = {state: k for k, state in enumerate(instant)}
    successors: list[list[int]] = [[] for _ in range(len(instant) + 1)]
    for state in instant:
        for clock in _at_once(running[state]):
            if clock.law.end == 0 or clock.name is None:
                shares = clock.shares(np.zeros(1))[:, 0] if callable(clock.shares) else clock.shares
                reached = [target for target, share in zip(clock.targets, shares, strict=True) if share]
                successors[position[state]] += [position.get(target, len(instant)) for target in reached]
    for members in closed_classes(successors):
        if members != [len(instant)] and not _may_escape([graph.clocks[instant[k]] for k in members]):
            names = ", ".join(f'"{graph.names[instant[k]]}"' for k in sorted(members))
            raise InputError(
                f"the loop through {names} takes no time and has no way out; give it a delay above 0"
            )


def _at_once(clocks: Sequence[Clock]) -> list[Clock]:
    """Those that can fire at the age 0. In a race, none can after the first that must."""
    able = [clock for clock in clocks if clock.speed and clock.law.cdf(0.0) > 0]
    sure = (k for k, clock in enumerate(able) if clock.law.end == 0 and clock.probability is None)
    return able[: next(sure, len(able)) + 1]


def _may_escape(loop: Sequence[Sequence[Clock]]) -> bool:
    """Whether a named clock that may fire at once gets a new chance in each round of a loop."""
    chances = {clock.name for clocks in loop for clock in _at_once(clocks) if clock.name and clock.law.end}
    return any(chances - {clock.name for clock in clocks} for clocks in loop)


def _check_start(graph: Graph, part: Ages) -> None:
    if part.density is None and not part.atom_age.any():
        return
    last, name = oldest(graph.clocks[part.state]), graph.names[part.state]
    age = part.atom_age[part.atom_mass != 0].max(initial=0)
    if graph.discrete and (part.density is not None or (part.atom_age % 1).any()):
        raise InputError(f'initial_age: in discrete time, the age in "{name}" must be a whole number')
    too_old = age > 0 and age >= last
    if part.density is not None and last < part.density.edges[-1]:
        beyond = float(part.density.tail()(np.array(last))[0])
        too_old, age = too_old or beyond > 1e-12, max(age, part.density.edges[-1] * (beyond > 1e-12))
    if too_old:
        raise InputError(
            f'initial_age: the start in "{name}" reaches the age {age:g}, which is older than its laws '
            f"allow: that state is always left by age {last:g}"
        )


def _check_clock_age(graph: Graph, name: str, age: float) -> None:
    if graph.start is None:
        raise InputError('a "steady" start brings its own ages; leave clock_ages out')
    laws = [clock.law for part in graph.start for clock in graph.clocks[part.state] if clock.name == name]
    if not any(clock.name == name for clocks in graph.clocks for clock in clocks):
        return  # it never fires, at any age
    if not laws:
        starts = ", ".join(f'"{graph.names[part.state]}"' for part in graph.start[:3])
        raise InputError(f"no transition out of {starts} has this clock, so it has no age at the start")
    if age >= laws[0].end:
        raise InputError(
            f"the age {age:g} is older than its law allows: {laws[0]!r:.80} always fires by {laws[0].end:g}"
        )
    if not laws[0].cumulative_hazard(age) < _OLDEST_HAZARD:
        raise InputError(
            f"the age {age:g} is older than its law allows: {laws[0]!r:.80} lasts that long with a "
            f"probability below exp(-{_OLDEST_HAZARD:g})"
        )


def _check_kept_ages(graph: Graph) -> None:
    ends = [oldest(clocks) for clocks in graph.clocks]
    for state, clocks in enumerate(graph.clocks):
        for clock in clocks:
            if not clock.keep_age:
                continue
            last = clock.law.end if clock.probability is not None else ends[state]
            ages = clock.law.atoms(min(last, 1e4) if clock.law.endless_atoms else last)[0]
            latest_atom = ages.max(initial=-1)
            latest = last if clock.law.has_density or clock.law.endless_atoms else latest_atom
            for target in clock.targets:
                limit = ends[target]
                if latest > limit or latest_atom >= limit:
                    law = next(other.law for other in graph.clocks[target] if other.law.end == limit)
                    raise InputError(
                        f"({_arrow(graph, state, clock)}): the kept age can reach {latest:g}, beyond the "
                        f'support of {law!r} in "{graph.names[target]}", which ends at {limit:g}'
                    )
