"""Which components of a system matter most."""

from dataclasses import dataclass, fields

from fvsmp.frames import Labelled, Variable, WithAxes


@dataclass(frozen=True)
class Rank:
    """One unit, or each of `count` equal ones. `birnbaum` is that of `importance`.

    The `share` of the system's unavailability would go if the unit were never down: 1 − U₀ / U. That is its
    criticality, except for long-run averages over units that are tested in step.

    >>> import fvsmp as fv
    >>> system = fv.System({"lamp": fv.Component(probability=0.25, count=2)}, up="any(lamp)")
    >>> (lamp,) = fv.solve(system).ranking().units
    >>> lamp.count, round(lamp.unavailability, 3), round(lamp.share, 3)
    (2, 0.25, 1.0)
    """

    name: str
    count: int
    unavailability: float
    birnbaum: float
    share: float


@dataclass(frozen=True)
class Ranking(WithAxes):
    """`units` by falling share, at the time `t` or in the long run. They hold to about three digits.

    If there are none, the `note` says why.

    >>> import fvsmp as fv
    >>> fv.solve(fv.System({"lamp": fv.Component(probability=0)}, up="lamp")).ranking().note
    'the system is never down in the long run'
    """

    t: float | None
    units: tuple[Rank, ...]
    note: str = ""

    def _labelled(self) -> Labelled:
        keys = [own.name for own in fields(Rank)]
        columns = {key: Variable(("unit",), [getattr(own, key) for own in self.units]) for key in keys}
        return Labelled({"unit": columns.pop("name")}, columns)


RANK_HEADER = ("unit", "share of downtime", "unavailability", "birnbaum")


def rank_rows(ranking: Ranking) -> list[list[str]]:
    """Under `RANK_HEADER`."""
    return [
        [
            own.name + f" (each of {own.count})" * (own.count > 1),
            f"{100 * own.share:.3g}%",
            f"{own.unavailability:.3g}",
            f"{own.birnbaum:.3g}",
        ]
        for own in ranking.units
    ]


def when(ranking: Ranking, time_unit: str) -> str:
    return "in the long run" if ranking.t is None else f"at the time {ranking.t:g} {time_unit}".rstrip()
