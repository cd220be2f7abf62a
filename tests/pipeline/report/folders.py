"""Real output folders of every kind, and their pages as a reader has them."""

import csv
from html.parser import HTMLParser
from itertools import pairwise
from pathlib import Path

import gridrisk
from gridrisk import Study
from tests.support import EXAMPLES

AWKWARD = [
    "01",
    "1",
    "=1+1",
    "@SUM(A1)",
    "-2+3",
    "x;=1+1",
    "TRUE",
    "_x0041_",
    "<script>document.title='ran'</script>",
    '"><img src=x>',
    "[red]a[/red] [/b]",
    "{{ 7*7 }} {0}",
    "a|b *c* [d](e) `f` &lt;",
    "Zürich 東京",
]

STUDIES = {
    "monte-carlo": ("rts79", {"stop": {"relative_error": 0.02}}),
    "nothing-seen": ("rts79", {"load": {"scale": 0.4}, "monte_carlo": {"sampling": "crude"}, "stop": {"samples": 900}}),
    "enumeration": ("rbts", {"method": "enumeration"}),
    "contingency-list": ("rts79", {"method": "contingency-list", "load": {"periods": "base", "scale": 1.1}}),
    "daily-peaks": ("rts79", {"method": "convolution", "network": "copperplate", "load": {"periods": "daily-peak"}}),
    "flow": ("rts79", {"method": "probabilistic-flow", "branches": {"rating_scale": 0.8}}),
    "sequential": ("rts79", {"method": "sequential", "network": "copperplate", "stop": {"samples": 400}}),
    "credit": (
        "rts79",
        {
            "method": "capacity-credit",
            "network": "copperplate",
            "stop": {"samples": 400},
            "capacity_credit": {"resources": ["G18/1"]},
        },
    ),
    "fuzzy": ("rbts", {"method": "fuzzy", "load": {"periods": "base"}, "stop": {"samples": 2000}}),
    "plans": "mrts/plans.toml",
    "ties": "two-area/study.toml",
    "decomposition": "seven-area/study.toml",
}


def study_of(kind):
    if isinstance(STUDIES[kind], str):
        return gridrisk.read_study(str(EXAMPLES / STUDIES[kind]))
    return Study(case=str(EXAMPLES / STUDIES[kind][0]), **STUDIES[kind][1])


def write_case(folder, **tables):
    folder.mkdir(parents=True)
    for name, rows in tables.items():
        with open(folder / f"{name}.csv", "w", newline="", encoding="utf-8") as file:
            csv.writer(file, quoting=csv.QUOTE_NONNUMERIC).writerows(rows)
    return str(folder)


def awkward_case(folder, names):
    """A chain of areas, in which every name is that of a bus, an area and a period, and begins a component's."""
    return write_case(
        folder,
        buses=[("bus", "area", "load_mw"), *((name, name, 50 + i) for i, name in enumerate(names))],
        generators=[("name", "bus", "capacity_mw", "forced_outage_rate"), *((f"{n} g", n, 62, 0.1) for n in names)],
        branches=[
            ("name", "from_bus", "to_bus", "rating_mw", "reactance_pu"),
            *((f"{a} l", a, b, 5, 0.1) for a, b in pairwise(names)),
        ],
        load=[("period", "system"), *((name, 50 * len(names) + i) for i, name in enumerate(names))],
    )


class Reading(HTMLParser):
    """`texts` holds each element's text by tag, and `cards` each card's rows by its title."""

    def __init__(self, folder):
        super().__init__()
        self.tags, self.attributes, self.texts, self.cards, self._open = set(), [], {}, {}, []
        self.source = (Path(folder) / "report.html").read_text(encoding="utf-8")
        self.feed(self.source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes
        if tag not in ("meta", "link"):
            self._open.append((tag, []))

    def handle_data(self, data):
        for _, parts in self._open:
            parts.append(data.replace("\xa0", " "))

    def handle_endtag(self, tag):
        opened, parts = self._open.pop()
        assert opened == tag
        self.texts.setdefault(tag, []).append("".join(parts).strip())
        if tag == "h3":
            self.cards[self.texts["h3"][-1]] = []
        if tag == "tr":
            self.cards[self.texts["h3"][-1]].append(list(filter(None, self.texts.pop("td", []))))

    @property
    def answer(self):
        return self.texts["h1"][0]

    @property
    def head(self):
        return " ".join(self.texts["header"][0].split())

    @property
    def tooltips(self):
        return [value for name, value in self.attributes if name == "title"]

    def rows(self, title):
        return [row for row in self.cards[title] if row]
