"""Models that are easier to describe than to list."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from fvsmp import limits
from fvsmp.errors import InputError, number, positive, whole
from fvsmp.laws import scaled
from fvsmp.model.graph import Rates
from fvsmp.model.matrix import MatrixModel
from fvsmp.model.model import Model
from fvsmp.model.transition import Reward, Transition


def markov_chain(
    generator: Any,
    initial: Any,
    down: Iterable[Any] | None = None,
    *,
    up: Iterable[Any] | None = None,
    states: Sequence[Any] | None = None,
    rewards: Mapping[str, Reward] | None = None,
) -> Model:
    """The Markov chain in which `generator[i, j]` is the rate from i to j, dense or SciPy sparse.

    The diagonal is 0, or makes each row add up to 0. States are "0", "1", ... unless named.
    `initial` may also be a vector of probabilities.

    >>> import fvsmp as fv
    >>> fv.markov_chain([[-1, 1], [10, -10]], initial=0, down=[1])
    Model(2 states, 2 transitions, initial=0, down=['1'])
    """
    rows, columns, rates, size = _entries(generator)
    names = [str(state) for state in (range(size) if states is None else states)]
    if len(names) != size or len(set(names)) != size:
        raise InputError(f"states must be {size} distinct names, one for each row of the generator")
    moves = rows != columns
    diagonal = np.bincount(rows[~moves], rates[~moves], size)
    leaving, entering = (np.bincount(index[moves], rates[moves], size) for index in (rows, columns))
    unbalanced = ~(np.abs(diagonal + leaving) <= 1e-6 * leaving)
    if diagonal.any() and unbalanced.any() and (rates[moves] >= 0).all():
        row = int(unbalanced.argmax())
        hint = ""
        if np.allclose(diagonal, -entering, rtol=1e-6, atol=0):
            hint = " Its columns do: it is written by columns, so transpose it."
        elif np.allclose(diagonal + leaving, 1):
            hint = " Each row adds up to 1: these are probabilities, where rates are expected."
        raise InputError(
            f'row "{names[row]}" of the generator adds up to {diagonal[row] + leaving[row]:g}, not 0.{hint}'
        )
    if isinstance(initial, (list, tuple, np.ndarray)):
        if len(initial) != size:
            raise InputError(f"initial has {len(initial)} probabilities for {size} states")
        initial = dict(zip(names, initial, strict=True))
    used = np.flatnonzero(moves & (rates != 0))
    used = used[np.argsort(rows[used], kind="stable")]
    clocks = Rates(
        size, rows[used].astype(np.int64), columns[used].astype(np.int64), rates[used].astype(float)
    )
    return MatrixModel(names, clocks, initial, down, up, rewards)


def _entries(generator: Any) -> tuple[Any, Any, Any, int]:
    try:
        matrix = (
            generator.tocoo(copy=True) if hasattr(generator, "tocoo") else np.asarray(generator, dtype=float)
        )
    except (TypeError, ValueError):
        raise InputError("the generator must be a square matrix of numbers") from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"the generator must be a square matrix, got the shape {matrix.shape}")
    size = whole("the number of states", matrix.shape[0], low=1, high=limits.STATES)
    if isinstance(matrix, np.ndarray):
        rows, columns = matrix.nonzero()
        return rows, columns, matrix[rows, columns], size
    matrix.sum_duplicates()
    return matrix.row, matrix.col, matrix.data.astype(float), size


def geometric_process(
    *, repairs: int, shock_rate: float, p: float, a: float, b: float, lifetime: Any, repair: Any
) -> Model:
    """A unit that each repair leaves worse (Zhang, Fouladirad and Limnios, 2023).

    In the up state n' the unit has had n repairs, and wears out after `lifetime` / a^n. Shocks come
    at `shock_rate`. With probability `p` a shock leads to the down state n'', whose `repair` takes
    1 / b^n times as long. Wear, any other shock, and any shock after N = `repairs` repairs bring a
    new unit at once.

    >>> import fvsmp as fv
    >>> laws = {"lifetime": fv.weibull(1.5, 1), "repair": fv.weibull(0.9, 1)}
    >>> fv.geometric_process(repairs=1, shock_rate=0.02, p=0.87, a=1.25, b=0.9, **laws).states
    ("0'", "1'", "0''")
    """
    repairs = whole("repairs", repairs, high=500)
    p, a, b = number("p", p, low=0, high=1), positive("a", a), positive("b", b)
    up, down = [f"{n}'" for n in range(repairs + 1)], [f"{n}''" for n in range(repairs)]
    transitions = []
    for n, state in enumerate(up):
        transitions.append(Transition(state, up[0], scaled(lifetime, by=a**-n)))
        if n == repairs:
            transitions.append(Transition(state, up[0], rate=shock_rate))
        else:
            transitions.append(Transition(state, {down[n]: p, up[0]: 1 - p}, rate=shock_rate))
            transitions.append(Transition(down[n], up[n + 1], scaled(repair, by=b**-n)))
    return Model(transitions, up[0], down, states=up + down)
