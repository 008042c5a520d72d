"""A report on a solved case: its tables and pictures, for the page that report.html lays out."""

import shlex
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from importlib import resources
from typing import Any, NamedTuple

import jinja2
import numpy as np
from markupsafe import Markup

from fvsmp.case import STANDARD_TIMES, Measure, Outcome, Result
from fvsmp.description import STATE_HEADER, Description
from fvsmp.digits import error_text, rounded
from fvsmp.errors import InputError
from fvsmp.estimate import Estimate
from fvsmp.files.atomic import PathLike, replacing
from fvsmp.files.cases.reading import source_from_text
from fvsmp.files.results.reading import StoredResult
from fvsmp.files.results.tables import Flat, arguments_in_use
from fvsmp.markup import MOST_ROWS, html_table
from fvsmp.measures.arguments import heading
from fvsmp.model.model import Model
from fvsmp.piecewise import Array
from fvsmp.plots.curves import plot_measure, plot_probabilities
from fvsmp.plots.densities import plot_age_map, plot_density
from fvsmp.plots.diagram import plot_diagram
from fvsmp.plots.jumps import with_jumps
from fvsmp.plots.pictures import Picture, picture
from fvsmp.settings import Settings
from fvsmp.solver.densities.history import History
from fvsmp.version import __version__

_MOST_CURVES, _MOST_DENSITIES = 24, 6
_ROWS_OF_A_CURVE = 11
"""A measure with more values is drawn. Fewer are listed in full, and would make a misleading curve."""
_MOST_MEASURE_ROWS = 2000
_MOST_PROBABILITIES = 2_000_000
_SHARES_OF_HORIZON = np.array([0.1, 0.25, 0.5, 1])


class _Reported(NamedTuple):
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


class _ModelSection(NamedTuple):
    summary: Markup
    warnings: list[str]
    diagram: Picture
    has_arrows: bool
    states: Markup
    transitions: Markup
    rewards: list[Markup]


class _CurveSection(NamedTuple):
    pictures: list[Picture]
    asked: bool
    """Whether the case itself asks for a long curve."""
    total: int
    jump: bool


def write_report(solved: Outcome[Any] | StoredResult, path: PathLike) -> None:
    """Write one self-contained HTML page on `case.run()` or on `load_result(...)`.

    The model of a result file is read again from the TOML text in it. Python text is shown, never run.

    >>> import fvsmp as fv
    >>> from fvsmp.plots import write_report
    >>> unit = fv.markov_chain([[-1, 1], [9, -9]], initial=0, down=[1])
    >>> write_report(fv.Case(unit, [fv.Measure("mttf")]).run(), "unit.html")
    """
    shown = _reported(solved)
    states, down = shown.history.states, set(shown.down)
    templates = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    templates.filters.update(grouped="{:,}".format, shell=shlex.join)
    template = resources.files("fvsmp.plots").joinpath("report.html").read_text(encoding="utf-8")
    text = templates.from_string(template).render(
        solved=shown,
        measure_table=_measure_table(shown),
        model=shown.model and _model(shown.model, shown.time_unit),
        state_table=_table(["state", "works"], [[name, "down" if name in down else "up"] for name in states]),
        curves=_curves(shown),
        ages=_ages(shown),
        settings_table=_settings_table(shown),
        command=_command(shown),
        state_count=len(states),
        most_rows=MOST_ROWS,
        most_curves=_MOST_CURVES,
        rows_of_a_curve=_ROWS_OF_A_CURVE,
    )
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace")


