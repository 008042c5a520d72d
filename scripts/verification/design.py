"""A model as plain data, and the Python that makes it.

The solver is given the result of running that text, so a printed model is exactly the one that was judged.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

import fvsmp as fv
from verification.integrals import Array

STEADY = "steady"

IMPORTS = "import numpy as np\nfrom scipy import stats\n\nimport fvsmp as fv\n"


class Formula(NamedTuple):
    """A function of the age."""

    text: str

    def __repr__(self) -> str:
        return f"lambda age: {self.text}"

    def __call__(self, age: Array) -> Array:
        return eval(self.text, {"np": np, "age": age})


class Edge(NamedTuple):
    source: int
    targets: Mapping[int, float | Formula]
    law: Any
    probability: float | None = None
    keep_age: bool = False

    def shares(self, age: Array) -> dict[int, Any]:
        return {target: own(age) if callable(own) else own for target, own in self.targets.items()}

    @property
    def code(self) -> str:
        target = self.targets if len(self.targets) > 1 else next(iter(self.targets))
        timing = f"rate={self.law.code}" if self.law.code.startswith("lambda") else self.law.code
        drawn = "" if self.probability is None else f", probability={self.probability}"
        kept = ", keep_age=True" if self.keep_age else ""
        return f"fv.Transition({self.source}, {target}, {timing}{drawn}{kept})"


class Ages(NamedTuple):
    """The law of the age at time 0, as `weights` on `points`."""

    code: str
    points: tuple[float, ...]
    weights: tuple[float, ...]


NEW = Ages("0", (0,), (1.0,))


class Entry(NamedTuple):
    state: int
    age: float = 0


class Design(NamedTuple):
    """The states are 0, 1, 2, ... The reward "cost" has `rates` in states and `sums` on jumps."""

    edges: list[Edge]
    down: frozenset[int]
    initial: Mapping[int, float] | str = {0: 1.0}
    ages: Ages = NEW
    rates: Mapping[int, float] = {}
    sums: Mapping[tuple[int, int], float] = {}
    discrete: bool = False

    @property
    def count(self) -> int:
        return 1 + max(max(edge.source, *edge.targets) for edge in self.edges)

    @property
    def up(self) -> frozenset[int]:
        return frozenset(range(self.count)) - self.down

    def exits(self, state: int) -> list[Edge]:
        return [edge for edge in self.edges if edge.source == state]

    def entries(self) -> dict[Entry, float]:
        """The start. A steady one has none, but shares its long run with a new unit in state 0."""
        initial = {0: 1.0} if self.initial == STEADY else self.initial
        return {
            Entry(state, age): chance * weight
            for state, chance in initial.items()
            for age, weight in zip(self.ages.points, self.ages.weights, strict=True)
        }

    @property
    def code(self) -> str:
        keywords = [f"initial={self.initial!r}", f"down={sorted(self.down)}"]
        if self.ages != NEW:
            keywords.append(f"initial_age={self.ages.code}")
        if self.discrete:
            keywords.append("time='discrete'")
        if self.rates or self.sums:
            keywords.append(f"rewards={{'cost': fv.Reward({self.rates}, {self.sums})}}")
        transitions = "".join(f"    {edge.code},\n" for edge in self.edges)
        arguments = ", ".join(keywords)
        return f"{IMPORTS}\ntransitions = [\n{transitions}]\nmodel = fv.Model(transitions, {arguments})"

    def model(self) -> fv.Model:
        names: dict[str, Any] = {}
        exec(self.code, names)
        return names["model"]
