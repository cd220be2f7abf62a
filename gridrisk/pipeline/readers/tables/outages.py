"""Each component's capacity distribution: from its own outage data, its capacity states, or its class."""

import numpy as np

from gridrisk.pipeline.arrays import Bools, Floats, Ints, starts
from gridrisk.pipeline.case.model import HOURS_PER_YEAR, CapacityStates
from gridrisk.pipeline.readers.tables.grid import GridTables
from gridrisk.pipeline.readers.tables.rows import Rows
from gridrisk.pipeline.readers.tables.schema import RATE
from gridrisk.pipeline.spelling import counted, listed, nearest, plain, quoted

SUM_TOLERANCE = 1e-6
_AGREEMENT = 0.05  # published rates and times are rounded to two or three digits
_KINDS = ("generator", "branch")
SUSPECT_RATE = np.array([0.5, 0.1])
"""For a generator and for a branch, the least outage rate that looks like a percentage."""

States = tuple[Ints, Floats, Floats]
"""Component, fraction and probability, in any order."""


def read_states(
    grid: GridTables, generators: Rows, branches: Rows, states: Rows, classes: Rows, highest: Floats
) -> CapacityStates | None:
    """All components' capacity states; None if the case has faults. `highest` is each one's top profiled rate."""
    count = len(generators) + len(branches)
    listed_states = _listed_states(states, grid)
    is_listed = np.isin(np.arange(count), listed_states[0])
    kind = classes.keyword("component", _KINDS)
    class_data = _class_data(classes, kind)
    data = []
    for k, (rows, part) in enumerate(((generators, slice(len(generators))), (branches, slice(len(generators), None)))):
        has_states, varies = is_listed[part], ~np.isnan(highest[part])
        own = np.stack(outage_data(rows, has_states | varies, SUSPECT_RATE[k]))
        partial = has_states | (rows.number.get("derated_rate", np.zeros(len(rows))) > 0)
        rows.refuse(varies & partial, "name", "it has partial outages, so its outage rate cannot vary by period")
        rows.refuse(has_states & (own[0] > 0), RATE, "it has capacity states too; give one or the other")
        without = np.isnan(own).all(axis=0) & ~has_states
        class_row = _class_rows(classes, kind == k, rows.text["class"])
        has_size = np.split(grid.nominal_mw[:-1], [len(generators)])[k] > 0
        _warn_of_classless(classes, kind == k, rows, np.flatnonzero(without & ~varies & ~partial & has_size), class_row)
        data.append(np.where(without, class_data[:, class_row], own))
    rate, mttr_h = np.concatenate(data, axis=1)
    rate = np.nan_to_num(np.where(np.isnan(highest), rate, highest))
    fraction, derated = _derated(generators, rate[: len(generators)], is_listed[: len(generators)])
    if generators.faults.errors:
        return None
    plain, units = np.flatnonzero(~is_listed), np.arange(len(generators))
    up = 1 - rate - np.r_[derated, np.zeros(len(branches))]
    parts: list[States] = [
        (plain, np.ones(len(plain)), np.where(up > 1e-15, up, 0.0)[plain]),
        (units, fraction, derated),
        (plain, np.zeros(len(plain)), rate[plain]),
        listed_states,
    ]
    return _merged(parts, count, mttr_h)


