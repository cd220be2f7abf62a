"""Everything that is printed. Users' text is shown as text: never as Rich markup, and never as control codes."""

from collections.abc import Mapping, Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text

from gridrisk.pipeline.spelling import visible


def plain(text: object, style: str = "") -> Text:
    return Text(visible(str(text)), style)


def say(text: object = "", style: str = "", *, stderr: bool = False) -> None:
    Console(stderr=stderr).print(plain(text, style), soft_wrap=True)


def warn(text: object) -> None:
    say(f"warning: {text}", "yellow", stderr=True)


def print_table(rows: Sequence[Mapping[str, object]], headed: bool = True) -> None:
    headings = list(dict.fromkeys(heading for row in rows for heading in row))
    table = Table(box=None, pad_edge=False, show_header=headed)
    for heading in headings:
        table.add_column(plain(heading), overflow="fold")
    for row in rows:
        table.add_row(*(plain(row.get(heading, "")) for heading in headings))
    if rows:
        Console().print(table, "")
