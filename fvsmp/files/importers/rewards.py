"""The rewards of PRISM's and Storm's files, as a case file has them. A value may be a formula."""

from collections.abc import Mapping, Sequence

from fvsmp.errors import InputError
from fvsmp.files.importers.chain import Entry, ImportedModel, by_source

_Amount = float | str


def add_reward(
    chain: ImportedModel,
    name: str,
    rates: Mapping[str, _Amount],
    jumps: Sequence[Entry],
    entries: Sequence[Entry],
) -> None:
    """Add `rates` in states and sums on `jumps`, which must be among the transitions `entries`."""
    if name in chain.unclear_rewards:
        return
    reward = chain.rewards.setdefault(name, {"states": {}, "transitions": []})
    for state, rate in rates.items():
        if rate:
            reward["states"][state] = _sum([reward["states"].get(state, 0.0), rate])
    exits = by_source([entry for entry in entries if entry.value])
    joining = _by_pair(entries if jumps else [])
    absorbing = {state for state, own in exits.items() if all(entry.target == state for entry in own)}
    deadlocks = set(chain.labels.get("deadlock", ()))
    for (source, target), own in _by_pair(jumps).items():
        if not any(entry.value for entry in own):
            continue
        parallel = joining.get((source, target), [])
        if len(own) > len(parallel):
            raise InputError(f"line {own[0].line}: the rewards on {source} -> {target} match no transition")
        values = _each_transition(own, parallel)
        if values is None:
            _leave_out(chain, name, own[0], parallel)
            return
        weights = [entry.value for entry in parallel]
        if not any(weights):
            continue
        flow = _sum([_product(value, weight) for value, weight in zip(values, weights, strict=True)])
        if source not in absorbing:
            # Transitions with different actions may join the same states: a jump earns their mean.
            mean = values[0] if len(set(values)) == 1 else _quotient(flow, _sum(weights))
            reward["transitions"].append({"from": source, "to": target, "value": mean})
        elif source not in deadlocks:
            reward["states"][source] = _sum([reward["states"].get(source, 0.0), flow])


def _each_transition(rewards: Sequence[Entry], parallel: Sequence[Entry]) -> list[_Amount] | None:
    """What each of the transitions between two states earns, if the file tells.

    PRISM leaves a reward of 0 out, so fewer rewards than actions do not show which action earns.
    """
    actions = [entry.action for entry in parallel]
    by_action = {entry.action: entry.value for entry in rewards}
    if all(by_action) and len(by_action) == len(rewards) and by_action.keys() <= set(actions):
        return [by_action.get(action, 0.0) for action in actions]
    if len(rewards) == len(parallel):
        return [entry.value for entry in rewards]
    if len(rewards) == 1 and len(set(actions)) == 1:
        return [rewards[0].value] * len(parallel)
    return None


def _leave_out(chain: ImportedModel, name: str, reward: Entry, parallel: Sequence[Entry]) -> None:
    actions = ", ".join(entry.action or "[]" for entry in parallel)
    cause = (
        f'the reward "{name}" on {reward.source} -> {reward.target}, on line {reward.line} of its file, '
        f"may be earned by any of the actions {actions}; write the action after the value"
    )
    del chain.rewards[name]
    chain.unclear_rewards[name] = cause
    chain.warnings.append(f"a reward was left out: {cause}")


def _by_pair(entries: Sequence[Entry]) -> dict[tuple[str, str], list[Entry]]:
    groups: dict[tuple[str, str], list[Entry]] = {}
    for entry in entries:
        groups.setdefault((entry.source, entry.target), []).append(entry)
    return groups


def _sum(terms: Sequence[_Amount]) -> _Amount:
    if any(isinstance(term, str) for term in terms):
        return " + ".join(f"({term})" for term in terms if term)
    return sum(map(float, terms))


def _product(left: _Amount, right: _Amount) -> _Amount:
    return f"({left}) * ({right})" if isinstance(left, str) or isinstance(right, str) else left * right


def _quotient(above: _Amount, below: _Amount) -> _Amount:
    return f"({above}) / ({below})" if isinstance(above, str) or isinstance(below, str) else above / below
