"""The state diagram. It is laid out in points and scales as a whole, so it fits any axes."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyBboxPatch, Polygon, Rectangle

from fvsmp.laws.hazard import HazardFunction
from fvsmp.model.continuum import Continuum
from fvsmp.model.model import Model
from fvsmp.model.plant.system import System
from fvsmp.model.transition import GivenPrevious, Transition
from fvsmp.piecewise import Array
from fvsmp.plots.layout import grid_positions
from fvsmp.plots.lettering import ScaledText, half_size
from fvsmp.plots.overview import plot_continuum, plot_matrix
from fvsmp.plots.routing import Canvas
from fvsmp.plots.structure import plot_structure
from fvsmp.plots.style import DOWN, FAINT, INK, UP, axes, shortened

Link = tuple[int, int]
_MOST_STATES, _MOST_ARROWS = 24, 64
_NAME, _LABEL = 10.0, 8.0
"""Font sizes."""


def plot_diagram(model: Model | System, ax: Axes | None = None, *, resize: bool = False) -> Axes:
    """The states and their transitions. Down states are orange with square corners, and starts are bold.

    An arrow shows its law if there is room, and otherwise the number of its transition; it is dashed
    if it keeps the age. A named clock stands in brackets, with its speed. A model too large for arrows
    is shown as a matrix. A new figure gets the size that the diagram needs, and with `resize` so does
    the figure of `ax`. A system is shown as its block diagram or its fault tree.

    >>> import fvsmp as fv
    >>> from fvsmp.plots import plot_diagram
    >>> unit = fv.markov_chain([[-1, 1], [9, -9]], initial=0, down=[1])
    >>> plot_diagram(unit).figure.savefig("unit.svg")
    """
    if isinstance(model, System):
        return plot_structure(model, ax, resize)
    if isinstance(model, Continuum):
        return plot_continuum(model, axes(ax, (6.4, 1.5), resize))
    arrows: dict[Link, list[tuple[int, Transition]]] = {}
    for number, transition in enumerate(model.transitions, 1):
        for target in transition.targets:
            arrows.setdefault((model.index(transition.source), model.index(target)), []).append(
                (number, transition)
            )
    if len(model.states) > _MOST_STATES or len(arrows) > _MOST_ARROWS:
        return plot_matrix(model, list(arrows), axes(ax, (6.4, 6.0), resize))
    starts = {int(model.graph().label[part.state]) for part in model.graph().start or ()}
    names = ["\n".join(textwrap.wrap(shortened(state, 36), 14)) or " " for state in model.states]
    halves = np.array([np.maximum(half_size(name, _NAME) + 6, (17, 12)) for name in names])
    grid = grid_positions(len(names), list(arrows), min(starts, default=0))
    canvas, labels, places = _arranged(model, grid, halves, arrows)

    corners = [canvas.centres + halves, canvas.centres - halves, *canvas.curves.values()]
    corners += [places[link] + np.outer((-1, 1), half_size(labels[link], _LABEL)) for link in places]
    low, high = np.concatenate(corners).min(axis=0) - 8, np.concatenate(corners).max(axis=0) + 8
    ax = axes(ax, tuple((high - low) / 72 * (1.3 if len(names) <= 5 else 1.1)), resize)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    for link, curve in canvas.curves.items():
        _draw_arrow(ax, curve, any(transition.keep_age for _, transition in arrows[link]))
    for link, centre in places.items():
        half = half_size(labels[link], _LABEL)
        ax.add_patch(Rectangle(tuple(centre - half), *2 * half, facecolor="white", linewidth=0, zorder=3))
        ax.add_artist(ScaledText(centre, labels[link], _LABEL, color=INK, zorder=4))
    for state, (centre, half, name) in enumerate(zip(canvas.centres, halves, names, strict=True)):
        _draw_state(ax, centre, half, model.states[state] in model.down, state in starts)
        ax.add_artist(ScaledText(centre, name, _NAME, color=INK, zorder=6))
    return ax


def _arranged(
    model: Model, grid: Array, halves: Array, arrows: dict[Link, list[tuple[int, Transition]]]
) -> tuple[Canvas, dict[Link, str], dict[Link, Array]]:
    """The most telling labels that find room, with the tightest spacing at which they do."""
    laws = {
        link: "\n".join(_full_text(transition, model.states[link[1]]) for _, transition in own)
        for link, own in arrows.items()
    }
    numbers = {link: shortened(",".join(str(number) for number, _ in own), 9) for link, own in arrows.items()}
    attempts = [(laws, gap, True) for gap in (80, 105, 135)] if len(arrows) <= 24 else []
    if model.clocks:
        clocks = {
            link: "\n".join(f"{number} {_clock_text(transition)}".strip() for number, transition in own)
            for link, own in arrows.items()
        }
        attempts += [(clocks, 80, True), (clocks, 105, True)]
    attempts += [(numbers, 62, True), (numbers, 80, True), (numbers, 80, False), ({}, 80, False)]
    for labels, gap, strict in attempts:
        spacing = 2 * halves.max(axis=0) + (gap, min(0.8 * gap, 84))
        if labels is laws and spacing[0] * grid[:, 0].max() > 640:
            continue
        canvas = Canvas(grid * spacing * (1, -1), halves)
        canvas.route(list(arrows))
        places = canvas.place({link: half_size(text, _LABEL) for link, text in labels.items()}, strict=strict)
        if places is not None:
            break
    return canvas, labels, places or {}


def _full_text(transition: Transition, target: str) -> str:
    """A paused transition never fires, so its law would mislead."""
    law = _law_text(transition, target) if transition.speed else ""
    return "\n".join(filter(None, (law, _clock_text(transition))))


def _clock_text(transition: Transition) -> str:
    if transition.clock is None:
        return ""
    speed = f" ×{_brief(transition.speed)}" if transition.speed else ", paused"
    return f"[{shortened(transition.clock, 14)}{speed * (transition.speed != 1)}]"


def _law_text(transition: Transition, target: str) -> str:
    """A few letters on the law: its rate, or its name and mean. A branch probability stands in front."""
    law = transition.law
    name = repr(law).partition("(")[0].removeprefix("scipy.stats.")
    if isinstance(law, HazardFunction):
        text = "rate by age"
    elif isinstance(law, GivenPrevious):
        text = "by previous age"
    elif law.constant_rate:
        text = f"rate {_brief(law.constant_rate)}"
    elif name == "fixed":
        text = f"after {_brief(law.mean)}"
    else:
        text = f"{shortened(name, 18)}\nmean {_brief(law.mean)}"
    share = transition.shares[transition.targets.index(target)]
    if callable(share):
        return f"p by age, {text}"
    chance = share * (1 if transition.probability is None else transition.probability)
    return text if chance == 1 else f"p {chance:.3g}, {text}"


def _brief(number: float) -> str:
    """Four digits, and 10000 rather than 1e+04."""
    return f"{float(f'{number:.4g}'):g}"


def _draw_arrow(ax: Axes, curve: Array, dashed: bool) -> None:
    behind = np.linalg.norm(curve - curve[-1], axis=1) > 6
    tip, shaft = curve[-1], curve[: np.flatnonzero(behind)[-1] + 1]
    heading = (tip - shaft[-1]) / np.linalg.norm(tip - shaft[-1])
    base, side = tip - 7 * heading, 2.6 * heading[::-1] * (-1, 1)
    ax.plot(
        *np.vstack((shaft, base + heading)).T, color=FAINT, linewidth=0.9, linestyle="--" if dashed else "-"
    )
    ax.add_patch(Polygon([tip, base + side, base - side], facecolor=INK, linewidth=0, zorder=4))


def _draw_state(ax: Axes, centre: Array, half: Array, down: bool, start: bool) -> None:
    box = FancyBboxPatch(
        tuple(centre - half),
        2 * half[0],
        2 * half[1],
        boxstyle=f"round,pad=0,rounding_size={0.5 if down else 7}",
        facecolor=DOWN if down else UP,
        edgecolor=INK,
        linewidth=2.2 if start else 0.8,
        zorder=5,
    )
    ax.add_patch(box)
