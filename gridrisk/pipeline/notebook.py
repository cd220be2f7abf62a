"""A summary as a notebook shows it."""

from collections.abc import Sequence
from html import escape

from gridrisk.pipeline.spelling import visible

_MOST_WARNINGS = 10


def summary_text(title: str, rows: Sequence[tuple[str, str]], warnings: Sequence[object]) -> str:
    width = max((len(label) for label, _ in rows), default=0)
    lines = [title, *(f"  {label:{width}}  {text}" for label, text in rows), *_warnings(warnings)]
    return visible("\n".join(lines))


def summary_html(title: str, rows: Sequence[tuple[str, str]], warnings: Sequence[object]) -> str:
    def cell(tag: str, text: str) -> str:
        return f'<{tag} style="text-align: left">{escape(visible(text))}</{tag}>'

    table = "".join(f"<tr>{cell('th', label)}{cell('td', text)}</tr>" for label, text in rows)
    notes = "".join(cell("li", text) for text in _warnings(warnings))
    return f"<div>{cell('strong', title)}<table>{table}</table><ul>{notes}</ul></div>"


def _warnings(warnings: Sequence[object]) -> list[str]:
    more = len(warnings) - _MOST_WARNINGS
    return [f"warning: {text}" for text in warnings[:_MOST_WARNINGS]] + [f"and {more:,} more warnings"] * (more > 0)
