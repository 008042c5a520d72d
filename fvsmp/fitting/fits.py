"""`fit`, and what it gives."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from statistics import NormalDist
from typing import Any
from warnings import warn

from fvsmp.errors import InputError, located, number, unknown
from fvsmp.files.atomic import PathLike
from fvsmp.files.notes import ReadingNote
from fvsmp.fitting.choice import LawChoice, choose_laws
from fvsmp.fitting.doubts import Downtime, doubts_of_downtime, doubts_of_laws, doubts_of_renewal, downtime_of
from fvsmp.fitting.families import DISCRETE, family_names
from fvsmp.fitting.fitted_law import FittedLaw, fitted_law
from fvsmp.fitting.records.options import FitOptions
from fvsmp.fitting.records.reading import read_field_data
from fvsmp.fitting.stays import FieldData, Stays
from fvsmp.frames import Columns, Tabular, stacked
from fvsmp.laws import Law
from fvsmp.markup import html_table
from fvsmp.model.model import Model
from fvsmp.model.transition import State, Transition, law_text


@dataclass(frozen=True, eq=False)
class Fit(Tabular):
    """The `laws` that were fitted to a table, one for each transition, and the `model` that they make.

    `notes` say how the table was read, and `warnings` why to doubt the result.

    >>> import fvsmp as fv
    >>> done = fv.fit({"hours": [410, 980, 1500, 1500], "status": ["F", "F", "S", "S"]}, "exponential")
    >>> round(done.law().mean), done.time_unit, round(fv.solve(done.model).mttf())
    (2195, 'h', 2195)
    >>> done.save("fitted.toml")
    """

    laws: tuple[FittedLaw, ...]
    log_likelihood: float
    aic: float
    time_unit: str
    confidence: float = field(repr=False)
    name: str = field(repr=False)
    """That of the file, if there was one."""
    _data: FieldData = field(repr=False)
    _choices: Sequence[LawChoice] = field(repr=False)
    _reading: Sequence[ReadingNote] = field(repr=False)

    def law(self, source: State | None = None, target: State | None = None) -> Law:
        """That of the only transition which has this `source` and this `target`.

        >>> import fvsmp as fv
        >>> log = {"start": [90, 200, 290, 400], "end": [100, 210, 300, 410], "unit": ["a"] * 4}
        >>> done = fv.fit(log, "exponential")
        >>> pump = fv.Component(life=done.law("up"), repair=done.law("down"), count=2)
        >>> round(fv.solve(fv.System({"pump": pump}, up="any(pump)")).steady_unavailability(), 5)
        0.00937
        """
        arrows = [own.arrow for own in self.laws]
        found = [own for own in self.laws if str(own.source if source is None else source) == own.source]
        found = [own for own in found if str(own.target if target is None else target) == own.target]
        if not found:
            raise unknown("transition", f"{source} -> {'' if target is None else target}", arrows)
        if len(found) > 1:
            raise InputError(
                f"name the source and the target of one of {', '.join(own.arrow for own in found)}"
            )
        return found[0].law

    @cached_property
    def model(self) -> Model:
        transitions = [
            Transition(own.source, own.target, own.law, probability=own.probability) for own in self.laws
        ]
        time = "discrete" if self.laws[0].name in DISCRETE else "continuous"
        return Model(transitions, self._data.initial, self._data.down, time=time, states=self._data.states)

    @cached_property
    def downtime(self) -> Downtime | None:
        """For a log that has down states."""
        return downtime_of(self._data, self.model) if self._data.watched and self._data.down else None

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(note.text for note in self._reading if not note.is_warning)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        return (
            *(note.text for note in self._reading if note.is_warning),
            *doubts_of_laws(self._choices),
            *doubts_of_renewal(self._data),
            *doubts_of_downtime(self.downtime),
        )

    def save(self, path: PathLike) -> None:
        """Write the case file. It replaces only one that an earlier fit wrote, and nobody has edited.

        >>> import fvsmp as fv
        >>> fv.fit([620, 810, 950, 1040, 1300, 480, 1130, 770, 890, 1210], "exponential").save("life.toml")
        >>> round(fv.solve(fv.load_case("life.toml").model).mttf())
        920
        """
        from fvsmp.fitting.case_file import save_fit

        save_fit(self, Path(path))

    def _columns(self) -> Columns:
        return stacked([own._columns() for own in self.laws])

    def _repr_html_(self) -> str:
        rows = [[own.arrow, law_text(own.law), own.events, own.censored] for own in self.laws]
        return html_table(["transition", "law", "events", "censored"], rows)


def fit(
    data: Any,
    law: str | Iterable[str] | None = None,
    *,
    kernel: bool = False,
    columns: Mapping[str, Any] | None = None,
    confidence: float = 0.95,
    start: Any = None,
    end: Any = None,
    units: int | None = None,
    time_unit: str = "",
    timezone: str | None = None,
    dates: str | None = None,
    initial: State | None = None,
    down: Iterable[State] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Fit:
    """Fit laws to field data by maximum likelihood.

    `data` is a CSV or xlsx file, a data frame, a mapping of headings to columns, or a list of lifetimes.
    `law` names one law or several; each transition gets the best by AIC. With `kernel`, a stay's target
    is drawn first, and otherwise the transitions race. `columns` maps roles to headings, as in
    {"time": "hours"}.

    A log is watched until `end`. With `start`, all its `units` are new then. The other keywords are the
    options of `fvsmp fit`. Each of the result's `warnings` is also given as a `UserWarning`.

    >>> import fvsmp as fv
    >>> hours = [620, 810, 950, 1040, 1300, 480, 1130, 770, 890, 1210, 1400, 1400]
    >>> done = fv.fit({"time": hours, "event": [1] * 10 + [0, 0]}, ["weibull", "exponential"])
    >>> done.laws[0].name, round(done.law().mean)
    ('weibull', 1029)
    """
    if not isinstance(columns or {}, Mapping):
        raise InputError(
            f'columns must map roles to headings, as in {{"time": "hours"}}; got {columns!r:.60}'
        )
    options = FitOptions(
        columns={role: str(heading) for role, heading in (columns or {}).items()},
        start=start,
        end=end,
        units=units,
        time_unit=time_unit,
        timezone=timezone,
        dates=dates,
        initial=None if initial is None else str(initial),
        down=None if down is None else [*map(str, [down] if isinstance(down, (str, int)) else down)],
        sheet=sheet,
        decimal=decimal,
        encoding=encoding,
    )
    done = quiet_fit(data, law, kernel, confidence, options)
    for warning in done.warnings:
        warn(warning, stacklevel=2)
    return done


def quiet_fit(
    data: Any, law: str | Iterable[str] | None, kernel: bool, confidence: float, options: FitOptions
) -> Fit:
    """`fit`, with its warnings left to the caller."""
    names, deviations = family_names(law), deviations_for(confidence)
    is_file = isinstance(data, (str, os.PathLike))
    with located(str(data)) if is_file else nullcontext():
        read, notes = read_field_data(data, options)
        sources = [own.source for own in read.groups]
        if kernel and len(set(sources)) < len(sources):
            raise InputError("the kernel form needs each stay to list all its transitions, or to be one row")
        groups = _in_steps(read, kernel) if DISCRETE & set(names) else read.groups
        choices = [choice for stays in groups for choice in choose_laws(stays, names, kernel)]
    return Fit(
        laws=tuple(fitted_law(own, way, deviations) for own in choices for way in range(len(own.rivals))),
        log_likelihood=sum(own.best.log_likelihood for own in choices),
        aic=sum(own.best.aic for own in choices),
        time_unit=read.time_unit,
        confidence=confidence,
        name=Path(data).name if is_file else "",
        _data=read,
        _choices=choices,
        _reading=notes,
    )


def _in_steps(read: FieldData, kernel: bool) -> list[Stays]:
    sources = [own.source for own in read.groups for _ in own.targets]
    if not kernel and len(set(sources)) < len(sources):
        raise InputError("transitions that race in discrete time may tie, which no table tells; add --kernel")
    return [own.in_steps() for own in read.groups]


def deviations_for(confidence: float) -> float:
    """How many standard errors an interval reaches to each side."""
    return NormalDist().inv_cdf((1 + number("confidence", confidence, low=0.01, high=0.999999)) / 2)