def outage_data(rows: Rows, has_states: Bools, suspect: float | Floats) -> tuple[Floats, Floats]:
    """The forced outage rate and the repair time, each NaN where it cannot be told."""
    stated, mttr_h, mttf_h = (rows.number[column] for column in (RATE, "mttr_h", "mttf_h"))
    with np.errstate(all="ignore"):
        per_year = rows.number["failures_per_year"]
        by_mttf, by_frequency = mttr_h / (mttr_h + mttf_h), per_year * mttr_h / (HOURS_PER_YEAR + per_year * mttr_h)
        up_h = np.where(np.isnan(mttf_h), HOURS_PER_YEAR / per_year, mttf_h)
        implied = np.where(np.isinf(up_h), 0.0, np.where(np.isnan(by_mttf), by_frequency, by_mttf))
        rate = np.where(np.isnan(stated), implied, stated)
        repair_h = np.where(np.isnan(mttr_h), up_h * rate / (1 - rate), mttr_h)
    unknown = np.isnan(rate) & ~rows.bad
    rows.refuse(unknown & ~np.isnan(up_h), "mttr_h", "how often it fails is given, so mttr_h is needed")
    alone = unknown & (mttr_h > 0) & ~has_states
    if "derated_rate" in rows.number:
        rate = np.where(alone & rows.given("derated_rate"), 0.0, rate)
        alone &= np.isnan(rate)
    rows.refuse(alone, RATE, lambda i: f"mttr_h needs one of {RATE}, mttf_h and failures_per_year beside it")
    fails = (stated > 0) | np.isfinite(up_h)
    rows.refuse(fails & (mttr_h == 0), "mttr_h", "a component that fails needs a repair time above 0")
    with np.errstate(all="ignore"):
        by_frequency = per_year * repair_h / (HOURS_PER_YEAR + per_year * repair_h)  # as well where mttf_h implies it
    _warn_of_disagreement(rows, "mttf_h", rate, by_mttf)
    _warn_of_disagreement(rows, "failures_per_year", rate, by_frequency)
    cause = "{0:g} means out {0:.0%} of the time; if it is a percentage, write {0:g}%"
    rows.warn(stated >= suspect, RATE, lambda i: cause.format(stated[i]))
    return rate, np.where(np.isfinite(repair_h) & (repair_h > 0), repair_h, np.nan)


def _warn_of_disagreement(rows: Rows, column: str, rate: Floats, other: Floats) -> None:
    disagrees = np.abs(rate - other) > _AGREEMENT * np.maximum(rate, other)
    cause = "with the repair time this gives a rate of {:.3g}, which disagrees with the {:.3g} used"
    rows.warn(disagrees, column, lambda i: cause.format(other[i], rate[i]))


def _class_data(classes: Rows, kind: Ints) -> Floats:
    """Rate and repair time by row, and a last column of NaN for components that have no row."""
    names = classes.text["class"]
    keys = [(k, name.casefold()) if name and k >= 0 else None for k, name in zip(kind, names, strict=True)]
    classes.refuse_repeats(keys, "class", lambda i: f"the {_KINDS[kind[i]]} class {quoted(names[i])}")
    rate, mttr_h = outage_data(classes, np.zeros(len(classes), np.bool_), SUSPECT_RATE[kind])
    classes.refuse(np.isnan(rate) & ~classes.bad, RATE, "a class needs outage data; 0 if it never fails")
    return np.stack([np.r_[rate, np.nan], np.r_[mttr_h, np.nan]])


def _class_rows(classes: Rows, of_kind: Bools, categories: list[str]) -> Ints:
    """The row of the classes table that applies to each component, or -1."""
    names = classes.text["class"]
    row_of = {names[i].casefold(): int(i) for i in np.flatnonzero(of_kind)}
    used = {category.casefold() for category in categories}
    without_row = sorted(used - set(row_of) - {""})
    checked = [(name, i) for name, i in list(row_of.items())[:100] if name != "*"]
    meant = {i: like for name, i in checked if (like := nearest(name, without_row, 0.85 if name in used else 0.7))}
    missed = [i in meant for i in range(len(classes))]
    cause = "this row does not cover the class {}, which looks like {}"
    classes.warn(missed, "class", lambda i: cause.format(quoted(meant[i]), quoted(names[i])))
    return np.array([row_of.get(category.casefold(), row_of.get("*", -1)) for category in categories], np.int64)


