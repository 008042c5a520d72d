"""Results as tables for pandas, and as labelled arrays for xarray. Neither is imported until it is needed."""

from abc import ABC, abstractmethod
from collections.abc import Container, Iterable, Mapping, Sequence
from importlib import import_module
from itertools import count
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

if TYPE_CHECKING:
    import pandas
    import xarray

Columns = dict[str, Any]
"""By their headings, sequences of one length."""


class Variable(NamedTuple):
    """An array with the names of its axes. `about` are its attributes, such as its "units"."""

    axes: tuple[str, ...]
    values: Any
    about: Mapping[str, Any] = {}  # it is never changed, and a proxy would not pickle


class Labelled(NamedTuple):
    """What a dataset is made of. The `coordinates` say where, and the `variables` what was found there."""

    coordinates: Mapping[str, Variable]
    variables: Mapping[str, Variable]

    def columns(self) -> Columns:
        """A row for each combination of positions along all axes."""
        arrays = {**self.coordinates, **self.variables}
        sizes: dict[str, int] = {}
        for axes, values, _ in arrays.values():
            sizes.update(zip(axes, np.shape(values), strict=True))

        def column(variable: Variable) -> Any:
            order = [variable.axes.index(axis) for axis in sizes if axis in variable.axes]
            shape = [size if axis in variable.axes else 1 for axis, size in sizes.items()]
            values = np.transpose(variable.values, order).reshape(shape)
            return np.broadcast_to(values, tuple(sizes.values())).flatten()

        return {name: column(variable) for name, variable in arrays.items()}


class Tabular(ABC):
    """A result that is a table."""

    __slots__ = ()

    @abstractmethod
    def _columns(self) -> Columns: ...

    def to_dataframe(self) -> "pandas.DataFrame":
        """As a pandas table, with a row for each value. It needs the extra "data".

        >>> import fvsmp as fv
        >>> unit = fv.markov_chain([[-1, 1], [9, -9]], initial=0, down=[1])
        >>> outcome = fv.Case(unit, [fv.Measure("mttf")], time_unit="h").run()
        >>> outcome.to_dataframe()[["measure", "value", "unit"]]
          measure  value unit
        0    mttf    1.0    h
        """
        return _imported("pandas").DataFrame(self._columns())


class WithAxes(Tabular):
    """A result that runs along some axes."""

    __slots__ = ()

    @abstractmethod
    def _labelled(self) -> Labelled: ...

    def _columns(self) -> Columns:
        return self._labelled().columns()

    def to_xarray(self) -> "xarray.Dataset":
        """As an xarray dataset, with NaN for an undefined value. It needs the extra "data".

        >>> import fvsmp as fv
        >>> unit = fv.markov_chain([[-1, 1], [9, -9]], initial=0, down=[1])
        >>> outcome = fv.Case(unit, [fv.Measure("availability", t=[0, 5])], time_unit="h").run()
        >>> outcome.to_xarray().availability.sel(t=5).round(3).item()
        0.9
        """
        coordinates, variables = (
            {name: (axes, values, dict(about)) for name, (axes, values, about) in part.items()}
            for part in self._labelled()
        )
        return _imported("xarray").Dataset(variables, coordinates)


Row = TypeVar("Row", bound=Tabular)


class ResultList(list[Row], Tabular):
    """A list of results, whose table has all their rows.

    >>> import fvsmp as fv
    >>> def fuse(rate):
    ...     model = fv.Model([fv.Transition("up", "down", rate=rate)], "up", ["down"])
    ...     return fv.Case(model, [fv.Measure("mttf")])
    >>> fv.evaluate(fuse, [{"rate": 0.5}, {"rate": 4}]).to_dataframe()[["rate", "measure", "value"]]
       rate measure  value
    0   0.5    mttf   2.00
    1   4.0    mttf   0.25
    """

    def _columns(self) -> Columns:
        return stacked([own._columns() for own in self])


def in_unit(unit: str) -> dict[str, str]:
    """The attributes of a variable that has this unit, or none."""
    return {"units": unit} if unit else {}


def free_name(name: str, taken: Iterable[str]) -> str:
    """The name itself, or else with the first number that makes it differ from those `taken`.

    >>> free_name("t", ["t", "t_2"])
    't_3'
    """
    used = set(taken)
    return next(own for k in count(1) if (own := name if k == 1 else f"{name}_{k}") not in used)


def parameter_heading(name: str, taken: Container[str]) -> str:
    """A parameter may well be called "t" or "value", and a table needs distinct headings."""
    return f"parameter {name}" if name in taken else name


def of_rows(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> Columns:
    """A heading that comes again later, as a parameter's may, is "parameter NAME"."""
    listed = list(rows)
    names = [parameter_heading(name, header[k + 1 :]) for k, name in enumerate(header)]
    return {name: [row[k] for row in listed] for k, name in enumerate(names)}


def stacked(tables: Sequence[Columns]) -> Columns:
    """One table below the other, with NaN in the columns that one lacks.

    >>> stacked([{"measure": ["mttf"], "value": [8]}, {"measure": ["rocof"], "t": [1], "value": [3]}])
    {'measure': ['mttf', 'rocof'], 't': [nan, 1], 'value': [8, 3]}
    """
    header: list[str] = []
    for names in dict.fromkeys(map(tuple, tables)):
        place = len(header)
        for name in reversed(names):  # a new column stands before the one that follows it in its own table
            if name not in header:
                header.insert(place, name)
            place = header.index(name)
    columns: Columns = {name: [] for name in header}
    for table in tables:
        length = len(next(iter(table.values()), ()))
        for name, column in columns.items():
            own = table.get(name, [np.nan] * length)
            column += own.tolist() if isinstance(own, np.ndarray) else own
    return columns


def led_by(leading: Mapping[str, Any], table: Columns) -> Columns:
    """With columns in front that have one value each. One whose heading is taken is "parameter NAME"."""
    length = len(next(iter(table.values()), ()))
    return {parameter_heading(name, table): [own] * length for name, own in leading.items()} | table


def _imported(package: str) -> Any:
    try:
        return import_module(package)
    except ModuleNotFoundError:
        raise ModuleNotFoundError(
            f'this needs {package}, which comes with the extra "data": in a clone, pip install ".[data]"',
            name=package,
        ) from None
