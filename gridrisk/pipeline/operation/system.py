"""Load and planned capacity by step as compiled code sees them, and the bounds that prove a block of steps safe."""

from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridrisk.pipeline.arrays import Floats, Ints, Records, record, row_slices
from gridrisk.pipeline.case.periods import split_columns
from gridrisk.pipeline.case.timeline import BLOCK_STEPS, Timeline
from gridrisk.pipeline.networks import network_model
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.sampling.streams import stream_keys

GENERATOR, BRANCH, STORE = range(3)
_MOST_CORNERS = 16

# spare_mw: planned supply, less the load that is the same at every load factor. net_mw: the rest, before the factor.
STEP = record(floats="duration_h spare_mw net_mw", ints="period epoch day")

# An outage to `fraction` takes at most `weight × (top − fraction)` from its `zone`. The two zones after the last count
# the outages of branches and of stores. column: in the calendar, or -1.
ASSET = record(floats="mw top fraction weight", ints="kind bus zone column")

# Its load is share × (series_mw[period, column] × load factor + flat_mw). firm_mw is the capacity with no calendar.
BUS = record(floats="share flat_mw firm_mw voll", ints="column area pool zone")


class System(NamedTuple):
    step: Records
    asset: Records
    bus: Records
    series_mw: Floats
    planned: Ints  # the assets with a column in `factor`, generators first
    factor: Floats  # epochs × planned: the calendar's own array
    planned_generators: int
    pools: int  # islands when nothing is out
    has_branches: bool
    has_flow_law: bool


class Years(NamedTuple):
    """What is drawn once a year: the weather, and the error of the load forecast."""

    key: Ints
    weather: Floats  # cumulative probabilities, as is `forecast`
    forecast: Floats
    load_factor: Floats
    first_step: Ints
    first_block: Ints


class Bounds(NamedTuple):
    """A block is safe if no zone's outages pass its margin, or else if the network can serve the loads of each corner.

    Zones are the pools of a copperplate, and otherwise the buses. The loads that a state can serve form a convex set,
    which grows with the supply. So the corners of a box around the block's loads, at its lowest supply, speak for it.
    """

    margin_mw: Floats  # load factors × blocks × zones; no zones under DC flow, where corners do it all
    supply_mw: Floats  # blocks × buses
    branch_factor: Floats  # blocks × planned branches: the calendar's lowest
    corner_mw: Floats  # load factors × blocks × corners × columns; NaN where a block has no such proof


def build_years(problem: Problem, timeline: Timeline) -> Years:
    periods = problem.periods
    key = stream_keys(problem.study.seed, "year", ("weather", "forecast"))
    chances = np.cumsum(periods.years.probability), np.cumsum(periods.step_probability)
    return Years(key, *chances, np.array(periods.step_factor), timeline.year_start, timeline.year_block)


def build_system(problem: Problem, timeline: Timeline) -> System:
    case, calendar, model, pool = problem.case, problem.periods.calendar, network_model(problem), problem.pools()
    generators, components = len(case.generators.name), len(case.component_names)
    periods = split_columns(problem.periods)[0]
    bus, series_mw = np.zeros(len(pool), BUS), np.require(periods.load.series_mw, float, ("C", "W"))
    bus["share"], bus["column"] = periods.load.share, periods.load.column
    bus["flat_mw"] = 0.0 if periods.constant_mw is None else periods.constant_mw[periods.load.column]
    bus["voll"], bus["area"], bus["pool"] = case.buses.voll, case.buses.area, pool
    bus["zone"] = np.arange(len(bus)) if model.has_branches else pool

    planned, epoch = np.array(calendar.component, np.int64), calendar.epoch[timeline.period]
    factor = np.require(calendar.factor, float, ("C", "W"))

    asset, zones = np.zeros(len(case.asset_names), ASSET), bus["zone"].max() + 1
    asset["kind"] = np.searchsorted([generators, components], np.arange(len(asset)), side="right")
    asset["mw"][:generators], asset["bus"][:generators] = case.generators.capacity_mw, case.generators.bus
    asset["top"], asset["column"] = 1.0, -1
    asset["top"][:components] = case.states.top_fraction
    asset["fraction"], asset["column"][planned] = asset["top"], np.arange(len(planned))
    asset["zone"] = np.where(asset["kind"] == GENERATOR, bus["zone"][asset["bus"]], zones + asset["kind"] - BRANCH)
    asset["weight"] = asset["mw"]
    asset["weight"][planned] *= factor.max(axis=0)
    asset["weight"][generators:] = 1e6  # so that the slightest derating shows

    top_mw = asset["mw"] * asset["top"]
    bus["firm_mw"] = np.bincount(asset["bus"], top_mw * (asset["column"] < 0), len(bus))
    step = np.zeros(len(timeline), STEP)
    step["duration_h"], step["period"], step["day"] = timeline.duration_h, timeline.period, timeline.day
    step["epoch"] = epoch
    step["spare_mw"] = (factor @ top_mw[planned])[epoch] + bus["firm_mw"].sum() - bus["share"] @ bus["flat_mw"]
    step["net_mw"] = (series_mw @ np.bincount(bus["column"], bus["share"], series_mw.shape[1]))[timeline.period]
    counts = int((planned < generators).sum()), int(pool.max() + 1)
    return System(step, asset, bus, series_mw, planned, factor, *counts, model.has_branches, model.has_flow_law)


