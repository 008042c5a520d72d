"""The frame of a report: one HTML file that loads nothing and runs nothing."""

import base64
import io
import warnings
from collections.abc import Callable
from html import escape

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #22303c; background: #fff;
       max-width: 1040px; margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
h1 { font-size: 1.7em; margin-bottom: 0.1em }
h2 { font-size: 1.25em; margin-top: 1.8em; border-bottom: 1px solid #ccd3d9; break-after: avoid }
p { color: #4d5964; margin: 0.5em 0 }
p.warning { color: #22303c; background: #fdf0d5; border-left: 4px solid #d98e04; padding: 0.3em 0.8em }
table { border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums;
        display: block; overflow-x: auto; overflow-wrap: break-word }
th, td { text-align: left; vertical-align: top; padding: 0.15em 1.4em 0.15em 0; max-width: 34em }
caption { display: none }
th { border-bottom: 1px solid #66727d }
td { border-bottom: 1px solid #edf0f2 }
pre { background: #f4f6f8; padding: 0.8em; white-space: pre-wrap; font-size: 13px }
@media screen { .long, pre { max-height: 44em; overflow-y: auto; margin: 1em 0 } }
.long table { margin: 0 }
img { max-width: 100%; break-inside: avoid }
.plots { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(420px, 100%), 1fr)); gap: 1em }
.plots img { width: 100% }
"""
# Letters stay letters, so that the browser's fonts can supply those that matplotlib's lack.
_DRAWING = {"svg.fonttype": "none", "svg.hashsalt": "fvsmp", "font.size": 9.5, "text.usetex": False}


def page(title: str, parts: list[str]) -> str:
    """A document with this title, and these pieces of HTML in its body."""
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style>"
    )
    body = "\n".join([element("h1", title), *parts])
    return f'<!DOCTYPE html>\n<html lang="en">\n<head>{head}</head>\n<body>\n{body}\n</body>\n</html>\n'


def element(tag: str, text: str, kind: str = "") -> str:
    """An element that holds only text."""
    opening = f'{tag} class="{kind}"' if kind else tag
    return f"<{opening}>{escape(text)}</{tag}>"


def scrolling(table: str) -> str:
    """On a screen, a long table scrolls, so that it does not push the plots out of reach."""
    return f'<div class="long">{table}</div>'


def gallery(pictures: list[str]) -> str:
    return f'<div class="plots">{"".join(pictures)}</div>'


def picture(draw: Callable[[Axes], object], description: str) -> str:
    """An image of what `draw` puts on new axes."""
    with matplotlib.rc_context(_DRAWING), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure((5.2, 3.7), layout="constrained")
        ax = figure.add_subplot()
        draw(ax)
        svg = io.BytesIO()
        figure.savefig(
            svg, format="svg", metadata={"Date": None, "Creator": None, "Type": None, "Format": None}
        )
    data = base64.b64encode(svg.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/svg+xml;base64,{data}">'