def _reported(solved: Outcome[Any] | StoredResult) -> _Reported:
    if isinstance(solved, StoredResult):
        shared = {name: getattr(solved, name) for name in _Reported._fields if name != "model"}
        return _Reported(model=_stored_model(solved), **shared)
    if not isinstance(solved, Outcome):
        raise InputError(f"a report takes case.run() or load_result(path), got {solved!r:.60}")
    case, solution = solved.case, solved.solution
    times = solution.times(min(STANDARD_TIMES, 2 + _MOST_PROBABILITIES // len(case.model.states)))
    return _Reported(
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


def _measure_table(solved: _Reported) -> Markup:
    flats = [Flat.of(result) for result in solved.results]
    along = arguments_in_use(flats)
    header = ["measure", *(heading(name, solved.time_unit) for name in along), "value", "error", "expected"]
    rows = [row for pair in zip(solved.results, flats, strict=True) for row in _rows(*pair, along)]
    return _table(header, rows, most=_MOST_MEASURE_ROWS)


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


def _table(header: Sequence[str], rows: Sequence[Sequence[str]], most: int = MOST_ROWS) -> Markup:
    """Without the columns that are empty in every row. `html_table` escapes the cells."""
    used = [k for k, column in enumerate(zip(*rows, strict=True)) if any(column)]
    names = [header[k] for k in used] if header else []
    return Markup(html_table(names, ([row[k] for k in used] for row in rows), most=most))


def _model(model: Model, time_unit: str) -> _ModelSection:
    description = Description(model)
    diagram = picture(partial(plot_diagram, model, resize=True), "State diagram")
    header = [f"{name} [{time_unit}]" if time_unit and "sojourn" in name else name for name in STATE_HEADER]
    rewards = []
    for name, reward in model.rewards.items():
        rates = [(f"in {state}", f"{rate:g} per unit time") for state, rate in reward.states.items()]
        lumps = [(f"{source} → {target}", f"{x:g}") for (source, target), x in reward.transitions.items()]
        rewards.append(_table([f"reward {name}", "earns"], rates + lumps))
    return _ModelSection(
        summary=_table([], description.summary()),
        warnings=list(description.warnings()),
        diagram=diagram,
        has_arrows=not diagram.has_axes,
        states=_table(header, list(description.state_rows(MOST_ROWS))),
        transitions=Markup(model._repr_html_() if model.transitions else ""),
        rewards=rewards,
    )


def _curves(solved: _Reported) -> _CurveSection:
    style: dict[str, Any] = {"time_unit": solved.time_unit, "discrete": solved.discrete}
    states = solved.history.states
    times, probability = with_jumps(solved.history, solved.times, solved.probability)
    jump = len(times) > len(solved.times)
    asked = [result for result in solved.results if np.size(result.estimate.value) > _ROWS_OF_A_CURVE]
    curves = list(asked)
    if solved.down and (jump or all(result.measure.name != "unavailability" for result in asked)):
        unavailability = probability[:, np.isin(states, solved.down)].sum(axis=1)
        curves.insert(0, Result(Measure("unavailability", t=times), Estimate(unavailability, 0.0, True)))
    draw = partial(plot_probabilities, times, probability, states, **style)
    pictures = [picture(draw, "The probability of each state over time")]
    pictures += [
        picture(partial(plot_measure, one, **style), one.measure.name) for one in curves[:_MOST_CURVES]
    ]
    return _CurveSection(pictures, bool(asked), len(curves), jump)


def _ages(solved: _Reported) -> list[Picture]:
    """Two pictures for each of the likeliest states, up and down."""
    history, unit, down = solved.history, solved.time_unit, set(solved.down)
    shares = solved.probability.mean(axis=0)
    ranked = [state for state in np.argsort(-shares, kind="stable") if shares[state] > 0]
    likeliest_down = [state for state in ranked if history.states[state] in down][:2]
    chosen = sorted(list(dict.fromkeys(likeliest_down + ranked))[:_MOST_DENSITIES])
    times = history.horizon * _SHARES_OF_HORIZON
    times = np.unique(np.ceil(times)) if solved.discrete else times
    pictures = []
    for state in (history.states[k] for k in chosen):
        pictures += [
            picture(partial(plot_density, history, state, times, time_unit=unit), f"Ages in {state}"),
            picture(partial(plot_age_map, history, state, time_unit=unit), f"Age map of {state}"),
        ]
    return pictures


def _settings_table(solved: _Reported) -> Markup:
    settings = solved.settings
    grid = f"{settings.steps} steps" if settings.steps else f"chosen for the tolerance {settings.tolerance:g}"
    degree = "" if settings.degree is None else f", degree {settings.degree}"
    facts = [
        ("Program", f"fvsmp {solved.version}"),
        ("Scheme", settings.scheme + degree),
        ("Grid", grid),
        ("Horizon", f"{solved.history.horizon:g} {solved.time_unit}"),
        *((f"Parameter {name}", str(value)) for name, value in solved.parameters.items()),
    ]
    return _table([], facts)


def _command(solved: _Reported) -> list[str]:
    """The words that repeat the run."""
    is_toml = _is_toml(solved.text)
    settable = {name: x for name, x in solved.parameters.items() if is_toml or type(x) in (int, float)}
    changes = [word for name, value in settable.items() for word in ("--set", f"{name}={value}")]
    return ["fvsmp", "run", solved.name + (".toml" if is_toml else ".py"), *changes]


def _is_toml(text: str) -> bool:
    try:
        return "model" in tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError):
        return False
