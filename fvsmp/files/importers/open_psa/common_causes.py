"""Common-cause groups. A member fails by any of the independent events of the subsets that hold it.

The factors split the members' probability Q, and not their rate. With n members and
C = binomial(n − 1, k − 1), the event of a subset of size k has Q times

    beta-factor     1 − β for k = 1, and β for k = n
    MGL             ρ₂ … ρ_k (1 − ρ_(k + 1)) / C
    alpha-factor    k α_k / (C Σ i α_i)
    phi-factor      φ_k
"""

import math
from collections.abc import Callable

from fvsmp import limits
from fvsmp.errors import excerpt
from fvsmp.files.importers.open_psa.elements import Element

_FIRST_LEVELS = {"beta-factor": None, "MGL": 2, "alpha-factor": 1, "phi-factor": 1}
_ADDS_UP = 1e-4


def distribution_of(group: Element) -> Element:
    """The expression of Q."""
    for child in group.children:
        if child.tag not in ("members", "distribution", "factor", "factors"):
            raise child.unsupported("in a common-cause group")
    distributions = [own for own in group.children if own.tag == "distribution"]
    if len(distributions) != 1:
        raise group.refused("needs one <distribution>")
    return distributions[0].arguments(1)[0]


def shares_by_size(group: Element, members: int, number: Callable[[Element], float]) -> dict[int, float]:
    """The share of Q that the event of a subset has, for each size that has any."""
    model = group.attribute("model")
    if model not in _FIRST_LEVELS:
        raise group.unsupported(f"with the model {excerpt(model)}; there are {', '.join(_FIRST_LEVELS)}")
    if members < 2:
        raise group.refused("needs at least two members")
    factors = _factors(group, _FIRST_LEVELS[model] or members, members, number)
    if model == "beta-factor":
        shares = {1: 1 - factors[members], members: factors[members]}
    elif members > limits.COMMON_CAUSE_MEMBERS:
        raise group.refused(
            f"has more members than the limit of {limits.COMMON_CAUSE_MEMBERS}; use a beta-factor"
        )
    elif model == "MGL":
        chained = {k: math.prod(factors[i] for i in range(2, k + 1)) for k in range(1, max(factors) + 1)}
        shares = {
            k: own * (1 - factors.get(k + 1, 0)) / math.comb(members - 1, k - 1) for k, own in chained.items()
        }
    elif model == "alpha-factor":
        total = sum(k * own for k, own in factors.items()) or 1.0
        shares = {k: k * own / (math.comb(members - 1, k - 1) * total) for k, own in factors.items()}
    elif abs(sum(factors.values()) - 1) > _ADDS_UP:
        raise group.refused(f"has phi factors that add up to {sum(factors.values()):g}, and not to 1")
    else:
        shares = factors
    return {size: share for size, share in shares.items() if share}


def _factors(
    group: Element, first: int, members: int, number: Callable[[Element], float]
) -> dict[int, float]:
    listed = [own for child in group.children if child.tag == "factors" for own in child.children]
    factors: dict[int, float] = {}
    level = first - 1
    for factor in listed + [own for own in group.children if own.tag == "factor"]:
        if factor.tag != "factor":
            raise factor.unsupported("among <factors>")
        level = factor.whole("level") if "level" in factor.attributes else level + 1
        if level in factors or not first <= level <= members:
            raise factor.refused(
                f"has the level {level}, where this group takes each of {first} to {members} once"
            )
        factors[level] = number(factor.arguments(1)[0])
        if not 0 <= factors[level] <= 1:
            raise factor.refused(f"is {factors[level]:g}, which is not between 0 and 1")
    if sorted(factors) != list(range(first, max(factors, default=first) + 1)):
        raise group.refused(f"needs a <factor> for each level from {first} on")
    return factors
