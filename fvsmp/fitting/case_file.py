"""A fit as a case file to edit: named parameters, the laws in their terms, and how sure they are."""

import hashlib
import math
import os
import re
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fvsmp.errors import InputError
from fvsmp.files.atomic import check_writable, replacing
from fvsmp.files.cases.schema import Document
from fvsmp.files.cases.writing import document_text
from fvsmp.fitting.choice import LawChoice
from fvsmp.fitting.doubts import unseen_shares
from fvsmp.fitting.fitted_law import FittedLaw
from fvsmp.piecewise import Array

if TYPE_CHECKING:
    from fvsmp.fitting.fits import Fit

_SEAL = "# A new fit replaces this file only while it is unedited, which this tells: {}\n"
_NOTE_WIDTH = 108
_DIGITS = 6
_POINTS = 101
_LIVES_SHOWN = 3
_MOSTLY_UNSEEN = 0.5


def save_fit(fit: "Fit", path: Path) -> None:
    check_replaceable(path)
    with replacing(path) as temporary:
        temporary.write_bytes(fit_text(fit).encode())


def check_replaceable(path: Path) -> None:
    if path.suffix.lower() != ".toml":
        raise InputError(f"{path}: the name of a case file must end in .toml")
    check_writable(path)
    if os.path.isfile(path):
        text = path.read_bytes().decode(errors="replace")
        if text != _sealed(text[: text.rfind("\n#") + 1]):
            raise InputError(
                f"{path} exists, and is not as a fit left it; choose another name by --out, or remove it"
            )


def _sealed(text: str) -> str:
    return text + _SEAL.format(hashlib.sha256(text.encode()).hexdigest()[:12])


def fit_text(fit: "Fit") -> str:
    draft = _CaseDraft(fit.laws)
    for choice in fit._choices:
        draft.add(choice, [own for own in fit.laws if own._choice is choice])
    data = fit._data
    document: Document = {
        "title": f"Fitted to {fit.name or 'field data'}",
        **({"time_unit": fit.time_unit} if fit.time_unit else {}),
        **({"warnings": fit.warnings} if fit.warnings else {}),
        "parameters": draft.parameters,
        "model": {"initial": data.initial, "down": data.down, "transitions": draft.transitions},
        "uncertainty": {**draft.uncertainty, "correlations": draft.correlations},
        "measures": _measures(fit),
    }
    if fit.model.time == "discrete":
        document["model"] = {"time": "discrete", **document["model"]}
    if data.initial not in {name for own in fit.laws for name in (own.source, own.target)}:
        document["model"]["states"] = data.states
    about = [f"By maximum likelihood, from {fit.notes[0]}."]
    if fit.downtime and fit.downtime.modelled is not None:
        shares = 100 * fit.downtime.observed, 100 * fit.downtime.modelled
        about.append("The units were down {:.3g}% of the time, and the model is for {:.3g}%.".format(*shares))
    notes = {
        "": about,
        "[uncertainty]": [
            'How well the data tell each parameter. "fvsmp uncertainty" carries this to the measures.'
        ],
        **draft.notes,
    }
    return _sealed(document_text(document, {key: _wrapped(lines) for key, lines in notes.items()}) + "\n")


def _wrapped(lines: Iterable[str]) -> list[str]:
    return [part for line in lines for part in textwrap.wrap(line, _NOTE_WIDTH, subsequent_indent="  ")]


class _CaseDraft:
    def __init__(self, laws: Sequence[FittedLaw]) -> None:
        self.parameters: dict[str, float] = {}
        self.transitions: list[Document] = []
        self.uncertainty: Document = {}
        self.correlations: list[Document] = []
        self.notes: dict[str, list[str]] = {}
        self._prefixes = _prefixes(laws)

    def add(self, choice: LawChoice, laws: Sequence[FittedLaw]) -> None:
        """The laws that share a likelihood. The uncertain names are in the order of θ."""
        best, covariance = choice.best, choice.best.maximum.peak.covariance
        spreads = np.sqrt(np.diag(covariance))
        is_drawn = choice.kernel and len(laws) > 1
        weights = [f"{self._prefixes[own.source, own.target]}_weight" for own in laws] * is_drawn
        uncertain = []
        for way, fitted in enumerate(laws):
            family, own = best.maximum.families[way], best.maximum.slices[way]
            values = family.arguments(best.maximum.peak.theta[own].tolist(), best.unit)
            names = {key: f"{self._prefixes[fitted.source, fitted.target]}_{key}" for key in values}
            self.notes[f"[parameters] {next(iter(names.values()))}"] = [_about(fitted)]
            self.parameters |= {names[key]: float(f"{value:.12g}") for key, value in values.items()}
            for argument, spread in zip(family.free, spreads[own].tolist(), strict=True):
                name = names[argument.name]
                uncertain.append(name)
                if argument.is_signed:
                    self.parameters[name] = _rounded(self.parameters[name], 1)
                    self.uncertainty[name] = {
                        "mean": name,
                        "sd": _rounded(spread * best.unit**argument.power, 1),
                    }
                else:
                    self._add_positive(name, self.parameters[name], spread)
            row = {"from": fitted.source, "to": fitted.target, "after": family.formula(names)}
            if is_drawn:
                self.parameters[weights[way]] = _rounded(best.probabilities[way], 1)
                row["probability"] = f"{weights[way]} / ({' + '.join(weights)})"
            self.transitions.append(row)
        # Only their ratios matter, so the first weight stays as it is.
        for name, spread in zip(weights[1:], spreads[best.maximum.odds].tolist(), strict=True):
            uncertain.append(name)
            self._add_positive(name, self.parameters[name], spread)
        matrix = _rounded_matrix(covariance / np.outer(spreads, spreads))
        if uncertain and np.triu(matrix, 1).any():
            self.correlations.append(
                {"between": uncertain, "value": matrix[0][1] if len(matrix) == 2 else matrix}
            )

    def _add_positive(self, name: str, value: float, spread: float) -> None:
        self.parameters[name] = _rounded(value, spread)
        self.uncertainty[name] = f"lognormal(median={name}, sigma={max(spread, 1e-7):.5g})"


