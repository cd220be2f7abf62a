"""A table of outage classes to fill in, with a row for each class and voltage that a case has no outage data for."""

import csv
import os
from collections import defaultdict

import numpy as np

from gridrisk.pipeline.case.model import Case
from gridrisk.pipeline.files import refusal
from gridrisk.pipeline.readers.cells.table import number_text
from gridrisk.pipeline.readers.convert.folder import UNSAFE_TEXT
from gridrisk.pipeline.readers.tables.classes import voltages_kv
from gridrisk.pipeline.readers.tables.schema import PER_100_KM, RATE
from gridrisk.pipeline.spelling import counted, megawatts

_HEADER = [
    "component",
    "class",
    "min_kv",
    "max_kv",
    "min_mw",
    "max_mw",
    RATE,
    "failures_per_year",
    PER_100_KM,
    "mttr_h",
    "notes",
]
_UNIT_SIZES_MW = (0, 100, 200, 400, 800, np.inf)


def write_class_template(case: Case, path: str) -> int:
    """Write it as a new CSV file, and return its number of rows. A study refuses it until it is filled in."""
    rows = [*_generator_rows(case), *_branch_rows(case)]
    if not rows:
        raise refusal("every generator and branch has outage data, so there is nothing to fill in", path)
    try:
        with open(os.path.expanduser(path), "x", encoding="utf-8-sig", newline="") as file:
            writer = csv.DictWriter(file, _HEADER, lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)
    except FileExistsError:
        raise refusal("this exists already, and nothing is overwritten; choose another name", path) from None
    except OSError as error:
        raise refusal(f"cannot write here: {error.strerror or error}", path) from None
    return len(rows)


def _class_name(category: str) -> str:
    """The row `*` covers those without a class, and those whose class a spreadsheet would take for a formula."""
    return "*" if not category or UNSAFE_TEXT.search(category) else category.casefold()


def _generator_rows(case: Case) -> list[dict[str, str]]:
    """Units without a class are told apart by their size."""
    units = case.generators
    groups: dict[tuple[str, int], list[float]] = defaultdict(list)
    for g in np.flatnonzero((case.states.outage_probability[: len(units.name)] == 0) & (units.capacity_mw > 0)):
        name = _class_name(units.category[g])
        band = int(np.searchsorted(_UNIT_SIZES_MW, units.capacity_mw[g], "right")) if name == "*" else 0
        groups[name, band].append(units.capacity_mw[g])
    rows = []
    for (name, band), sizes_mw in sorted(groups.items()):
        limits = {"min_mw": _UNIT_SIZES_MW[band - 1], "max_mw": _UNIT_SIZES_MW[band]} if band else {}
        notes = f"{counted(len(sizes_mw), 'unit')} with {megawatts(sum(sizes_mw))}"
        rows.append(
            {"component": "generator", "class": name, "notes": notes} | {k: number_text(v) for k, v in limits.items()}
        )
    return rows


def _branch_rows(case: Case) -> list[dict[str, str]]:
    branches = case.branches
    kv = np.nan_to_num(voltages_kv(case.buses, case.generators, branches)[1])
    groups: dict[tuple[str, float], list[float]] = defaultdict(list)
    for b in np.flatnonzero(case.states.outage_probability[len(case.generators.name) :] == 0):
        groups[_class_name(branches.category[b]), kv[b]].append(branches.length_km[b])
    rows = []
    for (name, level_kv), lengths_km in sorted(groups.items()):
        limits = dict.fromkeys(("min_kv", "max_kv"), number_text(level_kv)) if level_kv else {}
        length = "" if np.isnan(lengths_km).any() else f" of {sum(lengths_km):,.0f} km in all"
        rows.append(
            {"component": "branch", "class": name, "notes": counted(len(lengths_km), "branch") + length} | limits
        )
    return rows
