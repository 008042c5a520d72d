"""A report on a solved case: one page that holds the model, the measures, the plots and the input."""

import shlex
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fvsmp.case import STANDARD_TIMES, Measure, Outcome, Result
from fvsmp.description import STATE_HEADER, Description
from fvsmp.digits import error_text, rounded
from fvsmp.errors import InputError
from fvsmp.estimate import Estimate
from fvsmp.files.atomic import PathLike, replacing
from fvsmp.files.cases.reading import source_from_text
from fvsmp.files.results.solved import StoredResult
from fvsmp.files.results.tables import Flat, arguments_in_use
from fvsmp.markup import MOST_ROWS, html_table
from fvsmp.model.model import Model
from fvsmp.piecewise import Array
from fvsmp.plots.curves import plot_measure, plot_probabilities
from fvsmp.plots.densities import plot_age_map, plot_density
from fvsmp.plots.diagram import plot_diagram
from fvsmp.plots.jumps import with_jumps
from fvsmp.plots.page import element, gallery, page, picture, scrolling
from fvsmp.settings import Settings
from fvsmp.solver.densities.history import History
from fvsmp.version import __version__

_MOST_CURVES, _MOST_DENSITIES = 24, 6
_ROWS_OF_A_CURVE = 11
"""A measure with more values is drawn. Fewer are listed in full, and would make a misleading curve."""
_KEY = (
    "Up states are blue, down states are orange with square corners, and a start is bold. "
    "An arrow shows its law or its number in the table of transitions, and is dashed if it keeps the age."
)
_JUMPS = (
    "Fixed delays make these curves jump. The states' probabilities and the first unavailability include "
    "the largest jumps. The other curves hold only the times asked, and may step over a short peak."
)


class _Subject(NamedTuple):
    """What a solved case and a result file have in common. A result file may lack the model."""

    name: str
    title: str
    time_unit: str
    text: str
    parameters: Mapping[str, Any]
    settings: Settings
    version: str
    model: Model | None
    discrete: bool
    down: Sequence[str]
    times: Array
    probability: Array
    results: Sequence[Result]
    history: History


def write_report(solved: Outcome | StoredResult, path: PathLike) -> None:
    """Write one self-contained HTML page on `case.run()` or on `load_result(...)`.

    The model of a result file is read again from the TOML text in it. Python text is shown, never run.
    """
    subject = _subject(solved)
    parts = [*_measures(subject), *_model(subject), *_curves(subject), *_densities(subject), *_input(subject)]
    text = page(subject.title or subject.name, parts)
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace")