def _prefixes(laws: Sequence[FittedLaw]) -> dict[tuple[str, str], str]:
    """What the names of each transition's parameters begin with, such as life, repair or seal_repair."""
    prefixes: dict[tuple[str, str], str] = {}
    has_hub = all("up" in (own.source, own.target) for own in laws)
    for own in laws:
        text = f"{own.source} to {own.target}"
        if has_hub:
            mode, noun = (own.target, "life") if own.source == "up" else (own.source, "repair")
            text = noun if mode == "down" else f"{mode} {noun}"
        name = "_".join(re.findall(r"[^\W_]+", text.casefold()))[:60]
        name = name if name[:1].isalpha() else f"from_{name}"
        while name in prefixes.values():
            name += f"_{len(prefixes) + 1}"
        prefixes[own.source, own.target] = name
    return prefixes


def _about(fitted: FittedLaw) -> str:
    rivals = sorted(
        (aic, name) for name, aic in fitted.aic.items() if aic is not None and name != fitted.name
    )
    best = fitted.aic[fitted.name] or 0.0
    behind = ", ".join(f"{name} {aic - best:+.1f}" for aic, name in rivals[:3])
    counts = f"{fitted.arrow}: {fitted.events:,} seen, {fitted.censored:,} censored"
    return f"{counts}. AIC of {behind}" if rivals else counts


def _rounded(value: float, spread: float) -> float:
    """To six digits, or more if that would move it by a thousandth of its relative standard error."""
    return float(f"{value:.{max(_DIGITS, math.ceil(4 - math.log10(spread)))}g}")


def _rounded_matrix(correlation: Array) -> list[list[float]]:
    """With enough digits to keep its smallest eigenvalue."""
    smallest = max(np.linalg.eigvalsh(correlation).min(initial=1), 1e-12)
    places = math.ceil(3 - math.log10(smallest))
    return (((correlation + correlation.T) / 2).round(places) + 0.0).tolist()  # the sum turns -0 into 0


def _measures(fit: "Fit") -> list[dict[str, Any]]:
    """Mean times and the long run are left out where they would be mostly extrapolation."""
    data, is_repaired = fit._data, any(own.source in fit._data.down for own in fit.laws)
    first = [own for own in data.groups if own.source == data.initial] or data.groups
    longest = max(own.longest for own in first)
    life = first[0].exposure / sum(own.events for own in fit.laws if own.source == first[0].source)
    horizon = float(f"{min(_LIVES_SHOWN * life or longest, longest) if is_repaired else longest:.2g}")
    t = f"linspace(0, {horizon:.12g}, {_POINTS})"
    if fit.model.time == "discrete":
        step = math.ceil(horizon / (_POINTS - 1))
        horizon = step * math.ceil(horizon / step)
        t = f"linspace(0, {horizon}, {horizon // step + 1})"
    if not data.down or data.initial in data.down:
        return [{"name": "state_probability", "state": state, "t": t} for state in data.states]
    means = ["steady_availability", "steady_unavailability", "mttf", "mdt"] if is_repaired else ["mttf"]
    is_known = max(unseen_shares(fit._choices).values()) < _MOSTLY_UNSEEN
    measures: list[dict[str, Any]] = [{"name": name} for name in means if is_known]
    if not is_repaired:
        return [*measures, {"name": "life_quantile", "p": 0.1}, {"name": "reliability", "t": t}]
    measures += [{"name": name, "t": horizon} for name in ("average_availability", "expected_failures")]
    return measures + [{"name": name, "t": t} for name in ("unavailability", "reliability")]
