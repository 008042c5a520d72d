"""The block diagram or the fault tree of a system. Both are laid out in points, and scale as a whole."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, FancyBboxPatch

from fvsmp.model.plant.structure import NOT, VOTE, Term
from fvsmp.model.plant.system import System
from fvsmp.plots.lettering import ScaledText, half_size
from fvsmp.plots.style import DOWN, FAINT, INK, UP, axes, shortened

_MOST_LEAVES = {True: 40, False: 18}
"""In a block diagram and in a tree. Beyond them, the deepest gates are shown as closed boxes."""
_MOST_INPUTS, _MOST_DEPTH, _ROW = 12, 7, 620.0
"""The inputs that one gate shows, the levels of gates, and the width at which a series starts a new row."""
_NAME, _REMARK = 9.0, 7.5
"""Font sizes."""
_GAP, _RISE, _VOTER = 14.0, 66.0, 15.0
"""Between two boxes, between the levels of a tree, and the radius of a vote."""


@dataclass
class _Shape:
    """A box, or a gate that needs so many of its `inputs` to hold, in the sense of the user's formula."""

    name: str = ""
    remark: str = ""
    inputs: list["_Shape"] = field(default_factory=list)
    needed: int = 0
    width: int = 0
    is_closed: bool = False

    @property
    def leaves(self) -> int:
        return sum(own.leaves for own in self.inputs) or 1

    @property
    def rule(self) -> str:
        if self.needed in (1, self.width):
            return "OR" if self.needed < self.width else "AND"
        return f"{self.needed} of {self.width}"

    @property
    def lines(self) -> list[str]:
        lines = textwrap.wrap(
            shortened(self.name, 30).replace("_", "_\t"), 16, expand_tabs=False, replace_whitespace=False
        )
        return [line.replace("\t", "") for line in lines] or [" "]

    @property
    def size(self) -> np.ndarray:
        name = half_size("\n".join(self.lines), _NAME)
        remark = half_size(self.remark, _REMARK) if self.remark else np.zeros(2)
        return np.array([max(name[0], remark[0], 14) + 6, name[1] + remark[1] + 4]) * 2


def _shapes(system: System, position: int, depth: int, negated: bool = False) -> Iterator[_Shape]:
    """Those for one input of a gate. A negation moves down to the names."""
    structure = system.structure
    term = structure.terms[position]
    while term.kind == NOT or (
        term.kind == VOTE and _passes_on(system, term) and not (term.name and not depth)
    ):
        negated, term = negated != (term.kind == NOT), structure.terms[term.inputs[0]]
    if term.units:
        yield from _units(system, term, negated)
        return
    width = structure.width(term)
    needed = width - int(term.number) + 1 if system.is_block_diagram != negated else int(term.number)
    name = "not " * negated + term.name if term.name else ""
    if not 0 < needed <= width:
        yield _Shape(name or str(needed <= 0).lower(), str(needed <= 0).lower() * bool(name))
    elif not depth:
        units = {unit for leaf in structure.leaves(term.inputs) for unit in leaf.units}
        remark = f"{len(units)} unit{'s' * (len(units) != 1)}" if name else f"{needed} of {width}"
        yield _Shape(name or f"{system.unit_name(min(units))} …" if units else name, remark, is_closed=True)
    else:
        inputs = [
            shape
            for own in term.inputs[: 2 * _MOST_LEAVES[True]]
            for shape in _shapes(system, own, depth - 1, negated)
        ]
        most = _MOST_LEAVES[True] if system.is_block_diagram and needed == width else _MOST_INPUTS
        if len(inputs) > most:
            shown = inputs[: most - 1]
            inputs = [*shown, _Shape("…", f"{width - len(shown)} more", is_closed=True)]
        yield _Shape(name, inputs=inputs, needed=needed, width=width)


def _passes_on(system: System, vote: Term) -> bool:
    return system.structure.width(vote) == vote.number == 1


