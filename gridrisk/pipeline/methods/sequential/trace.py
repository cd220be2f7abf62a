"""The state of the system in each step, noted by the compiled simulation for the figures by period."""

from typing import NamedTuple

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints, Records
from gridrisk.pipeline.jit import inner
from gridrisk.pipeline.networks.compiled import NetworkAt
from gridrisk.pipeline.operation.advance import SITE
from gridrisk.pipeline.operation.step import pose_branches, pose_buses
from gridrisk.pipeline.operation.system import System


class StepTrace(NamedTuple):
    """A row for each step. With room for none, nothing is noted."""

    rows: Ints  # one number: how many are in use
    step: Ints
    load_mw: Floats  # rows × buses: the load that is served, and what stores take from the grid
    supply_mw: Floats  # rows × buses: the capacity in service, negative load, inflow, and what stores give
    stored_mwh: Floats  # rows × stores, as the step ends
    fraction: Floats  # rows × branches: of their ratings
    site: Records  # room to work in


def build_trace(rows: int, buses: int, stores: int, branches: int) -> StepTrace:
    load_mw, supply_mw, stored_mwh, fraction = (np.zeros((rows, width)) for width in (buses, buses, stores, branches))
    used, step = np.zeros(1, np.int64), np.zeros(rows, np.int64)
    return StepTrace(used, step, load_mw, supply_mw, stored_mwh, fraction, np.zeros(buses, SITE))


@inner
def note_step(
    trace: StepTrace,
    system: System,
    at: NetworkAt,
    stores: Records,
    struck: Ints,
    shed: Records,
    step: int,
    load_factor: float,
) -> None:
    """After `advance`. `shed` is its sites if it shed load, and otherwise empty."""
    row, site = trace.rows[0], trace.site
    load_mw, supply_mw = trace.load_mw[row], trace.supply_mw[row]
    trace.step[row] = step
    trace.rows[0] += 1
    pose_buses(system, stores, struck, step, load_factor, site)
    for b in range(len(site)):
        load_mw[b] = max(site[b].demand_mw, 0.0) - (shed[b].shed_mw if len(shed) else 0.0)
        supply_mw[b] = site[b].capacity_mw + max(-site[b].demand_mw, 0.0)
    for s in range(len(stores)):
        store = stores[s]
        trace.stored_mwh[row, s] = store.stored_mwh
        load_mw[store.bus] += store.lost_mw  # which is shed, but is the load of an earlier step
        if store.defers:
            load_mw[store.bus] -= store.flow_mw
        else:
            from_grid_mw = max(-store.flow_mw - store.direct_mw, 0.0)
            load_mw[store.bus] += from_grid_mw
            supply_mw[store.bus] += store.flow_mw + from_grid_mw
    first_branch = len(system.asset) - len(stores) - trace.fraction.shape[1]
    for branch in range(trace.fraction.shape[1]):
        trace.fraction[row, branch] = system.asset[first_branch + branch].top
    for i in range(pose_branches(system, at[0].branch, at[0].fraction, struck, system.step[step].epoch)):
        trace.fraction[row, at[0].branch[i] - first_branch] = at[0].fraction[i]
