"""The parts of a page, and their HTML. Every string is escaped by the template, whoever wrote it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import jinja2

from gridrisk.pipeline.report.charts import Bars, ColumnChart, Heatmap, Plot
from gridrisk.pipeline.report.wording import Figure
from gridrisk.pipeline.spelling import visible

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    finalize=lambda value: visible(value) if type(value) is str else value,
    trim_blocks=True,
    lstrip_blocks=True,
)


@dataclass(frozen=True)
class PageTable:
    kind: ClassVar[str] = "table"
    headings: Sequence[str]  # none for a list of facts
    rows: Sequence[Sequence[str | Figure]]

    def is_numeric(self, column: int) -> bool:
        return any(isinstance(row[column], Figure) for row in self.rows)


@dataclass(frozen=True)
class Card:
    title: str
    body: Bars | ColumnChart | Heatmap | Plot | PageTable | str | None
    note: str = ""
    wide: bool = False


@dataclass(frozen=True)
class PageSection:
    title: str
    lead: str
    cards: Sequence[Card | None]

    @property
    def shown(self) -> list[Card]:
        return [card for card in self.cards if card and card.body]


@dataclass(frozen=True)
class Tile:
    title: str
    symbol: str
    figure: Figure
    unit: str

    @property
    def error_notes(self) -> list[str]:
        error, bounds = self.figure.error.strip("()"), self.figure.bounds
        return [f"{text} {self.unit}" for text in (error, bounds and f"certainly {bounds}") if text]


@dataclass(frozen=True)
class Page:
    name: str
    subject: list[str]
    answer: str
    basis: str
    """How far the figures can be trusted."""
    verdict: str
    is_sound: bool
    warnings: list[str]
    sections: Iterable[PageSection | None]
    footer: list[str]
    tiles: Sequence[Tile] = ()

    def html(self) -> str:
        sections = [section for section in self.sections if section and section.shown]
        return _TEMPLATES.get_template("page.html").render(page=self, sections=sections)
