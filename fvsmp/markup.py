"""HTML for notebooks and reports. Whatever is passed in stays text."""

from collections.abc import Iterable
from html import escape
from itertools import islice

MOST_ROWS = 200


def html_table(
    header: Iterable[object], rows: Iterable[Iterable[object]], caption: str = "", most: int = MOST_ROWS
) -> str:
    """A table of the first `most` rows, with a last line that counts the others.

    >>> "&lt;b&gt;" in html_table(["state"], [["<b>"]])
    True
    """
    names, remaining = list(header), iter(rows)
    body = [_row("td", row) for row in islice(remaining, most)]
    if left_out := sum(1 for _ in remaining):
        body.append(f'<tr><td colspan="{max(len(names), 1)}">and {left_out:,} more</td></tr>')
    title = f"<caption>{escape(caption)}</caption>" if caption else ""
    head = f"<thead>{_row('th', names)}</thead>" if names else ""
    # These classes keep a notebook's MathJax from reading $...$ in a name as a formula.
    return f'<table class="tex2jax_ignore mathjax_ignore">{title}{head}<tbody>{"".join(body)}</tbody></table>'


def _row(tag: str, cells: Iterable[object]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"