def build_bounds(problem: Problem, system: System, timeline: Timeline, tops_up: bool) -> Bounds:
    """`tops_up`: whether stores that are full can draw power."""
    bus, factors, blocks = system.bus, problem.periods.step_factor, len(timeline.block_start)
    zones, generators = bus["zone"].max() + 1, system.asset[system.planned[: system.planned_generators]]
    flat_mw = np.zeros(system.series_mw.shape[1])
    flat_mw[bus["column"][bus["share"] != 0]] = bus["flat_mw"][bus["share"] != 0]
    by_zone = (generators["mw"] * generators["top"], (np.arange(len(generators)), generators["zone"]))
    planned_mw = sparse.csr_array(by_zone, (system.factor.shape[1], zones))
    firm_mw = np.bincount(bus["zone"], bus["firm_mw"])
    shares = sparse.csr_array((bus["share"], (bus["column"], bus["zone"])), (len(flat_mw), zones))

    model = network_model(problem)
    margin_mw = np.zeros((len(factors), blocks, 0 if model.has_flow_law else zones))
    supply_mw = np.zeros((blocks, zones))
    branch_factor = np.zeros((blocks, len(system.planned) - system.planned_generators))
    is_switched = np.zeros(blocks, np.bool_)
    highest_mw = np.zeros((len(factors), blocks, len(flat_mw) if model.has_branches else 0))
    rises, edges = shares.sum(axis=1) > 0, np.r_[timeline.block_start, len(timeline)]
    # A few blocks at a time, as steps × buses or steps × profiles can be too much to hold.
    for some in row_slices(blocks, BLOCK_STEPS * max(zones, len(system.planned), len(flat_mw))):
        steps, at = system.step[edges[some.start] : edges[some.stop]], edges[some] - edges[some.start]
        planned = system.factor[steps["epoch"]]
        capacity_mw, ratings = planned @ planned_mw + firm_mw, planned[:, system.planned_generators :]
        supply_mw[some] = np.minimum.reduceat(capacity_mw, at)
        branch_factor[some] = np.minimum.reduceat(ratings, at)
        is_switched[some] = ((branch_factor[some] == 0) & (np.maximum.reduceat(ratings, at) > 0)).any(axis=1)
        for k, factor in enumerate(factors):
            load_mw = system.series_mw[steps["period"]] * factor + flat_mw
            if margin_mw.size:
                margin_mw[k, some] = np.minimum.reduceat(capacity_mw - load_mw @ shares, at)
            if highest_mw.size:
                highest_mw[k, some] = np.where(
                    rises, np.maximum.reduceat(load_mw, at), np.minimum.reduceat(load_mw, at)
                )

    corner_mw = np.zeros((len(factors), blocks, 0, len(flat_mw)))
    if model.has_branches and model.is_monotone_in_load:
        corner_mw = highest_mw[:, :, None]
    elif model.has_branches:
        columns_mw = (system.series_mw[timeline.period] * factor + flat_mw for factor in factors)
        corner_mw = _corners(columns_mw, timeline, tops_up or not model.scales_down)
        corner_mw[:, is_switched] = np.nan
    return Bounds(margin_mw, supply_mw, branch_factor, np.ascontiguousarray(corner_mw))


def _corners(columns_mw: Iterable[Floats], timeline: Timeline, both_ends: bool) -> Floats:
    """Under DC flow less load at one bus can do harm, so the box is around the columns' ratios to the largest.

    Scaling all loads down does none, unless something stays as it is; then `both_ends` of the scale are needed.
    """
    lead, boxes = -1, []
    for mw in columns_mw:
        if lead < 0:
            lead = int(np.abs(mw).mean(axis=0).argmax())
        size = np.abs(mw[:, [lead]])
        ratio = np.divide(mw, size, out=np.full(mw.shape, np.nan), where=size > 0)
        boxes.append((timeline.least(ratio), timeline.most(ratio), timeline.most(size), timeline.least(size)))
    low, high, largest, smallest = map(np.stack, zip(*boxes, strict=True))
    # A load that turns into an injection is not linear in its column.
    unproved = ~(low * high >= 0).all(axis=2)
    wide = np.flatnonzero((high - low > 1e-12 * np.abs(high))[~unproved].any(axis=0))
    sizes = (largest, smallest) if both_ends else (largest,)
    if len(sizes) << len(wide) > _MOST_CORNERS:
        return np.zeros((*low.shape[:2], 0, low.shape[2]))
    corners = []
    for size, *sides in product(sizes, *[(False, True)] * len(wide)):
        lowered = np.isin(np.arange(low.shape[2]), wide[np.array(sides, bool)])
        corners.append(np.where(unproved[:, :, None], np.nan, size * np.where(lowered, low, high)))
    return np.stack(corners, axis=2)
