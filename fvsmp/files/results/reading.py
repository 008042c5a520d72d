"""Reading result files. docs/result-files.md has the layout."""

import json
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any, overload

import h5py
import numpy as np

from fvsmp.asked import Measure, unit_of
from fvsmp.curve import Outline
from fvsmp.errors import AccuracyWarning, InputError
from fvsmp.files.atomic import PathLike
from fvsmp.files.results import hdf5, tables
from fvsmp.files.results.clocks import read_clocks
from fvsmp.files.results.curves import read_curve, read_outline
from fvsmp.files.results.plants import read_plant
from fvsmp.files.results.writing import FORMAT, FORMAT_VERSION, state_axis
from fvsmp.measures.arguments import AXES
from fvsmp.model.start import index_of
from fvsmp.piecewise import Array
from fvsmp.ranking import Ranking
from fvsmp.results import LaterCurve, Result, Results, WithResults
from fvsmp.settings import Settings
from fvsmp.solver.densities.history import Density, History
from fvsmp.solver.densities.snapshots import JointDensity, Snapshots

_ASK_FOR_DENSITIES = "run the case with a count or a list of times as snapshots under [solve]"


@dataclass(frozen=True, eq=False, repr=False)
class StoredResult(WithResults):
    """What a result file holds. `probability[time, state]` runs along `times` and `states`.

    `results` are the measures with their estimates, `snapshots` the times of the stored densities,
    and `text` the case file. `version` is the release that wrote the file. `note` is empty, unless the
    probabilities or the densities fall short of the tolerance. `parts` are those of the solution.
    If the model has named `clocks`, its densities are in `over_clocks`, and otherwise in `history`.
    A system has the unavailability of its `components` along `times`, their `ranking`, and maybe a sentence
    on its `safety` band. The `outline` is that of the solution; files of early releases have none.

    >>> import fvsmp as fv
    >>> unit = fv.markov_chain([[-1, 1], [9, -9]], initial=0, down=[1])
    >>> note = fv.save_result(fv.Case(unit, horizon=10).run(), "unit.h5")
    >>> round(fv.load_result("unit.h5").density("1", t=7.5).probability, 5)
    0.1
    """

    path: Path
    name: str
    title: str
    time_unit: str
    text: str
    parameters: Mapping[str, Any]
    settings: Settings
    version: str
    grid: str
    horizon: float
    discrete: bool
    states: tuple[str, ...]
    down: tuple[str, ...]
    times: Array
    probability: Array
    results: Results[Result]
    snapshots: Array
    note: str
    _flux: Mapping[str, Any] = field(repr=False)
    parts: Mapping[str, "StoredResult"] = field(default_factory=dict)
    clocks: tuple[str, ...] = ()
    _over_clocks: Snapshots | None = None
    components: Mapping[str, Array] = field(default_factory=dict)
    ranking: Ranking | None = None
    safety: str = ""
    outline: Outline | None = None
    units: Mapping[str, str] = field(default_factory=dict)

    @property
    def has_history(self) -> bool:
        """Whether it has a `history`, as a model with one age does."""
        return bool(self._flux)

    @cached_property
    def history(self) -> History:
        """The boundary fluxes, from which every density follows."""
        if self.clocks:
            raise InputError(
                f"{self.path}: a model with named clocks has its densities at given times; "
                "ask for density or over_clocks"
            )
        self._before_densities()
        if not self._flux:
            raise InputError(f"{self.path}: it holds no densities; {_ASK_FOR_DENSITIES}")
        try:
            return History.from_arrays(self.states, self._flux)
        except (LookupError, TypeError, ValueError) as problem:
            raise InputError(f"{self.path}: flux/ is damaged ({problem}); run the case again") from None

    @cached_property
    def over_clocks(self) -> Snapshots:
        """The densities over each named clock and over any two, at the times `snapshots`."""
        if not (self.clocks or self.parts or self.components):
            raise InputError(
                f"{self.path}: this model has no named clocks, so its densities are over one age"
            )
        self._before_densities()
        if self._over_clocks is None or not len(self.snapshots):
            raise InputError(f"{self.path}: it holds no densities; {_ASK_FOR_DENSITIES}")
        return self._over_clocks

    def _before_densities(self) -> None:
        if self.parts or self.components:
            parts = ", ".join(self.parts) or "it has none"
            raise InputError(f"{self.path}: the densities are those of its parts: {parts:.300}")
        if self.note:
            warnings.warn(f"{self.path}: {self.note}", AccuracyWarning, stacklevel=4)

    @overload
    def density(self, state: str, t: float, clock: str | None = None) -> Density: ...
    @overload
    def density(self, state: str, t: float, clock: tuple[str, str] | list[str]) -> JointDensity: ...
    def density(self, state: str, t: float, clock: Any = None) -> Density | JointDensity:
        """The density over age of `state`, at any time up to the horizon.

        With named clocks, it is over the age of one `clock` or of two, at one of the times `snapshots`.
        """
        if self.clocks or clock is not None:
            return self.over_clocks.density(index_of(state, self._index), t, clock)
        return self.history.density(index_of(state, self._index), t)

    @cached_property
    def _index(self) -> dict[str, int]:
        return {state: index for index, state in enumerate(self.states)}

    def __repr__(self) -> str:
        counts = f"{len(self.states)} states, {len(self.results)} measures"
        return f"StoredResult({self.name!r}, {counts}, horizon={self.horizon:g})"


