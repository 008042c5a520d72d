"""What a result file keeps of a system as a whole: the curve of each component, and their ranking."""

from collections.abc import Mapping
from typing import NamedTuple

import h5py
import numpy as np

from fvsmp.files.results import hdf5
from fvsmp.piecewise import Array
from fvsmp.ranking import Rank, Ranking

_OF_A_RANK = ("count", "unavailability", "birnbaum", "share")


class PlantContents(NamedTuple):
    """`components` holds the unavailability of each, as the mean over its units."""

    components: Mapping[str, Array]
    ranking: Ranking


def write_plant(group: h5py.Group, plant: PlantContents) -> None:
    curves = group.create_group("components")
    names = hdf5.scale(curves, "component", list(plant.components))
    by_component = np.column_stack(list(plant.components.values()))
    hdf5.variable(curves, "unavailability", by_component, [group["time"], names])
    ranking, units = group.create_group("ranking"), plant.ranking.units
    hdf5.describe(ranking, t=plant.ranking.t, note=plant.ranking.note)
    if units:
        names = hdf5.scale(ranking, "unit", [own.name for own in units])
        for key in _OF_A_RANK:
            hdf5.variable(ranking, key, [getattr(own, key) for own in units], [names])


def read_plant(group: h5py.Group) -> PlantContents:
    curves, ranking = group["components"], group["ranking"]
    components = dict(zip(curves["component"].asstr()[()], curves["unavailability"][()].T, strict=True))
    units: tuple[Rank, ...] = ()
    if "unit" in ranking:
        columns = [ranking[key][()].tolist() for key in _OF_A_RANK]
        units = tuple(Rank(*row) for row in zip(ranking["unit"].asstr()[()], *columns, strict=True))
    t = float(ranking.attrs["t"]) if "t" in ranking.attrs else None
    return PlantContents(components, Ranking(t, units, ranking.attrs["note"]))
