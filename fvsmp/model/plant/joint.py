"""The joint process of some units of a plant, as a `Model` with named clocks."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from fvsmp.errors import OutOfReach, excerpt, located
from fvsmp.laws import exponential
from fvsmp.model.model import Model
from fvsmp.model.plant.product import MOST_AGES, Exploration, product_of
from fvsmp.model.plant.rules import COST, RUNNING, SPARE, Move, Pool, Rules, Situation
from fvsmp.model.transition import Reward, Transition
from fvsmp.piecewise import Indices

Stop = Callable[[Sequence[int]], bool]
"""From the failed units of each pool to whether the process ends there."""

_MOST_STARTS = 20_000


class Joint(NamedTuple):
    """`failed` [state, pool] counts the units that are down. Repairs and services earn the reward "cost"."""

    model: Model
    pools: Sequence[Pool]
    failed: Indices


def joint_process(pools: Sequence[Pool], crews: Mapping[str, int], stop: Stop | None = None) -> Joint:
    """Its down states are those in which it may `stop`, or else those in which some unit is down.

    It raises `OutOfReach` if there are too many states or ages.
    """
    plain = [pool for pool in pools if pool.component.model is None]
    if len(plain) == len(pools):
        return _by_the_rules(pools, crews, stop)
    factors = [_by_the_rules(plain, crews, None)] if plain else []
    for pool in pools:
        if model := pool.component.model:
            failed = np.isin(model.states, model.down).astype(np.int64)[:, None]
            factors += [Joint(model, [pool], failed)] * len(pool.units)
    failed_in = [np.zeros((len(own.failed), len(pools)), np.int64) for own in factors]
    for counts, factor in zip(failed_in, factors, strict=True):
        counts[:, [pools.index(pool) for pool in factor.pools]] = factor.failed
    if len(factors) == 1:
        return Joint(factors[0].model, pools, failed_in[0])

    def failed_at(states: Sequence[int]) -> Indices:
        return np.sum([counts[state] for counts, state in zip(failed_in, states, strict=True)], axis=0)

    model, states = product_of(
        [own.model for own in factors], lambda own: bool(stop and stop(failed_at(own).tolist()))
    )
    return Joint(model, pools, np.array([failed_at(own) for own in states]))


def _by_the_rules(pools: Sequence[Pool], crews: Mapping[str, int], stop: Stop | None) -> Joint:
    rules = Rules(pools, crews)
    _check_ages(rules)
    starts = _starts(rules)
    explored: Exploration[Situation] = Exploration(lambda situation: _described(rules, situation))
    initial = {explored.name(situation): share for situation, share in starts.items()}
    transitions, failed, down = [], [], []
    costs: dict[tuple[str, str], float] = {}
    for situation in explored.found:  # which grows
        source = explored.name(situation)
        failed.append(_failed(situation, len(pools)))
        if stop(failed[-1]) if stop else any(failed[-1]):
            down.append(source)
            if stop:
                continue
        moves = list(rules.moves(situation))
        explored.spend([move.name for move in moves], sum(len(move.sequels) for move in moves))
        for move in moves:
            targets = {explored.name(sequel.situation): sequel.share for sequel in move.sequels}
            transitions.append(_transition(source, targets, move))
            pairs = zip(targets, move.sequels, strict=True)
            costs |= {(source, target): sequel.cost for target, sequel in pairs if sequel.cost}

    first_ways = {own.clock for own in transitions if own.source in initial}
    ages = {name: age for own in starts for name, age in rules.ages(own).items() if name in first_ways}
    with located(f"component {' + '.join(dict.fromkeys(excerpt(pool.owner) for pool in pools))}"):
        model = Model(
            transitions,
            initial if len(initial) > 1 else next(iter(initial)),
            down,
            states=explored.names.values(),
            rewards={COST: Reward(transitions=costs)} if costs else None,
            initial_age=0.0 if rules.has_names else pools[0].component.age,
            clock_ages=ages,
        )
    return Joint(model, pools, np.array(failed, np.int64))


def _check_ages(rules: Rules) -> None:
    """Before a slot is sought for each of thousands."""
    ageing = Counter[str]()
    for number, pool in enumerate(rules.pools):
        component = pool.component
        if any(law.constant_rate is None for law in rules.laws(number, RUNNING).values()):
            most = component.count if component.dormant or component.age else component.active or math.inf
            ageing[pool.owner] = int(min(ageing[pool.owner] + len(pool.units), most))
    if ageing.total() > MOST_AGES:
        raise OutOfReach(f"{ageing.total():,} units age together")


def _starts(rules: Rules) -> dict[Situation, float]:
    """Units with a `probability` have failed in any number."""
    chances = [_binomial(len(pool.units), pool.component.probability or 0.0) for pool in rules.pools]
    if math.prod(map(len, chances)) > _MOST_STARTS:
        raise OutOfReach(f"its units can start in more than {_MOST_STARTS:,} ways")
    starts = {}
    for failed in product(*chances):
        starts[rules.start(failed)] = math.prod(own[k] for own, k in zip(chances, failed, strict=True))
    return starts


def _binomial(trials: int, chance: float) -> dict[int, float]:
    shares = np.ones(1)
    for _ in range(trials if chance else 0):
        shares = np.convolve(shares, [1 - chance, chance])
    return {hits: share for hits, share in enumerate(shares.tolist()) if share}


def _failed(situation: Situation, pools: int) -> list[int]:
    failed = [0] * pools
    for unit, alike in situation.census().items():
        failed[unit.pool] += alike * (unit.status not in (RUNNING, SPARE))
    return failed


def _transition(source: str, targets: Mapping[str, float], move: Move) -> Transition:
    target = targets if len(targets) > 1 else next(iter(targets))
    if move.speed != 1 and move.law.constant_rate:
        return Transition(source, target, exponential(rate=move.speed * move.law.constant_rate))
    return Transition(source, target, move.law, clock=move.name, speed=move.speed)


def _described(rules: Rules, situation: Situation) -> str:
    """What is not working, in words."""
    counts = Counter[tuple[int, str]]()
    for unit, alike in situation.census().items():
        counts[unit.pool, unit.status] += alike
    if counts.total() == 1:
        return next(iter(counts))[1]
    said = [
        f"{f'{alike} ' * (len(rules.pools[pool].units) > 1)}{rules.pools[pool].name} {status}"
        for (pool, status), alike in sorted(counts.items())
        if status not in (RUNNING, SPARE)
    ]
    return ", ".join(said) or "all working"
