"""What was found for a measure, and for all the measures of a case."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, SupportsIndex, TypeVar, overload

import numpy as np

from fvsmp.approximation import LEAST_SHARE
from fvsmp.asked import Measure, arguments_text, coordinates, measure_keys
from fvsmp.curve import Curve
from fvsmp.errors import unknown
from fvsmp.estimate import Estimate
from fvsmp.frames import Columns, Labelled, Variable, WithAxes, free_name, in_unit, led_by, stacked
from fvsmp.measures.arguments import ARGUMENTS
from fvsmp.values import filled

_ZERO = 1e-9
"""An expected value of 0 is met by `within` times this."""


class OfMeasure(WithAxes):
    """Something that was found for one `measure`, in its `unit`. It runs along the lists that were asked."""

    measure: Measure
    time_unit: str
    unit: str

    @abstractmethod
    def _found(self, axes: tuple[str, ...], shaped: Callable[..., Any]) -> Labelled:
        """Its own variables, of which the first is the value. `shaped` gives an entry for each time."""

    def _labelled(self) -> Labelled:
        given = coordinates(self.measure)
        shape = np.broadcast_shapes(*(own.shape for own in given.values()))
        lists = [name for name, own in given.items() if own.ndim]
        axes = tuple(lists[:1] if len(shape) == 1 else (f"axis_{k}" for k in range(len(shape))))
        places = {
            name: Variable(
                axes if own.ndim else (),
                np.broadcast_to(own, shape).copy() if own.ndim else own,
                in_unit(self.time_unit * ARGUMENTS[name].is_time),
            )
            for name, own in given.items()
        }
        found = self._found(axes, lambda values: np.broadcast_to(filled(values), shape).copy())
        return Labelled({**places, **found.coordinates}, found.variables)

    def _columns(self) -> Columns:
        about = {"measure": self.measure.name, "arguments": arguments_text(self.measure)}
        table = led_by(about, super()._columns())
        return table | {"unit": [self.unit] * len(table["measure"])}


class LaterCurve:
    """A curve that is traced when it is first wanted. It travels to another process only if it was."""

    def __init__(self, curve: Curve | None = None, trace: Callable[[], Curve | None] | None = None) -> None:
        self._curve, self._trace = curve, trace

    def get(self) -> Curve | None:
        if trace := self._trace:
            self._curve = trace()
            self._trace = None
        return self._curve

    def as_it_is(self) -> "LaterCurve":
        """One that lets go of the solution."""
        return LaterCurve(self._curve)

    def __deepcopy__(self, memo: object) -> "LaterCurve":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return LaterCurve, (self._curve,)


@dataclass(frozen=True)
class Result(OfMeasure):
    """A measure with its estimate. Its `unit` is empty for a pure number, or if the case names none.

    >>> import fvsmp as fv
    >>> unit = fv.markov_chain([[-1, 1], [9, -9]], initial=0, down=[1])
    >>> (result,) = fv.Case(unit, [fv.Measure("mttf", expected=2)], time_unit="h").run().results
    >>> result.value, result.unit, result.missed
    (1.0, 'h', True)
    """

    measure: Measure
    estimate: Estimate
    time_unit: str = field(default="", repr=False, compare=False)
    unit: str = field(default="", compare=False)
    _curve = LaterCurve()  # no field, so that `asdict` and `==` see only plain values

    def _with_curve(self, curve: LaterCurve) -> "Result":
        other = Result(self.measure, self.estimate, self.time_unit, self.unit)
        vars(other).update(_curve=curve)
        return other

    @property
    def value(self) -> Any:
        """That of its `estimate`."""
        return self.estimate.value

    @property
    def error(self) -> Any:
        """That of its `estimate`."""
        return self.estimate.error

    @property
    def curve(self) -> Curve | None:
        """For a measure that was asked at several times: the whole of it, at times chosen from the solution.

        It is traced at its first use. Measures that take a solve for each time have none, and nor have the
        results of `evaluate`.
        """
        return self._curve.get()

    @property
    def missed(self) -> bool:
        """Whether an expected value was given and not met."""
        if self.measure.expected is None:
            return False
        if self.estimate.value is None or np.ma.is_masked(self.estimate.value):
            return True
        expected = np.ravel(np.asarray(self.measure.expected, dtype=float))
        value = np.ravel(self.estimate.value)
        finite = np.isfinite(expected)
        floor = LEAST_SHARE * np.abs(expected[finite]).max(initial=0) or _ZERO
        allowed = self.measure.within * np.maximum(np.abs(expected[finite]), floor)
        close = np.abs(value[finite] - expected[finite]) <= allowed
        return not (close.all() and np.array_equal(value[~finite], expected[~finite]))

    def _found(self, axes: tuple[str, ...], shaped: Callable[..., Any]) -> Labelled:
        variables = {
            "value": Variable(axes, shaped(self.value), in_unit(self.unit)),
            "error": Variable(axes, shaped(self.error), in_unit(self.unit)),
            "converged": Variable((), bool(self.estimate.converged)),
            "note": Variable((), self.estimate.note),
        }
        return Labelled({}, variables)


Found = TypeVar("Found", bound=OfMeasure, covariant=True)


class Results(tuple[Found, ...], WithAxes):
    """A tuple in the order of a case's measures, in which each is also found by its name.

    Of two measures of one name, the second is `NAME_2`.

    >>> import fvsmp as fv
    >>> unit = fv.markov_chain([[-1, 1], [4, -4]], initial=0, down=[1])
    >>> results = fv.Case(unit, [fv.Measure("mttf"), fv.Measure("mttr", initial=1)]).run().results
    >>> results["mttr"].value, results.keys()
    (0.25, ['mttf', 'mttr'])
    """

    __slots__ = ()

    def keys(self) -> list[str]:
        """The names by which they are found."""
        return measure_keys(own.measure.name for own in self)

    def items(self) -> Iterator[tuple[str, Found]]:
        """Each with its name."""
        return zip(self.keys(), self, strict=True)

    @overload
    def __getitem__(self, key: SupportsIndex | str) -> Found: ...
    @overload
    def __getitem__(self, key: slice) -> tuple[Found, ...]: ...
    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return super().__getitem__(key)
        if key not in (names := self.keys()):
            raise KeyError(str(unknown("measure", key, names)))
        return self[names.index(key)]

    def __contains__(self, key: object) -> bool:
        return key in self.keys() if isinstance(key, str) else super().__contains__(key)

    def _columns(self) -> Columns:
        return stacked([own._columns() for own in self])

    def _labelled(self) -> Labelled:
        """As the file of a sweep names them: NAME, NAME_error, and t_2 for a second list of times."""
        places: dict[str, Variable] = {}
        variables: dict[str, Variable] = {}
        for key, own in self.items():
            labelled = own._labelled()
            axes = _shared_axes(labelled, places, key)
            about = {name: float(one.values) for name, one in labelled.coordinates.items() if not one.axes}
            about_all = {"arguments": arguments_text(own.measure), **about}
            paired = {
                name: one for name, one in labelled.coordinates.items() if one.axes and name not in axes
            }
            for name, one in {**labelled.variables, **paired}.items():
                renamed = Variable(
                    tuple(axes[axis] for axis in one.axes), one.values, {**one.about, **about_all}
                )
                variables[key if name == "value" else f"{key}_{name}"] = renamed
        return Labelled(places, variables)


NO_RESULTS: Results[Any] = Results()


def _shared_axes(labelled: Labelled, places: dict[str, Variable], key: str) -> Mapping[str, str]:
    """What its axes are called among those of the others. `places` gains the coordinates that are new."""
    names = {}
    for axis in dict.fromkeys(axis for one in labelled.variables.values() for axis in one.axes):
        if (own := labelled.coordinates.get(axis)) is None:
            names[axis] = f"{key}_{axis}"
            continue
        alike = (
            name
            for name, other in places.items()
            if name.partition("_")[0] == axis and np.array_equal(other.values, own.values)
        )
        names[axis] = next(alike, None) or free_name(axis, places)
        places[names[axis]] = own._replace(axes=(names[axis],))
    return names


class WithResults(WithAxes):
    """Something whose table is that of its `results`."""

    results: Results[Any]

    def _columns(self) -> Columns:
        return Results(self.results)._columns()

    def _labelled(self) -> Labelled:
        return Results(self.results)._labelled()
