from itertools import combinations

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch, Polygon

import fvsmp as fv
from fvsmp.plots import plot_diagram
from fvsmp.plots.routing import Canvas


def ring(size, extra=0, name="state {}"):
    rng = np.random.default_rng(size)
    pairs = [(k, (k + 1) % size) for k in range(size)] + rng.integers(size, size=(extra, 2)).tolist()
    transitions = [fv.Transition(name.format(a), name.format(b), fv.weibull(2, mean=30)) for a, b in pairs]
    return fv.Model(transitions, name.format(0), [name.format(size - 1)])


def drawn(model, size=(6, 4)):
    figure = Figure(size)
    ax = plot_diagram(model, figure.add_subplot())
    figure.draw_without_rendering()
    return ax


@pytest.mark.parametrize(
    ("size", "extra", "inches"), [(2, 2, (3, 2)), (5, 4, (12, 9)), (9, 9, (6, 4)), (15, 20, (9, 7))]
)
def test_no_text_overlaps_and_every_arrow_has_a_head_and_a_label(size, extra, inches):
    model = ring(size, extra, "pump {} in a long repair")
    ax = drawn(model, inches)
    arrows = {(transition.source, transition.target) for transition in model.transitions}
    assert sum(isinstance(patch, Polygon) for patch in ax.patches) == len(arrows)
    assert len(ax.texts) == size + len(arrows)
    extents = [text.get_window_extent() for text in ax.texts]
    assert not any(one.overlaps(other) for one, other in combinations(extents, 2))
    boxes = [patch.get_window_extent() for patch in ax.patches if isinstance(patch, FancyBboxPatch)]
    for box, name in zip(boxes, extents[-size:], strict=True):
        assert box.contains(*name.min) and box.contains(*name.max)


def test_a_small_diagram_shows_laws_and_keeps_names_as_text():
    transitions = [
        fv.Transition("<b>$x_1/..$", {"=1+1": 0.25, "a\nb": 0.75}, rate=2),
        fv.Transition("=1+1", "<b>$x_1/..$", fv.gamma(2, mean=10_000)),
    ]
    texts = drawn(fv.Model(transitions, "=1+1", ["a\nb"])).texts
    assert {"<b>$x_1/..$", "=1+1", r"a\nb", "p 0.25, rate 2", "gamma\nmean 10000"} <= {
        t.get_text() for t in texts
    }
    assert not any(text.get_parse_math() for text in texts)


def test_a_loop_keeps_clear_of_arrows_on_all_four_sides():
    centres = 90.0 * np.array([(0, 0), (1, 0), (0, 1), (-1, 0), (0, -1)])
    canvas = Canvas(centres, np.tile((17.0, 12.0), (5, 1)))
    canvas.route([(state, 0) for state in range(5)])
    loop = canvas.curves.pop((0, 0))
    others = np.concatenate(list(canvas.curves.values()))
    assert np.linalg.norm(loop[:, None] - others, axis=2).min() > 4


@pytest.mark.parametrize("size", [28, 3000])
def test_a_large_model_becomes_a_matrix(size):
    (image,) = drawn(ring(size)).images
    marked = (image.get_array() < 1).any(axis=2)
    assert max(marked.shape) <= 150
    assert marked[0, 1] and marked[-1, 0] and not marked[0, -1]


def test_continuous_states_become_an_interval():
    model = fv.Continuum((-2, 2), lambda x, y: 0.25, lambda x: fv.exponential(1), [(0, 2)], 1)
    ax = drawn(model)
    assert ax.get_xlim() == (-2, 2)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["down", "up", "start"]
