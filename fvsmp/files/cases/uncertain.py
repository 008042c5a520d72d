"""The table [uncertainty]: a law for each parameter, joined by the correlations of their normal scores."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from fvsmp.errors import InputError, excerpt, located, number, numbers, positive, unknown
from fvsmp.files.cases.schema import listed, table
from fvsmp.files.formulas.scope import Scope
from fvsmp.laws import Law
from fvsmp.piecewise import Array

CORRELATIONS = "correlations"
_EXAMPLE = '[{ between = ["shape", "scale"], value = -0.3 }]'
_OF_BETA = ("alpha", "beta")
_ROUNDED = 1e-8
"""How far below 0 an eigenvalue of the correlations may lie."""


class UncertainParameters(NamedTuple):
    """Each of `quantiles` gives its parameter at a standard normal score."""

    names: list[str]
    quantiles: list[Callable[[Array], Array]]
    correlation: Array

    def joined(self, scores: Array) -> Array:
        """Each parameter's own normal score [..., parameter], from independent `scores`."""
        variances, axes = np.linalg.eigh(self.correlation)
        return scores @ (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T

    def at(self, scores: Array) -> Array:
        """The parameters [point, parameter], from independent standard normal `scores`."""
        pairs = zip(self.quantiles, self.joined(scores).T, strict=True)
        return np.column_stack([quantile(own) for quantile, own in pairs])

    @property
    def groups(self) -> dict[str, list[int]]:
        """The positions of those that are correlated with each other, under "a + b"."""
        from scipy.sparse.csgraph import connected_components

        count, labels = connected_components(self.correlation != 0)
        groups = [np.flatnonzero(labels == label).tolist() for label in range(count)]
        return {" + ".join(self.names[k] for k in own): own for own in groups if len(own) > 1}

    def without(self, names: Collection[str]) -> "UncertainParameters":
        kept = [k for k, name in enumerate(self.names) if name not in names]
        quantiles = [self.quantiles[k] for k in kept]
        return UncertainParameters(
            [self.names[k] for k in kept], quantiles, self.correlation[np.ix_(kept, kept)]
        )


def read_uncertainty(
    given: Mapping[str, Any], scope: Scope, check_name: Callable[[str], None]
) -> UncertainParameters:
    """Its formulas see the parameters at the case's own values."""
    laws = {name: own for name, own in given.items() if name != CORRELATIONS}
    quantiles = []
    for name, own in laws.items():
        check_name(name)
        with located(excerpt(name)):
            quantiles.append(_quantile_function(own, scope))
    with located(CORRELATIONS):
        groups = listed("it", given.get(CORRELATIONS, []), _EXAMPLE)
        return UncertainParameters(list(laws), quantiles, _correlation(groups, list(laws), scope))


def _quantile_function(given: Any, scope: Scope) -> Callable[[Array], Array]:
    if isinstance(given, dict) and given.keys() & _OF_BETA:
        alpha, beta = (positive(key, scope.value(table(given, _OF_BETA, _OF_BETA)[key])) for key in _OF_BETA)
        return lambda scores: special.betaincinv(alpha, beta, special.ndtr(scores))
    if isinstance(given, dict):
        keys = table(given, ("mean", "sd"), ("mean", "sd"))
        mean, sd = number("mean", scope.value(keys["mean"])), positive("sd", scope.value(keys["sd"]))
        return lambda scores: mean + sd * scores
    if quantile := getattr(given, "ppf", None) or getattr(given, "icdf", None):
        return lambda scores: np.asarray(quantile(special.ndtr(scores)), float)
    law = given if isinstance(given, Law) else scope.value(given)
    if not isinstance(law, Law):
        raise InputError(
            'expected a law such as "lognormal(median=1000, sigma=0.3)" or "uniform(2, 6)", '
            f"got {given!r:.60}"
        )
    return partial(_quantiles, law)


def _quantiles(law: Law, scores: Array) -> Array:
    """By bisection among all doubles, which are ordered as their bits are. So a point mass is hit exactly."""
    wanted = -special.log_ndtr(-scores)
    below, above = np.full(len(scores), -1), np.full(len(scores), np.float64(np.inf).view(np.int64))
    while (above - below > 1).any():
        middle = below + (above - below + 1) // 2
        is_short = law.cumulative_hazard(middle.view(np.float64)) < wanted
        below, above = np.where(is_short, middle, below), np.where(is_short, above, middle)
    return above.view(np.float64)


def _correlation(groups: list[Any], names: list[str], scope: Scope) -> Array:
    matrix, is_given = np.eye(len(names)), np.eye(len(names), dtype=bool)
    for group in groups:
        keys = table(group, ("between", "value"), ("between", "value"))
        between = listed("between", keys["between"], '["shape", "scale"]')
        for name in between:
            if name not in names:
                raise unknown("uncertain parameter", name, names)
        if len(set(between)) < max(len(between), 2):
            raise InputError("between needs two or more different parameters")
        cells = np.ix_(*[[names.index(name) for name in between]] * 2)
        if is_given[cells].sum() > len(between):
            raise InputError(f"two of {', '.join(between)} have a correlation already")
        matrix[cells], is_given[cells] = _block(scope.value(keys["value"]), len(between)), True
    if len(names) and np.linalg.eigvalsh(matrix)[0] < -_ROUNDED:
        raise InputError("they contradict each other: no parameters can have them all at once")
    return matrix


def _block(value: Any, size: int) -> Array:
    """From one number for every pair, or from a matrix."""
    if np.isscalar(value):
        return np.where(np.eye(size), 1.0, number("value", value, low=-1, high=1))
    rows = [
        numbers("value", row, low=-1, high=1)
        for row in listed("value", np.asarray(value, object).tolist(), "[[1, 0.5], [0.5, 1]]")
    ]
    is_square = len(rows) == size and all(len(row) == size for row in rows)
    if not is_square or not np.allclose(rows, np.transpose(rows)) or not np.allclose(np.diag(rows), 1):
        raise InputError(
            f"value must be one number, or a symmetric matrix of {size} rows with 1 on its diagonal"
        )
    return np.array(rows)