def _units(system: System, leaf: Term, negated: bool) -> Iterator[_Shape]:
    component = system.components[system.owner(leaf.units.start)]
    for unit in leaf.units[: 2 * _MOST_LEAVES[True]]:
        is_spare = (
            component.active is not None and unit - system.units[system.owner(unit)].start >= component.active
        )
        yield _Shape("not " * negated + system.unit_name(unit), "spare" * is_spare)


def _outline(system: System) -> _Shape:
    """As deep as the room allows."""
    (shape,) = _shapes(system, system.structure.top, 1)
    for depth in range(2, _MOST_DEPTH + 1):
        (deeper,) = _shapes(system, system.structure.top, depth)
        if deeper.leaves > _MOST_LEAVES[system.is_block_diagram]:
            break
        shape = deeper
    return shape


class _Sketch:
    """Lines, boxes and labels, which are drawn once the size of the whole is known."""

    def __init__(self) -> None:
        self.lines: list[list[tuple[float, float]]] = []
        self.boxes: list[tuple[np.ndarray, _Shape]] = []
        self.badges: list[tuple[np.ndarray, str]] = []
        self.captions: list[tuple[np.ndarray, str]] = []

    def draw(self, ax: Axes | None, resize: bool, colour: str) -> Axes:
        corners = [centre + np.outer((-1, 1), shape.size / 2) for centre, shape in self.boxes]
        corners += [
            centre + np.outer((-1, 1), half_size(text, _REMARK) + 8)
            for centre, text in self.badges + self.captions
        ]
        points = np.concatenate([*corners, *map(np.array, self.lines)])
        low, high = points.min(axis=0) - 8, points.max(axis=0) + 8
        ax = axes(ax, tuple((high - low) / 72 * 1.15), resize)
        ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
        ax.set_axis_off()
        for line in self.lines:
            ax.plot(*zip(*line, strict=True), color=INK, linewidth=1, zorder=1)
        for centre, shape in self.boxes:
            _draw_box(ax, centre, shape, "white" if shape.inputs or shape.is_closed else colour)
        for centre, text in self.badges:
            radius = max(_VOTER, half_size(text, _REMARK)[0] + 1)
            ax.add_patch(Circle(tuple(centre), radius, facecolor="white", edgecolor=INK, zorder=2))
            ax.add_artist(ScaledText(centre, text, _REMARK, color=INK, zorder=3))
        for centre, text in self.captions:
            ax.add_artist(ScaledText(centre, text, _REMARK, color=FAINT, zorder=3))
        return ax


def _draw_box(ax: Axes, centre: np.ndarray, shape: _Shape, colour: str) -> None:
    corner, style = tuple(centre - shape.size / 2), "--" if shape.is_closed else "-"
    ax.add_patch(
        FancyBboxPatch(
            corner,
            shape.size[0],
            shape.size[1],
            boxstyle="round,pad=0,rounding_size=3",
            facecolor=colour,
            edgecolor=INK,
            linestyle=style,
            zorder=2,
        )
    )
    name = "\n".join(shape.lines)
    lift = half_size(shape.remark, _REMARK)[1] if shape.remark else 0.0
    ax.add_artist(ScaledText(centre + np.array([0, lift]), name, _NAME, color=INK, zorder=3))
    if shape.remark:
        ax.add_artist(
            ScaledText(centre - (0, half_size(name, _NAME)[1]), shape.remark, _REMARK, color=FAINT, zorder=3)
        )


def _block_size(shape: _Shape) -> np.ndarray:
    if not shape.inputs:
        return shape.size
    sizes = np.array([_block_size(own) for own in shape.inputs])
    gaps, caption = _GAP * (len(sizes) - 1), (0, 2 * _GAP * bool(shape.name))
    if shape.needed == shape.width:
        return np.array([sizes[:, 0].sum() + gaps, sizes[:, 1].max()]) + caption
    voter = (2 * _VOTER + _GAP) * (shape.needed > 1)
    return np.array([sizes[:, 0].max() + 2 * _GAP + voter, sizes[:, 1].sum() + gaps / 2]) + caption