def load_result(path: PathLike) -> StoredResult:
    """Read a result file. Nothing is solved, no code from the file is run, and the file is not kept open.

    >>> import fvsmp as fv
    >>> unit = fv.markov_chain([[-1, 1], [9, -9]], initial=0, down=[1])
    >>> note = fv.save_result(fv.Case(unit, [fv.Measure("mttf")]).run(), "unit.h5")
    >>> fv.load_result("unit.h5").results["mttf"].value
    1.0
    """
    with hdf5.reading(path, FORMAT, FORMAT_VERSION) as file:
        keys = sorted(file["measures"], key=lambda key: file["measures"][key].attrs["number"])
        return _read_solved(file, Path(path), [_read_measure(file, key) for key in keys])


def _read_solved(group: h5py.Group, path: Path, results: Sequence[Result] = ()) -> StoredResult:
    """A part takes from the whole what it does not state itself."""
    about = {**group.file.attrs, **group.attrs}
    states = tuple(group[state_axis(group)].asstr()[()])
    times, probability = group["time"][()], group["probability"][()]
    if probability.shape != (len(times), len(states)):
        raise ValueError("probability does not match time and state")
    parts = [_read_solved(group[f"parts/{k}"], path) for k in range(len(group.get("parts", ())))]
    clocks, over_clocks = read_clocks(group["clocks"], states) if "clocks" in group else ((), None)
    may_lack_flux = parts or clocks or "components" in group.file
    flux = group.get("flux", {}) if may_lack_flux else group["flux"]
    plant = read_plant(group)._asdict() if "components" in group else {}
    snapshots = group["density/0/snapshot"][()] if "density/0" in group else np.zeros(0)
    return StoredResult(
        path=path,
        name=about["name"],
        title=about["title"],
        time_unit=about["time_unit"],
        text=about["case"],
        parameters=dict(json.loads(about["parameters"])),
        settings=Settings(**{own.name: about[own.name] for own in fields(Settings) if own.name in about}),
        version=about["program_version"],
        grid=about["grid"],
        horizon=float(about["horizon"]),
        discrete=about["timing"] == "discrete",
        states=states,
        down=tuple(state for state, down in zip(states, group["down"][()], strict=True) if down),
        times=times,
        probability=probability,
        results=Results(results),
        snapshots=over_clocks.times if over_clocks else snapshots,
        note=about.get("note", ""),
        _flux={name: data[()] for name, data in flux.items() if not data.is_scale},
        parts={part.name: part for part in parts},
        clocks=clocks,
        _over_clocks=over_clocks,
        safety=group.attrs.get("safety", ""),
        outline=read_outline(group["outline"]) if "outline" in group else None,
        units=hdf5.case_units(group.file),
        **plant,
    )


def _read_measure(file: h5py.File, key: str) -> Result:
    group, time_unit = file["measures"][key], file.attrs["time_unit"]
    about, args = dict(group.attrs), dict(json.loads(group.attrs["arguments"]))
    for name in AXES:
        if name in group:
            args[name] = group[name][()].tolist()
        elif args.get(name) == "inf":
            args[name] = np.inf
    if "expected" in group:
        args.update(expected=group["expected"][()].tolist(), within=float(about["within"]))
    value, error = np.asarray(group["value"][()], float), np.asarray(group["error"][()], float)
    estimate = tables.stored_estimate(value, error, about["converged"], about["note"])
    measure = Measure(about["measure"], **args)
    curve = read_curve(file["curves"][key]) if f"curves/{key}" in file else None
    result = Result(measure, estimate, time_unit, unit_of(measure, time_unit, hdf5.case_units(file)))
    return result._with_curve(LaterCurve(curve))
