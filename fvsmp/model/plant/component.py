"""A component: one unit of a plant, or several equal ones."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any

from fvsmp import limits
from fvsmp.errors import InputError, located, number, whole
from fvsmp.laws import Law, exponential
from fvsmp.laws.foreign import as_law
from fvsmp.laws.hazard import HazardFunction
from fvsmp.laws.parametric import duration
from fvsmp.model.model import Model
from fvsmp.model.plant.schedule import Schedule

_OF_ANY_COMPONENT = ("count", "capacity")
_NEEDS = {
    "first_test": ("test",),
    "test_cost": ("test",),
    "service": ("service_age",),
    "service_cost": ("service_age",),
    "repair_cost": ("repair", "test"),
    "crew": ("repair",),
    "dormant": ("active",),
    "fails_to_start": ("active",),
}
"""Keys that would have no effect without one of some others."""


@dataclass(frozen=True, init=False, repr=False)
class Component:
    """`count` equal units, each with a `life` or a `rate`, a `probability` of being failed, or a `model`.

    A unit is `age` old at the start, and as new after a `repair`, for which it may queue for a `crew`. With
    a `test` interval, a failure stays hidden until the next test. At the `service_age`, a working unit is
    renewed, and is down for the law `service`.

    At most `active` units run. The others wait, age at the speed `dormant`, and count as working. One that
    is to replace a running unit fails instead with the probability `fails_to_start`.

    >>> import fvsmp as fv
    >>> fv.Component(rate=2e-6, test=4380, count=2)
    Component(life=exponential(rate=2e-06), test=4380, count=2)
    """

    life: Law | None = None
    age: float = 0.0
    probability: float | None = None
    model: Model | None = None
    repair: Law | None = None
    crew: str | None = None
    test: float | None = None
    first_test: float | None = None
    service_age: float | None = None
    service: Law | None = None
    count: int = 1
    active: int | None = None
    dormant: float = 0.0
    fails_to_start: float = 0.0
    capacity: float | None = None
    repair_cost: float | None = None
    service_cost: float | None = None
    test_cost: float | None = None

    def __init__(
        self,
        life: Any = None,
        repair: Any = None,
        *,
        rate: float | Callable[..., Any] | None = None,
        age: float | None = None,
        probability: float | None = None,
        model: Model | None = None,
        crew: str | None = None,
        test: float | None = None,
        first_test: float | None = None,
        service_age: float | None = None,
        service: Any = None,
        count: int | None = None,
        active: int | None = None,
        dormant: float | None = None,
        fails_to_start: float | None = None,
        capacity: float | None = None,
        repair_cost: float | None = None,
        service_cost: float | None = None,
        test_cost: float | None = None,
    ) -> None:
        given = {key: value for key, value in locals().items() if key != "self" and value is not None}
        _check_keys(given)
        read = {key: _READERS[key](key, value) for key, value in given.items()}
        if "rate" in read:
            read["life"] = read.pop("rate")
        vars(self).update(read)
        if self.life is not None:
            self._check_life(self.life)

    def _check_life(self, life: Law) -> None:
        if life.end == 0:
            raise InputError("a life takes some time; for a unit that has failed, give probability = 1")
        if self.age and not life.survival(self.age) > 0:
            raise InputError(f"the age {self.age:g} is older than {life!r:.80} allows")
        if self.service_age is not None and self.age >= self.service_age:
            raise InputError(f"the age {self.age:g} must be below the service_age {self.service_age:g}")
        if self.service_age is not None and self.service_age in life.atoms(self.service_age)[0]:
            raise InputError(f"the life can end exactly at the service_age {self.service_age:g}; change one")
        if self.test is not None and self.has_spares:
            raise InputError(
                "a hidden failure would start no spare, so units with a test cannot wait; "
                "leave active out, or write the group as a state model"
            )

    @property
    def has_spares(self) -> bool:
        """Whether some units wait."""
        return self.active is not None and self.active < self.count

    @property
    def schedule(self) -> Schedule | None:
        """The dates of its tests."""
        if self.test is None:
            return None
        return Schedule(self.test if self.first_test is None else self.first_test, self.test)

    @property
    def comes_back(self) -> bool:
        """Whether a unit that is down can be up again."""
        if self.model is None:
            return not (self.repair is None and self.test is None and self.service is None)
        graph = self.model.graph()
        ways_out = (clock for state in graph.down.nonzero()[0].tolist() for clock in graph.clocks[state])
        return any(not graph.down[target] for clock in ways_out for target in clock.targets)

    @property
    def given(self) -> dict[str, Any]:
        """The arguments that differ from their defaults."""
        return {own.name: value for own in fields(self) if (value := getattr(self, own.name)) != own.default}

    def __repr__(self) -> str:
        arguments = (f"{key}={repr(value).removesuffix('.0')}" for key, value in self.given.items())
        return f"Component({', '.join(arguments)})"


def _check_keys(given: Mapping[str, Any]) -> None:
    kinds = [key for key in ("life", "rate", "probability", "model") if key in given]
    if len(kinds) != 1:
        got = " and ".join(kinds) or "none"
        raise InputError(f"give exactly one of life, rate, probability and a state model; got {got}")
    for key in given:
        if kinds == ["probability"] and key not in ("probability", *_OF_ANY_COMPONENT):
            raise InputError(f"with a probability, a unit is failed or working for good; leave {key} out")
        if kinds == ["model"] and key not in ("model", *_OF_ANY_COMPONENT):
            raise InputError(f"a state model has its own rules, and takes only count and capacity; got {key}")
        if key in _NEEDS and given.keys().isdisjoint(_NEEDS[key]):
            raise InputError(f"{key} has no effect without {' or '.join(_NEEDS[key])}")


def _law(key: str, given: Any) -> Law:
    if isinstance(given, (int, float)):
        raise InputError(
            f"{key} takes a law, got {given:g}; write a delay as fixed({given:g}), "
            f"or an exponential law as exponential(mean={given:g})"
        )
    with located(key):
        law = as_law(given)
    if law.endless_atoms:
        raise InputError(f"{key}: a system runs in continuous time, and {law!r:.80} needs discrete time")
    return law


def _rate(key: str, given: Any) -> Law:
    if isinstance(given, Law):
        raise InputError("rate takes a number or a formula in age; give a law as life")
    return HazardFunction(given, place="rate: ") if callable(given) else exponential(rate=given)


def _model(key: str, given: Any) -> Model:
    if not isinstance(given, Model):
        raise InputError(f"model must be a Model, got {given!r:.60}")
    if given.time != "continuous":
        raise InputError("a system runs in continuous time, and so must the model of a component")
    return given


def _name(key: str, given: Any) -> str:
    if not isinstance(given, str):
        raise InputError(f"{key} must be a name in quotes, got {given!r:.60}")
    return given


def _time(key: str, given: Any) -> float:
    return duration(key, given) if number(key, given, low=0) > 0 else 0.0


def _share(key: str, given: Any) -> float:
    return number(key, given, low=0, high=1)


def _count(key: str, given: Any) -> int:
    return whole(key, given, low=1, high=limits.UNITS)


def _speed(key: str, given: Any) -> float:
    if number(key, given, low=0) == 0:
        return 0.0
    return number(key, given, low=1 / limits.SPEED, high=limits.SPEED)


def _amount(key: str, given: Any) -> float:
    return number(key, given, low=0, high=limits.LONGEST_TIME)


_READERS: dict[str, Callable[[str, Any], Any]] = {
    "rate": _rate,
    "model": _model,
    "crew": _name,
    "dormant": _speed,
    **dict.fromkeys(("life", "repair", "service"), _law),
    **dict.fromkeys(("age", "first_test"), _time),
    **dict.fromkeys(("test", "service_age"), duration),
    **dict.fromkeys(("probability", "fails_to_start"), _share),
    **dict.fromkeys(("count", "active"), _count),
    **dict.fromkeys(("capacity", "repair_cost", "service_cost", "test_cost"), _amount),
}
KEYS = tuple(key for key in _READERS if key != "model")
"""Those that a case file can give."""
