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

HIDDEN = """
@dataclass(frozen=True)
class Hidden(fv.Law):
    law: fv.Law
    typical = property(lambda self: self.law.typical)

    def hazards(self, age):
        return self.law.hazards(age)

"""
"""A law whose phases the solver cannot see, and so cannot reduce to one age."""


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
    clock: str | None = None
    speed: float = 1.0

    def shares(self, age: Array) -> dict[int, Any]:
        return {target: own(age) if callable(own) else own for target, own in self.targets.items()}

    @property
    def code(self) -> str:
        target = self.targets if len(self.targets) > 1 else next(iter(self.targets))
        timing = f"rate={self.law.code}" if self.law.code.startswith("lambda") else self.law.code
        drawn = "" if self.probability is None else f", probability={self.probability}"
        kept = ", keep_age=True" if self.keep_age else ""
        named = f", clock={self.clock!r}" if self.clock else ""
        paced = "" if self.speed == 1 else f", speed={self.speed}"
        return f"fv.Transition({self.source}, {target}, {timing}{drawn}{kept}{named}{paced})"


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
    clock_ages: Mapping[str, float] = {}

    @property
    def has_clocks(self) -> bool:
        return any(edge.clock for edge in self.edges)

    @property
    def count(self) -> int:
        return 1 + max(max(edge.source, *edge.targets) for edge in self.edges)

    @property
    def up(self) -> frozenset[int]:
        return frozenset(range(self.count)) - self.down

    def exits(self, state: int) -> list[Edge]:
        return [edge for edge in self.edges if edge.source == state]

    def carried(self, fired: Edge, target: int) -> set[str]:
        """The named clocks that keep their age when this edge leads to this target."""
        before, after = ({edge.clock for edge in self.exits(state)} for state in (fired.source, target))
        return (before & after) - {fired.clock, None}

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
        if self.clock_ages:
            keywords.append(f"clock_ages={self.clock_ages}")
        if self.discrete:
            keywords.append("time='discrete'")
        if self.rates or self.sums:
            keywords.append(f"rewards={{'cost': fv.Reward({self.rates}, {self.sums})}}")
        transitions = "".join(f"    {edge.code},\n" for edge in self.edges)
        arguments = ", ".join(keywords)
        head = (
            f"from dataclasses import dataclass\n\n{IMPORTS}\n{HIDDEN}"
            if "Hidden(" in transitions
            else IMPORTS
        )
        return f"{head}\ntransitions = [\n{transitions}]\nmodel = fv.Model(transitions, {arguments})"

    def model(self) -> fv.Model:
        names: dict[str, Any] = {}
        exec(self.code, names)
        return names["model"]
