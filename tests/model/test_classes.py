import numpy as np
import pytest
from scipy.sparse import csgraph

from fvsmp.model.classes import closed_classes, components, reachable


@pytest.mark.parametrize("seed", range(20))
def test_classes_agree_with_the_transitive_closure(seed):
    edges = np.random.default_rng(seed).random((25, 25)) < 0.06
    successors = [np.flatnonzero(row).tolist() for row in edges]
    reaches = np.isfinite(csgraph.shortest_path(edges))
    mutual = {frozenset(np.flatnonzero(row).tolist()) for row in reaches & reaches.T}

    found = components(successors)
    assert set(map(frozenset, found)) == mutual
    assert not any(reaches[early[0], late[0]] for k, early in enumerate(found) for late in found[k + 1 :])
    closed = {members for members in mutual if reaches[min(members)].sum() == len(members)}
    assert set(map(frozenset, closed_classes(successors))) == closed
    assert sorted(reachable(successors, [0])) == np.flatnonzero(reaches[0]).tolist()


def test_a_long_chain_needs_no_recursion():
    assert closed_classes([[k + 1] for k in range(20_000)] + [[]]) == [[20_000]]
