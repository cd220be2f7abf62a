"""The check of a dispatch against the network, whichever its model."""

from typing import NamedTuple

from gridrisk.pipeline.jit import inlined
from gridrisk.pipeline.networks.dc import find_overloads
from gridrisk.pipeline.networks.factors import Factors, remove_branches
from gridrisk.pipeline.networks.grid import DC, TRANSPORT, Grid
from gridrisk.pipeline.networks.topology import Topology
from gridrisk.pipeline.networks.transport import FlowGraph, find_pockets


class FlowModels(NamedTuple):
    factors: Factors
    graph: FlowGraph


@inlined
def has_state_flows(grid: Grid, topology: Topology, models: FlowModels) -> bool:
    """Prepare the flows of the state that was entered. False if the compiled tiers cannot find them accurately."""
    now = grid.now[0]
    now.has_load_flow = len(models.factors.node) > 0 and (
        now.removed == 0 or remove_branches(grid.branch, models.factors, topology.out[: now.removed])
    )
    return now.has_load_flow != 0 or now.kind != DC


@inlined
def find_cuts(grid: Grid, models: FlowModels, tolerance_mw: float) -> None:
    """List the limits that the present dispatch breaks."""
    now = grid.now[0]
    now.cuts = 0
    if now.has_load_flow:
        find_overloads(grid, models.factors, tolerance_mw)
    if now.kind == TRANSPORT:
        find_pockets(grid, models.graph, models.factors.angle, tolerance_mw)


@inlined
def find_first_cuts(grid: Grid, models: FlowModels, tolerance_mw: float) -> None:
    """As `find_cuts`, for a dispatch that is balanced. If a load flow carries that, no maximal flow is needed."""
    now = grid.now[0]
    now.cuts = 0
    if now.has_load_flow:
        find_overloads(grid, models.factors, tolerance_mw if now.kind == DC else 0.0)
    if now.kind == TRANSPORT and (now.cuts or not now.has_load_flow):
        find_pockets(grid, models.graph, models.factors.angle, tolerance_mw)
