"""Each component's capacity distribution: from its own outage data, its capacity states, or its class."""

import numpy as np

from gridrisk.pipeline.arrays import Bools, Floats, Ints, starts
from gridrisk.pipeline.case.model import CapacityStates
from gridrisk.pipeline.readers.tables.classes import COMPONENT_KINDS, OutageClasses
from gridrisk.pipeline.readers.tables.grid import GridTables
from gridrisk.pipeline.readers.tables.rates import SUSPECT_RATE, outage_data
from gridrisk.pipeline.readers.tables.rows import Rows
from gridrisk.pipeline.readers.tables.schema import RATE
from gridrisk.pipeline.spelling import listed, quoted

SUM_TOLERANCE = 1e-6

States = tuple[Ints, Floats, Floats]
"""Component, fraction and probability, in any order."""


def read_states(
    grid: GridTables, generators: Rows, branches: Rows, states: Rows, classes: Rows, highest: Floats, profiled: Ints
) -> CapacityStates | None:
    """All components' capacity states; None if the case has faults.

    `highest` is each one's top profiled rate. Those in `profiled` have a profile of capacity, as wind and sun do.
    """
    count = len(generators) + len(branches)
    listed_states = _listed_states(states, grid)
    is_listed = np.isin(np.arange(count), listed_states[0])
    by_class = OutageClasses(classes, grid)
    data = []
    for k, (rows, part) in enumerate(((generators, slice(len(generators))), (branches, slice(len(generators), None)))):
        has_states, varies = is_listed[part], ~np.isnan(highest[part])
        own = np.stack(outage_data(rows, has_states | varies, SUSPECT_RATE[k]))
        partial = has_states | (rows.number.get("derated_rate", np.zeros(len(rows))) > 0)
        rows.refuse(varies & partial, "name", "it has partial outages, so its outage rate cannot vary by period")
        rows.refuse(has_states & (own[0] > 0), RATE, "it has capacity states too; give one or the other")
        without = np.isnan(own).all(axis=0) & ~has_states
        needs_data = without & ~varies & ~partial & (grid.nominal_mw[:-1][part] > 0)
        data.append(np.where(without, by_class.outage_data(k, rows, needs_data), own))
        if by_class.has_rows_for(k) and len(rows) and not without.any():
            classes.warn_of_header(f"every {COMPONENT_KINDS[k]} has outage data of its own, so none takes its class's")
        if not (by_class.has_rows_for(k) or rows.table.translated) and (own[0] > 0).any():
            _warn_of_blanks(rows, needs_data & ~np.isin(np.arange(count), profiled)[part])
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


def _warn_of_blanks(rows: Rows, is_blank: Bools) -> None:
    """One warning, at the first of the rows that have no outage data where others have."""
    blank = np.flatnonzero(is_blank)
    blank = blank[np.argsort(rows.row[blank])]
    names = listed([rows.text["name"][i] for i in blank])
    cause = f"other rows have outage data, and these have none, so they never fail: {names}; write 0 if that is meant"
    rows.warn(np.isin(np.arange(len(rows)), blank[:1]), RATE, cause)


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
