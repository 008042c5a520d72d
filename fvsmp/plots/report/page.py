"""`write_report`: the parts of a page, put into its template."""

import math
import shlex
import tomllib
from functools import partial
from typing import Any

import jinja2

from fvsmp.case import Outcome
from fvsmp.files.atomic import PathLike, replacing
from fvsmp.files.cases import schema
from fvsmp.files.results.reading import StoredResult
from fvsmp.files.results.stored_sweeps import StoredSweep, read_sweep
from fvsmp.markup import MOST_ROWS
from fvsmp.plots.over_time import drawings
from fvsmp.plots.report.ages import age_section
from fvsmp.plots.report.opening import Opening
from fvsmp.plots.report.pictures import picture
from fvsmp.plots.report.reported import Reported, reported
from fvsmp.plots.report.subject import modelled
from fvsmp.plots.report.tables import PageTable, measure_table
from fvsmp.plots.report.words import TimeWords
from fvsmp.plots.sweeps import plot_sweep
from fvsmp.progress import step
from fvsmp.studies.best_row import best_row
from fvsmp.studies.summary import summary_of
from fvsmp.studies.sweep_rows import sweep_rows
from fvsmp.studies.sweeps import Sweep

_MOST_CURVES = 24


def write_report(solved: Outcome[Any] | StoredResult | Sweep, path: PathLike) -> None:
    """Write one self-contained HTML page on `case.run()`, on `load_result(...)` or on a sweep.

    The model of a result file is read again from the TOML text in it. Python text is shown, never run.

    >>> import fvsmp as fv
    >>> from fvsmp.plots import write_report
    >>> unit = fv.markov_chain([[-1, 1], [9, -9]], initial=0, down=[1])
    >>> write_report(fv.Case(unit, [fv.Measure("mttf")]).run(), "unit.html")
    """
    if isinstance(solved, Sweep):
        return write_sweep_report(read_sweep(solved.hdf5), path)
    shown = reported(solved)
    document = _document(shown.text)
    warnings = schema.warnings_in(document)
    summary = summary_of(
        shown.model, shown.results, shown.ranking, shown.settings.tolerance, *_spans(shown), bool(warnings)
    )
    planned = drawings(shown)
    _write(
        "case.html",
        path,
        title=shown.title or shown.name,
        warnings=warnings,
        solved=shown,
        unranked=summary.ranking.note if summary.ranking else "",
        opening=Opening(summary, shown.time_unit, shown.units),
        has_uncertainty="uncertainty" in document,
        curves=[picture(draw, description) for description, draw in planned[:_MOST_CURVES]],
        curves_left_out=len(planned[_MOST_CURVES:]),
        subject=shown.model and modelled(shown.model, shown.time_unit, shown.units),
        parameters=[
            (name, _amount(value, shown.units.get(name, ""))) for name, value in shown.parameters.items()
        ],
        measures=[measure_table(result) for result in shown.results],
        ages=age_section(shown),
        settings=_settings(shown),
        command=_command(shown, is_toml=bool(document)),
        text=shown.text,
    )


def write_sweep_report(sweep: StoredSweep, path: PathLike) -> None:
    best = best_row(sweep)
    header, rows, remarks = sweep_rows(sweep, best, MOST_ROWS - 1)
    keys = sorted(sweep.measures, key=lambda key: best is None or key != best.key)[:_MOST_CURVES]
    document = _document(sweep.text)
    _write(
        "sweep.html",
        path,
        title=schema.words(document, "title") or sweep.name,
        warnings=[*schema.warnings_in(document), *sweep.shortfalls()],
        sweep=sweep,
        remarks=remarks,
        curves=[picture(partial(plot_sweep, sweep, key, best), key) for key in keys],
        values=PageTable.of(header, rows),
        text=sweep.text,
    )


def _spans(solved: Reported) -> tuple[float, float]:
    """The case's mission, and its first year. A horizon that the solver chose may be centuries."""
    year = TimeWords(solved.time_unit).year or solved.horizon
    year = math.ceil(year) if solved.discrete else year
    return solved.horizon if solved.has_own_horizon else year, year


def _write(template: str, path: PathLike, **parts: Any) -> None:
    """Every value is escaped."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "templates"),
        autoescape=True,
        trim_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    templates.filters.update(grouped="{:,}".format, shell=shlex.join)
    with step(f"writing {path}"), replacing(path) as temporary:
        text = templates.get_template(template).render(parts)
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace")


def _settings(solved: Reported) -> list[tuple[str, str]]:
    settings = solved.settings
    grid = f"{settings.steps} steps" if settings.steps else f"chosen for the tolerance {settings.tolerance:g}"
    grid = f"the order {settings.order}, fixed" if settings.order else grid
    degree = "" if settings.degree is None else f", degree {settings.degree}"
    return [
        ("Scheme", settings.scheme + degree),
        ("Grid", grid),
        ("Horizon", f"{solved.horizon:g} {solved.time_unit}"),
        ("Program", f"fvsmp {solved.version}"),
    ]


def _command(solved: Reported, is_toml: bool) -> list[str]:
    """The words that repeat the run."""
    settable = {name: x for name, x in solved.parameters.items() if is_toml or type(x) in (int, float)}
    changes = [word for name, value in settable.items() for word in ("--set", f"{name}={value}")]
    return ["fvsmp", "run", solved.name + (".toml" if is_toml else ".py"), *changes]


def _document(text: str) -> schema.Document:
    """Empty, unless the text is a TOML case."""
    try:
        document = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError):
        return {}
    return {} if document.keys().isdisjoint(("model", "system")) else document


def _amount(value: object, unit: str) -> str:
    number = f"{value:.10g}" if isinstance(value, float) else str(value)
    return f"{number} {unit}".rstrip()