def _warn_of_classless(classes: Rows, of_kind: Bools, rows: Rows, without_data: Ints, class_row: Ints) -> None:
    """Warn where the classes leave some components firm, or make all alike, which is seldom meant."""
    if not (of_kind.any() and len(without_data)):
        return
    kind = plain(classes.text["component"][of_kind.argmax()])
    named = [name for name, mine in zip(classes.text["class"], of_kind, strict=True) if mine and name != "*"]
    if len(left := without_data[class_row[without_data] < 0]):
        names = sorted({rows.text["class"][i] or "(none)" for i in left})
        cause = f"no row covers {counted(len(left), kind)} without outage data, of class {listed(names)}"
        classes.warn_of_header(f"{cause}; those never fail, unless you add their class or *")
    elif named and not rows.given("class").any():
        classes.warn_of_header(f"no {kind} has a class, so * holds for all, and {listed(named)} for none")


def _derated(rows: Rows, rate: Floats, has_states: Bools) -> tuple[Floats, Floats]:
    """The fraction that is left in each generator's derated state, and its probability."""
    capacity_mw, left_mw = rows.number["capacity_mw"], rows.number["derated_mw"]
    derated = rows.filled("derated_rate", 0)
    good = ~rows.bad
    rows.refuse(good & (derated > 0) & np.isnan(left_mw), "derated_mw", "derated_rate needs derated_mw")
    unrated = good & (left_mw > 0) & ~rows.given("derated_rate")
    rows.refuse(unrated, "derated_rate", "derated_mw needs derated_rate")
    above = left_mw > capacity_mw
    rows.refuse(above, "derated_mw", lambda i: f"{left_mw[i]:g} MW is above the capacity, {capacity_mw[i]:g} MW")
    over = rate + derated > 1 + 1e-12
    rows.refuse(over, "derated_rate", lambda i: f"{derated[i]:g} and the outage rate of {rate[i]:g} sum to more than 1")
    rows.refuse(has_states & (derated > 0), "derated_rate", "it has capacity states too; give one or the other")
    return np.divide(left_mw, capacity_mw, out=np.ones(len(rows)), where=capacity_mw > 0), derated


def _listed_states(rows: Rows, grid: GridTables) -> States:
    component, names = grid.components(rows, "name"), rows.text["name"]
    capacity_mw, probability = rows.number["capacity_mw"], rows.number["probability"]
    full_mw = grid.nominal_mw[component]
    _, first, group = np.unique(np.array(names, object), return_index=True, return_inverse=True)
    is_first = np.isin(np.arange(len(rows)), first)
    order = np.argsort(probability)  # so that rounding does not depend on the order of rows
    total = np.bincount(group[order], probability[order], len(first))[group]
    wrong = is_first & rows.given("name") & (np.abs(total - 1) > SUM_TOLERANCE)
    rows.refuse(wrong, "probability", lambda i: f"the probabilities of {quoted(names[i])} sum to {total[i]:.9g}, not 1")
    unlimited = is_first & np.isinf(full_mw)
    rows.refuse(unlimited, "name", lambda i: f"{quoted(names[i])} is unlimited; states need a finite rating")
    above = capacity_mw > full_mw * (1 + 1e-9)
    cause = "{:g} MW is above the {:g} MW of {}"
    rows.refuse(above, "capacity_mw", lambda i: cause.format(capacity_mw[i], full_mw[i], quoted(names[i])))
    fraction = np.divide(capacity_mw, full_mw, out=np.ones(len(rows)), where=full_mw > 0).clip(max=1)
    return component, fraction, probability / np.where(np.abs(total - 1) > 1e-14, total.clip(min=0.5), 1.0)


def _merged(parts: list[States], count: int, mttr_h: Floats) -> CapacityStates:
    """The states, each component's from the top down, with impossible ones dropped and equal ones joined."""
    component, fraction, probability = (np.concatenate(column) for column in zip(*parts, strict=True))
    order = np.lexsort((probability, -fraction, component))
    order = order[probability[order] > 0]
    component, fraction, probability = component[order], fraction[order], probability[order]
    first = np.flatnonzero(np.r_[True, (np.diff(component) != 0) | (np.diff(fraction) != 0)])
    start = starts(np.bincount(component[first], minlength=count))
    return CapacityStates(start, fraction[first], np.add.reduceat(probability, first), mttr_h)