def _blocks(sketch: _Sketch, shape: _Shape, left: float, y: float) -> None:
    """A path through it, from its left end at the height y, means that it works."""
    width, height = _block_size(shape)
    if not shape.inputs:
        sketch.boxes.append((np.array([left + width / 2, y]), shape))
        return
    if shape.name:
        sketch.captions.append(
            (np.array([left + width / 2, y + height / 2 - _GAP / 2]), shortened(shape.name, 24))
        )
    sizes = [_block_size(own) for own in shape.inputs]
    if shape.needed == shape.width:
        for own, size in zip(shape.inputs, sizes, strict=True):
            _blocks(sketch, own, left, y)
            left += size[0] + _GAP
            if own is not shape.inputs[-1]:
                sketch.lines.append([(left - _GAP, y), (left, y)])
        return
    inner = max(size[0] for size in sizes) + 2 * _GAP
    top = y + height / 2 - _GAP * bool(shape.name)
    for own, size in zip(shape.inputs, sizes, strict=True):
        level, start = top - size[1] / 2, left + (inner - size[0]) / 2
        sketch.lines.append([(left, y), (left, level), (start, level)])
        sketch.lines.append(
            [(start + size[0], level), (left + inner, level), (left + inner, y), (left + width, y)]
        )
        _blocks(sketch, own, start, level)
        top -= size[1] + _GAP / 2
    if shape.needed > 1:
        sketch.badges.append((np.array([left + width - _VOTER, y]), f"{shape.needed}/{shape.width}"))


def _block_diagram(sketch: _Sketch, shape: _Shape) -> None:
    """A long series goes on in further rows."""
    rows: list[list[_Shape]] = [[]]
    for own in shape.inputs if shape.inputs and shape.needed == shape.width else [shape]:
        if rows[-1] and sum(_block_size(other)[0] + _GAP for other in (*rows[-1], own)) > _ROW:
            rows.append([])
        rows[-1].append(own)
    top, end = 0.0, None
    for row in rows:
        series = _Shape(inputs=row, needed=len(row), width=len(row))
        width, height = _block_size(series)
        y, back = top - height / 2, top + _GAP
        sketch.lines.append([*([end, (end[0], back), (-_GAP, back)] if end else []), (-_GAP, y), (0, y)])
        _blocks(sketch, series, 0, y)
        end, top = (width + _GAP, y), top - height - 2 * _GAP
        sketch.lines.append([(width, y), end])


def _tree_width(shape: _Shape) -> float:
    below = sum(map(_tree_width, shape.inputs)) + _GAP / 2 * (len(shape.inputs) - 1)
    return max(below, shape.size[0])


def _tree(sketch: _Sketch, shape: _Shape, x: float, y: float) -> None:
    """Its box hangs from (x, y), with its gate below that."""
    if shape.name or not shape.inputs:
        sketch.boxes.append((np.array([x, y - shape.size[1] / 2]), shape))
        y -= shape.size[1] + _GAP / 2
        if shape.inputs:
            sketch.lines.append([(x, y + _GAP / 2), (x, y)])
    if not shape.inputs:
        return
    sketch.badges.append((np.array([x, y - _VOTER]), shape.rule.replace(" of ", "/")))
    widths, bar = [_tree_width(own) for own in shape.inputs], y - _RISE + 2 * _GAP
    left = x - (sum(widths) + _GAP / 2 * (len(widths) - 1)) / 2
    for own, width in zip(shape.inputs, widths, strict=True):
        middle = left + width / 2
        sketch.lines.append([(x, y), (x, bar), (middle, bar), (middle, bar - _GAP)])
        _tree(sketch, own, middle, bar - _GAP)
        left += width + _GAP / 2


def plot_structure(system: System, ax: Axes | None, resize: bool) -> Axes:
    sketch, shape = _Sketch(), _outline(system)
    if system.is_block_diagram:
        _block_diagram(sketch, shape)
    else:
        shape.name = shape.name or "system down"
        _tree(sketch, shape, 0, 0)
    return sketch.draw(ax, resize, UP if system.is_block_diagram else DOWN)