def _subject(solved: Outcome | StoredResult) -> _Subject:
    if isinstance(solved, StoredResult):
        shared = {name: getattr(solved, name) for name in _Subject._fields if name != "model"}
        return _Subject(model=_stored_model(solved), **shared)
    if not isinstance(solved, Outcome):
        raise InputError(f"a report takes case.run() or load_result(path), got {solved!r:.60}")
    case, solution = solved.case, solved.solution
    times = solution.times(min(STANDARD_TIMES, 2 + 2_000_000 // len(case.model.states)))
    return _Subject(
        **{
            name: getattr(case, name)
            for name in ("name", "title", "time_unit", "text", "parameters", "settings")
        },
        version=__version__,
        model=case.model,
        discrete=case.model.time == "discrete",
        down=case.model.down,
        times=times,
        probability=solution.probabilities(times),
        results=solved.results,
        history=solution.history(),
    )


def _stored_model(stored: StoredResult) -> Model | None:
    try:
        model = source_from_text(stored.text, stored.name).case(stored.parameters).model
    except InputError:
        return None
    return model if model.states == stored.states else None


def _measures(subject: _Subject) -> Iterator[str]:
    flats = [Flat.of(result) for result in subject.results]
    along, unit = arguments_in_use(flats), subject.time_unit
    yield element("h2", "Measures")
    text = "Each value is rounded to the digits that its estimated error supports."
    text += f" Times are in {unit}." if unit else ""
    if any(flat.value.size > _ROWS_OF_A_CURVE for flat in flats):
        text += f" Long curves are listed at {_ROWS_OF_A_CURVE} of their points, and drawn below."
    yield element("p", text)
    for number, result in enumerate(subject.results, 1):
        place = f"Measure {number} ({result.measure.name})"
        if result.estimate.note:
            yield element("p", f"{place}: {result.estimate.note}", "warning")
        if result.missed:
            yield element("p", f"{place} missed its expected value.", "warning")
    header = ["measure", *(f"{name} [{unit}]" if unit and name in ("t", "s") else name for name in along)]
    rows = [row for pair in zip(subject.results, flats, strict=True) for row in _rows(*pair, along)]
    yield _table([*header, "value", "error", "expected"], rows, most=2000)


def _rows(result: Result, flat: Flat, along: Sequence[str]) -> Iterator[list[str]]:
    *_, values, errors = flat.numbers
    given, expected = dict(zip(flat.along, flat.numbers, strict=False)), result.measure.expected
    label = f"{flat.measure} ({flat.arguments:.200})" if flat.arguments else flat.measure
    for row in np.linspace(0, len(values) - 1, min(len(values), _ROWS_OF_A_CURVE)).round().astype(int):
        yield [
            "" if row else label,
            *(f"{given[name][row]:.10g}" if name in given else "" for name in along),
            rounded(values[row], errors[row]),
            error_text(errors[row]),
            "" if expected is None else f"{np.ravel(np.asarray(expected, float))[row]:.10g}",
        ]


def _table(header: Sequence[str], rows: Sequence[Sequence[str]], most: int = MOST_ROWS) -> str:
    """Without the columns that are empty in every row."""
    used = [k for k in range(len(header)) if any(row[k] for row in rows)]
    return html_table([header[k] for k in used], ([row[k] for k in used] for row in rows), most=most)


def _model(subject: _Subject) -> Iterator[str]:
    model, states = subject.model, subject.history.states
    yield element("h2", "Model")
    if model is None:
        yield element(
            "p",
            "This page was made from a result file whose case is Python, or reads other files, so "
            "the diagram and the laws are not in it. A report on the case itself has them.",
        )
        down = set(subject.down)
        rows = ([name, "down" if name in down else "up"] for name in states)
        yield scrolling(html_table(["state", "works"], rows))
        return
    description = Description(model)
    yield html_table([], description.summary())
    yield from (
        element("p", warning[0].upper() + warning[1:], "warning") for warning in description.warnings()
    )
    drawn: list[Any] = []
    yield picture(lambda ax: drawn.append(plot_diagram(model, ax, resize=True)), "State diagram")
    if not drawn[0].axison:
        yield element("p", _KEY)
    unit = f" [{subject.time_unit}]" if subject.time_unit else ""
    header = [name + unit if "sojourn" in name else name for name in STATE_HEADER]
    yield scrolling(_table(header, list(description.state_rows(MOST_ROWS))))
    if len(states) > MOST_ROWS:
        yield element("p", f"These are the first {MOST_ROWS} of {len(states):,} states.")
    if model.transitions:
        yield scrolling(model._repr_html_())
    for name, reward in model.rewards.items():
        rates = [(f"in {state}", f"{rate:g} per unit time") for state, rate in reward.states.items()]
        lumps = [(f"{source} → {target}", f"{x:g}") for (source, target), x in reward.transitions.items()]
        yield html_table([f"reward {name}", "earns"], rates + lumps)


def _curves(subject: _Subject) -> Iterator[str]:
    style: dict[str, Any] = {"time_unit": subject.time_unit, "discrete": subject.discrete}
    states = subject.history.states
    times, probability = with_jumps(subject.history, subject.times, subject.probability)
    curves = [result for result in subject.results if np.size(result.estimate.value) > _ROWS_OF_A_CURVE]
    drawn = any(result.measure.name == "unavailability" for result in curves)
    if subject.down and (not drawn or len(times) > len(subject.times)):
        lost = probability[:, np.isin(states, subject.down)].sum(axis=1)
        curves.insert(0, Result(Measure("unavailability", t=times), Estimate(lost, 0.0, True)))
    draw = partial(plot_probabilities, times, probability, states, **style)
    pictures = [picture(draw, "The probability of each state over time")]
    pictures += [
        picture(partial(plot_measure, one, **style), one.measure.name) for one in curves[:_MOST_CURVES]
    ]
    yield element("h2", "Over time")
    if len(times) > len(subject.times):
        yield element("p", _JUMPS)
    yield gallery(pictures)
    if len(curves) > _MOST_CURVES:
        yield element("p", f"These are the first {_MOST_CURVES} of {len(curves)} curves.")


def _densities(subject: _Subject) -> Iterator[str]:
    history, unit = subject.history, subject.time_unit
    shares = subject.probability.mean(axis=0)
    ranked = [state for state in np.argsort(-shares, kind="stable") if shares[state] > 0]
    down = set(subject.down)
    likeliest_down = [state for state in ranked if history.states[state] in down][:2]
    chosen = sorted(list(dict.fromkeys(likeliest_down + ranked))[:_MOST_DENSITIES])
    times = history.horizon * np.array([0.1, 0.25, 0.5, 1])
    times = np.unique(np.ceil(times)) if subject.discrete else times
    pictures = []
    for state in (history.states[k] for k in chosen):
        pictures += [
            picture(partial(plot_density, history, state, times, time_unit=unit), f"Ages in {state}"),
            picture(partial(plot_age_map, history, state, time_unit=unit), f"Age map of {state}"),
        ]
    text = "A state's density over its age, and its point masses, add up to its probability."
    if len(chosen) < len(shares):
        text += f" These are {len(chosen)} of {len(shares):,} states: the likeliest, up and down."
    yield element("h2", "Ages")
    yield element("p", text)
    yield gallery(pictures)


def _input(subject: _Subject) -> Iterator[str]:
    settings, history = subject.settings, subject.history
    grid = f"{settings.steps} steps" if settings.steps else f"chosen for the tolerance {settings.tolerance:g}"
    degree = "" if settings.degree is None else f", degree {settings.degree}"
    facts = [("Program", f"fvsmp {subject.version}"), ("Scheme", settings.scheme + degree), ("Grid", grid)]
    facts.append(("Horizon", f"{history.horizon:g} {subject.time_unit}"))
    facts += [(f"Parameter {name}", str(value)) for name, value in subject.parameters.items()]
    yield element("h2", "To repeat the run")
    yield html_table([], facts)
    if not subject.text:
        yield element("p", "The case was built in Python, so there is no case file to show.")
        return
    is_toml = _is_toml(subject.text)
    file = subject.name + (".toml" if is_toml else ".py")
    settable = {name: x for name, x in subject.parameters.items() if is_toml or type(x) in (int, float)}
    changes = [word for name, value in settable.items() for word in ("--set", f"{name}={value}")]
    yield element("p", f"Save the text below as {file}, beside any file that it names, and run:")
    yield element("pre", shlex.join(["fvsmp", "run", file, *changes]))
    yield element("pre", subject.text)


def _is_toml(text: str) -> bool:
    try:
        return "model" in tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError):
        return False
