"""The outline/ and curves/ groups of a result file: what pictures are drawn from."""

import h5py

from fvsmp.curve import Curve, Outline
from fvsmp.files.results import hdf5


def write_curve(group: h5py.Group, curve: Curve, time_unit: str, unit: str) -> None:
    hdf5.describe(group, note=curve.note)
    t = _times(group, curve, time_unit)
    for name in ("value", "error"):
        hdf5.describe(hdf5.variable(group, name, getattr(curve, name), [t]), unit=unit or None)


def read_curve(group: h5py.Group) -> Curve:
    t, value, error = (group[name][()] for name in ("t", "value", "error"))
    if not t.shape == value.shape == error.shape:
        raise ValueError(f"{group.name} does not match its times")
    return Curve(t, value, error, group.attrs["note"])


def write_outline(group: h5py.Group, outline: Outline, time_unit: str) -> None:
    hdf5.describe(group, note=outline.unavailability.note)
    axes = {
        "t": _times(group, outline.unavailability, time_unit),
        "member": hdf5.scale(group, "member", list(outline.members)),
    }
    for name, variable in outline._labelled().variables.items():
        hdf5.variable(group, name, variable.values, [axes[axis] for axis in variable.axes])


def read_outline(group: h5py.Group) -> Outline:
    t, note, names = group["t"][()], group.attrs["note"], group["member"].asstr()[()]
    values, errors = (
        group[name][()].reshape(len(names), len(t)) for name in ("probability", "probability_error")
    )
    down, error = (group[name][()].reshape(len(t)) for name in ("unavailability", "unavailability_error"))
    members = {name: Curve(t, values[k], errors[k], note) for k, name in enumerate(names)}
    return Outline(Curve(t, down, error, note), members)


def _times(group: h5py.Group, curve: Curve, time_unit: str) -> h5py.Dataset:
    t = hdf5.scale(group, "t", curve.t)
    hdf5.describe(t, unit=time_unit or None)
    return t
