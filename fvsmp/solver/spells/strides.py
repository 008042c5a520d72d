"""A spell of discrete time beyond its first steps, in blocks that grow with the age.

With the chances c_o(k) of the outlets, the occupancies follow

    O(k + 1) − O(k) = Σ_o c_o(k) O_source(k) · (where o lands − where it leaves).

On a block, O is the polynomial that meets this at the points after the first. A block is halved until every
row is smooth on it. Where even the shortest is not, as at a delay or a threshold, steps are taken singly.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fvsmp.doubles import TINY
from fvsmp.model.graph import Clock
from fvsmp.piecewise import NARROWEST, ORDER, Array
from fvsmp.solver.spells.chances import is_narrow, on_block
from fvsmp.solver.spells.group import Group
from fvsmp.solver.spells.listing import SHORTEST_BLOCK, block_rule, roughness
from fvsmp.solver.spells.precision import Precision

_LONGEST_SHARE = 0.5
"""Error: on a block of this share of the steps before it, powers and discounts are polynomials."""
_SMOOTH = 3e-12
"""Cost: the roughness of a block, unless the precision asks for less. A spread of ages needs that much."""
_LOUDEST_NOISE, _NOISE_RANGE, _NO_BETTER = 1e-3, 8.0, 0.6
"""Cost: a roughness below the first is the laws' own noise, if halving leaves more than the third of it.
Later blocks may then be rougher by the second. Beyond the precision, it goes into the error."""
_FAINT = 1e-3
"""Error: a row that is off by less than this share of the floor is not resolved."""
_MOST_RUNS, _MOST_ATTEMPTS = 32, 4000
"""Cost: the runs of single steps, and the blocks that are tried, before the rest is left unfollowed."""
_FARTHEST = 1e40
"""Cost: the blocks end at this multiple of the typical duration."""


class LaterSteps(NamedTuple):
    widths: list[float]
    values: Array
    """[row, listed step], with the rows of a `Group`."""
    last: Array
    """The occupancies after them."""
    errors: Array
    """For each row, the mass by which it may be off, beyond the precision."""
    first_rough: float
    """The steps until the end of the first run of single ones, or infinity."""
    far: bool
    """Whether they have gone as far as blocks go."""


class Handover(NamedTuple):
    """Where blocks begin."""

    entry_age: float
    steps: float
    occupancies: Array
    typical: float
    """The median duration, if that has been passed, and else infinity."""


@np.errstate(all="ignore")
def stride(
    group: Group,
    start: Handover,
    precision: Precision,
    singly: Callable[[float, Array], Array],
    patience: float,
) -> LaterSteps:
    """Follow a spell until nothing matters, or until it is rough within the first `patience` steps.

    `singly(age, occupancies)` gives the rows at the steps of the shortest block, and at the next.
    """
    entry_age, steps, now, typical = start
    outlets = len(group.outlets)
    longest_law = max(clock.law.typical for risks in group.members for clock in risks.clocks if _ends(clock))
    widths: list[float] = []
    columns = [np.empty((outlets + len(now), 0))]
    errors = np.zeros(outlets + len(now))
    smooth = min(precision.relative, _SMOOTH)
    width, noise, rough_before = math.inf, 0.0, math.inf
    runs: list[float] = []
    far = False
    for _ in range(_MOST_ATTEMPTS):
        if now.sum() < 0.5:
            typical = min(typical, steps)
        far = steps > _FARTHEST * (typical if typical < math.inf else max(longest_law, 1.0))
        # What is left may last about as long again as it has, and a mean counts that.
        if far or now[group.can_leave].sum() * max(steps / typical, 1.0) <= precision.floor:
            break
        width = max(min(width, 2.0 ** math.floor(math.log2(_LONGEST_SHARE * steps))), SHORTEST_BLOCK)
        values = _block(group, entry_age + steps, width, now)
        off = roughness(values, width)
        visible = ~(off * max(width / typical, 1.0) <= _FAINT * precision.floor)
        shares = np.nan_to_num(off / (np.abs(values).max(axis=1) + TINY), nan=1.0)
        rough = float(shares.max(initial=0, where=visible))
        if _NO_BETTER * rough_before < rough < _LOUDEST_NOISE:
            noise = min(_NOISE_RANGE * rough, _LOUDEST_NOISE)
        if rough <= max(smooth, noise):
            errors += np.where(shares > precision.relative, off * width, 0)
            widths.append(width)
            steps, width, rough_before = steps + width, 2 * width, math.inf
        elif width > max(SHORTEST_BLOCK, NARROWEST * steps):
            width, rough_before = width / 2, rough
            continue
        else:
            runs.append(steps + SHORTEST_BLOCK)
            if runs[0] < patience or len(runs) > _MOST_RUNS or width > SHORTEST_BLOCK:
                break
            values = singly(entry_age + steps, now)
            widths += [1.0] * int(SHORTEST_BLOCK)
            steps, rough_before = runs[-1], math.inf
        columns.append(values[:, :-1])
        now = values[outlets:, -1]
    return LaterSteps(widths, np.hstack(columns), now, errors, min(runs, default=math.inf), far)


def _ends(clock: Clock) -> bool:
    return clock.law.constant_rate != 0


def _block(group: Group, age: float, width: float, first: Array) -> Array:
    """The rows [row, point] on the block from this age. They are NaN if a law ends within it."""
    rule = block_rule(width)
    ages = age + rule.points
    chances = np.concatenate([on_block(risks, ages, rule) for risks in group.members])
    if not np.isfinite(chances).all():
        return np.full((len(chances) + len(first), ORDER + 1), np.nan)
    if group.landing.any() or is_narrow(age, width):
        occupancies = _collocated(group, chances, rule.difference, first)
        return np.vstack((chances * occupancies[group.source], occupancies))

    # A lone state's survival is known. Its flows are made to match, so that noise does not add up.
    cumulative = group.members[0].cumulative(ages)
    hazard = cumulative - cumulative[0]
    survival = first * np.exp(-hazard)
    flows = chances * survival
    total = flows[:, :-1].sum(axis=0) @ rule.weights
    return np.vstack((flows * (-first * np.expm1(-hazard[-1]) / total if total else 1.0), survival))


def _collocated(group: Group, chances: Array, difference: Array, first: Array) -> Array:
    """The occupancies [member, point] that begin as `first`."""
    members = len(first)
    sources = np.eye(members)[group.source]
    sets = _nested_sets((group.landing * chances[:, 0]) @ sources, first)
    ending = ~group.landing.any(axis=0)
    gains = np.where(sets[:, group.source] > 0, -((1 - sets) @ group.landing + ending), sets @ group.landing)

    # [set, point, member, point]: the change of the set's probability, less its net inflow.
    system = np.einsum("sm,pq->spmq", sets, difference)
    points = np.arange(ORDER + 1)
    system[:, points, :, points] -= (gains * chances.T[:, None, :]) @ sources
    system /= np.abs(system).max(axis=(2, 3), keepdims=True)
    matrix = system[:, 1:, :, 1:].reshape(members * ORDER, -1)
    known = -(system[:, 1:, :, 0] @ first).ravel()
    inverse = np.linalg.inv(matrix)
    later = inverse @ known
    for _ in range(2):  # which gives a rare member its own digits
        later += inverse @ (known - matrix @ later)
    return np.column_stack((first, later.reshape(members, ORDER)))


def _nested_sets(chances: Array, occupancies: Array) -> Array:
    """As many sets [set, member] as members, joined along the largest `chances` [target, source] first.

    Fast flows within a set cancel exactly from its balance, so their round-off cannot swamp a slow leak.
    Of two sets that are joined, the rarer keeps its own balance, and so its digits.
    """
    members = len(chances)
    cluster = np.arange(members)
    sets = [np.ones(members, bool)]
    for link in np.argsort(-chances, axis=None, kind="stable").tolist():
        target, source = divmod(link, members)
        if cluster[target] != cluster[source]:
            one, other = cluster == cluster[source], cluster == cluster[target]
            sets.append(one if occupancies[one].sum() < occupancies[other].sum() else other)
            cluster[one] = cluster[target]
    return np.array(sets, float)
