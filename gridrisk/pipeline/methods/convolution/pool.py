"""An island of one node: the loss-of-load method (section 2.2), and frequency and duration (section 2.3).

Its buses shed in tiers of rising VOLL, and within a tier in proportion to load. So each bus and area loses load when
the capacity is below a threshold of its own, and every figure is a look-up in the one table.
"""

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints, ratio
from gridrisk.pipeline.case.model import LOSS_MW
from gridrisk.pipeline.methods.capacity_table import CapacityTable
from .layout import RadialIsland
from .risk import ForecastPeriods, IslandRisk, Shed, exact, rises, sum_by
from .supply import Supply

_CELLS = 1_000_000  # rows × buses looked up at once


def pool_risk(island: RadialIsland, supply: Supply, rows: ForecastPeriods) -> IslandRisk:
    (table,), buses = supply.tables, island.nodes[0].buses
    voll, area = rows.problem.case.buses.voll[buses], rows.problem.case.buses.area[buses]
    areas = np.unique(area)
    load_mw = rows.net_mw(island.nodes[0])
    pool_levels, shed_mw = table.levels_short_of(load_mw), table.shortfall_mw(load_mw)
    area_levels = np.zeros((len(areas), len(load_mw)), np.int64)
    bus_lolp, bus_edns_mw = np.zeros(len(buses)), np.zeros(len(buses))
    # `load_mw` and `short_mw` are for the tier at hand and those above it.
    short_mw, tiers = shed_mw, np.unique(voll)
    for tier in tiers:
        members = np.flatnonzero(voll == tier)
        tier_mw = rows.demand_mw(buses[members])
        for own in np.unique(area[members]):
            levels = _levels_short(table, load_mw, tier_mw, rows.demand_mw(buses[members[area[members] == own]]))
            found = area_levels[np.searchsorted(areas, own)]
            np.maximum(found, levels, out=found)
        left_mw = table.shortfall_mw(load_mw - tier_mw) if tier < tiers[-1] else np.zeros_like(load_mw)
        if rows.wanted == "all":
            part_shed = ratio(short_mw - left_mw, tier_mw).clip(min=0)
            bus_lolp[members], bus_edns_mw[members] = _by_bus(table, rows, buses[members], load_mw, tier_mw, part_shed)
        load_mw, short_mw = load_mw - tier_mw, left_mw
    bus_cost = bus_edns_mw * voll
    area_shed = Shed(areas, *(exact(sum_by(area, by_bus)[areas]) for by_bus in (bus_edns_mw, bus_cost)))
    loss = _loss(table, pool_levels)
    area_loss = [loss if np.array_equal(levels, pool_levels) else _loss(table, levels) for levels in area_levels]
    bus_shed = Shed(buses, exact(bus_edns_mw), exact(bus_cost))
    return IslandRisk(loss, shed_mw, float(bus_cost.sum()), area_shed, area_loss, bus_shed, bus_lolp)


def _loss(table: CapacityTable, levels: Ints) -> Floats:
    probability = table.cumulative[levels]
    rise = rises(probability)
    return np.stack([probability, table.cumulative_frequency_per_h[levels], rise, rise])


def _levels_short(table: CapacityTable, load_mw: Floats, tier_mw: Floats, own_mw: Floats) -> Ints:
    """How many levels make a part of a tier shed more than LOSS_MW."""
    levels = table.levels_below(load_mw - LOSS_MW * tier_mw / np.maximum(own_mw, LOSS_MW))
    return np.where(own_mw > LOSS_MW, levels, 0)


def _by_bus(
    table: CapacityTable, rows: ForecastPeriods, buses: Ints, load_mw: Floats, tier_mw: Floats, part_shed: Floats
) -> tuple[Floats, Floats]:
    """LOLP and EDNS of the buses of a tier, taking together those whose loads keep in proportion."""
    load = rows.problem.periods.load
    share = load.share[buses]
    shape = 2 * load.column[buses] + (share < 0)
    lolp, edns_mw = np.zeros(len(buses)), np.zeros(len(buses))
    for key in np.unique(shape[share != 0]):
        alike = np.flatnonzero((shape == key) & (share != 0))
        size = np.abs(share[alike])
        unit_mw = (np.sign(share[alike[0]]) * rows.series_mw[:, key // 2]).clip(min=0)
        edns_mw[alike] = size * (rows.weight @ (part_shed * unit_mw))
        # In most rows no level lies between the thresholds of the smallest bus and the largest.
        fewest, most = (_levels_short(table, load_mw, tier_mw, unit_mw * end) for end in (size.min(), size.max()))
        lolp[alike] = rows.weight @ np.where(fewest == most, table.cumulative[most], 0.0)
        differ = np.flatnonzero(fewest != most)
        for some in np.array_split(differ[:, None], 1 + len(differ) * len(alike) // _CELLS):
            levels = _levels_short(table, load_mw[some], tier_mw[some], unit_mw[some] * size)
            lolp[alike] += rows.weight[some[:, 0]] @ table.cumulative[levels]
    return lolp, edns_mw
