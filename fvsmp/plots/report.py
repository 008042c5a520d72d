"""A report on a solved case: its tables and pictures, for the page that report.html lays out."""

import shlex
import tomllib
from collections.abc import Iterator, Sequence
from functools import partial
from importlib import resources
from typing import Any, NamedTuple

import jinja2
import numpy as np
from markupsafe import Markup

from fvsmp.case import Measure, Outcome, Result
from fvsmp.description import CLOCK_HEADER, JUMP_HEADER, STATE_HEADER, Description
from fvsmp.digits import error_text, rounded
from fvsmp.estimate import Estimate
from fvsmp.files.atomic import PathLike, replacing
from fvsmp.files.cases import schema
from fvsmp.files.results.reading import StoredResult
from fvsmp.files.results.tables import Flat, arguments_in_use
from fvsmp.markup import MOST_ROWS, html_table
from fvsmp.measures.arguments import heading
from fvsmp.model.model import Model
from fvsmp.model.plant.system import System
from fvsmp.model.slips import likely_slips
from fvsmp.plots.components import plot_components, plot_ranking
from fvsmp.plots.curves import plot_measure, plot_probabilities
from fvsmp.plots.diagram import plot_diagram
from fvsmp.plots.jumps import with_jumps
from fvsmp.plots.pictures import Picture, picture
from fvsmp.plots.report_ages import age_section
from fvsmp.plots.reported import Reported, reported
from fvsmp.ranking import RANK_HEADER, rank_rows, when

_MOST_CURVES = 24
_ROWS_OF_A_CURVE = 11
"""A measure with more values is drawn. Fewer are listed in full, and would make a misleading curve."""
_MOST_MEASURE_ROWS = 2000


class _ModelSection(NamedTuple):
    summary: Markup
    warnings: list[str]
    diagram: Picture
    has_arrows: bool
    states: Markup
    transitions: Markup
    clocks: Markup
    jumps: Markup
    rewards: list[Markup]


class _PlantSection(NamedTuple):
    """Without the system itself, it has only the ranking."""

    when: str
    ranking: Markup
    pictures: list[Picture]
    summary: Markup = Markup()
    warnings: Sequence[str] = ()
    diagram: Picture | None = None
    is_block_diagram: bool = False
    components: Markup = Markup()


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
    shown = reported(solved)
    states, down = shown.states, set(shown.down)
    templates = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    templates.filters.update(grouped="{:,}".format, shell=shlex.join)
    template = resources.files("fvsmp.plots").joinpath("report.html").read_text(encoding="utf-8")
    text = templates.from_string(template).render(
        solved=shown,
        warnings=schema.warnings_in(tomllib.loads(shown.text)) if _is_toml(shown.text) else [],
        measure_table=_measure_table(shown),
        model=_model(shown.model, shown.time_unit) if isinstance(shown.model, Model) else None,
        plant=_plant(shown) if shown.ranking else None,
        state_table=_table(["state", "works"], [[name, "down" if name in down else "up"] for name in states]),
        curves=_curves(shown),
        ages=age_section(shown),
        settings_table=_settings_table(shown),
        command=_command(shown),
        state_count=len(states),
        most_rows=MOST_ROWS,
        most_curves=_MOST_CURVES,
        rows_of_a_curve=_ROWS_OF_A_CURVE,
    )
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace")


def _measure_table(solved: Reported) -> Markup:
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
    jumps = list(description.jump_rows(len(description.changes)))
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
        clocks=_table(CLOCK_HEADER, list(description.clock_rows(len(model.clocks))))
        if model.clocks
        else Markup(),
        jumps=_table(JUMP_HEADER, jumps) if jumps else Markup(),
        rewards=rewards,
    )


def _plant(solved: Reported) -> _PlantSection:
    from fvsmp.plant_description import COMPONENT_HEADER, PlantDescription

    system, ranking = solved.model, solved.ranking
    assert ranking is not None
    pictures = (
        [picture(partial(plot_ranking, ranking), "The units by their share of the downtime")]
        if ranking.units
        else []
    )
    section = _PlantSection(
        when(ranking, solved.time_unit), _table(RANK_HEADER, rank_rows(ranking)), pictures
    )
    if not isinstance(system, System):
        return section
    description = PlantDescription(system)
    return section._replace(
        summary=_table([], description.summary()),
        warnings=likely_slips(system),
        diagram=picture(
            partial(plot_diagram, system, resize=True),
            "Block diagram" if system.is_block_diagram else "Fault tree",
        ),
        is_block_diagram=system.is_block_diagram,
        components=_table(COMPONENT_HEADER, list(description.component_rows(len(system.components)))),
    )


def _curves(solved: Reported) -> _CurveSection:
    style: dict[str, Any] = {"time_unit": solved.time_unit, "discrete": solved.discrete}
    states = solved.states
    times, probability = with_jumps(solved.history, solved.times, solved.probability)
    jump = len(times) > len(solved.times)
    asked = [result for result in solved.results if np.size(result.estimate.value) > _ROWS_OF_A_CURVE]
    curves = list(asked)
    if solved.down and (jump or all(result.measure.name != "unavailability" for result in asked)):
        unavailability = probability[:, np.isin(states, solved.down)].sum(axis=1)
        curves.insert(0, Result(Measure("unavailability", t=times), Estimate(unavailability, 0.0, True)))
    draw = partial(plot_probabilities, times, probability, states, **style)
    if solved.components:
        likeliest = dict(sorted(solved.components.items(), key=lambda pair: -pair[1].mean()))
        draw = partial(plot_components, times, likeliest, time_unit=solved.time_unit)
    pictures = [
        picture(draw, f"The probability of each {'component' if solved.components else 'state'} over time")
    ]
    pictures += [
        picture(partial(plot_measure, one, **style), one.measure.name) for one in curves[:_MOST_CURVES]
    ]
    return _CurveSection(pictures, bool(asked), len(curves), jump)


def _settings_table(solved: Reported) -> Markup:
    settings = solved.settings
    grid = f"{settings.steps} steps" if settings.steps else f"chosen for the tolerance {settings.tolerance:g}"
    grid = f"the order {settings.order}, fixed" if settings.order else grid
    degree = "" if settings.degree is None else f", degree {settings.degree}"
    facts = [
        ("Program", f"fvsmp {solved.version}"),
        ("Scheme", settings.scheme + degree),
        ("Grid", grid),
        ("Horizon", f"{solved.horizon:g} {solved.time_unit}"),
        *((f"Parameter {name}", str(value)) for name, value in solved.parameters.items()),
    ]
    return _table([], facts)


def _command(solved: Reported) -> list[str]:
    """The words that repeat the run."""
    is_toml = _is_toml(solved.text)
    settable = {name: x for name, x in solved.parameters.items() if is_toml or type(x) in (int, float)}
    changes = [word for name, value in settable.items() for word in ("--set", f"{name}={value}")]
    return ["fvsmp", "run", solved.name + (".toml" if is_toml else ".py"), *changes]


def _is_toml(text: str) -> bool:
    try:
        return not tomllib.loads(text).keys().isdisjoint(("model", "system"))
    except (tomllib.TOMLDecodeError, RecursionError):
        return False
