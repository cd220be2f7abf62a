"""DC power flow in any outage state: the limits that a dispatch breaks, and how each flow answers to an injection."""

from gridrisk.pipeline.arrays import Floats, Records
from gridrisk.pipeline.jit import LANES, inlined, inner
from gridrisk.pipeline.networks.factors import Factors, compensate, path_of, sweep_lanes, sweep_vector
from gridrisk.pipeline.networks.grid import LOAD, OUTPUT, SHED, Grid


@inlined
def flow_mw(branches: Records, k: int, angle: Floats) -> float:
    branch = branches[k]
    return branch.mw_per_rad * (angle[branch.start_at] - angle[branch.end_at] - branch.shift_rad) + branch.forced_mw


@inner
def island_of(grid: Grid, k: int) -> int:
    """That of a branch, or of an interface's members that are in service: -1 if they lie in several."""
    island, members = grid.bus[grid.branch[k].start].island, 0
    for m in range(len(grid.member) if k >= grid.now[0].first_limit else 0):
        branch = grid.branch[grid.member[m].branch]
        if grid.member[m].interface == k and not branch.is_out:
            if members and grid.bus[branch.start].island != island:
                return -1
            island, members = grid.bus[branch.start].island, members + 1
    return island


@inlined
def inject(mw: Floats, feed: Records, vector: Floats) -> None:
    """Put in `vector` what each bus injects, ready for the forward sweep."""
    for b in range(len(feed)):
        vector[feed[b].at] = (mw[OUTPUT, b] + mw[SHED, b] - mw[LOAD, b] + feed[b].shift_mw) * feed[b].inverse


@inlined
def _find_angles(grid: Grid, factors: Factors) -> None:
    now, angle, node = grid.now[0], factors.angle, factors.node
    inject(grid.mw, factors.feed, angle)
    for s in range(now.stores):
        feed = factors.feed[grid.store[s].bus]
        angle[feed.at] += (grid.store[s].given_mw - grid.store[s].drawn_mw) * feed.inverse
    for k in range(now.first_limit if now.links else 0):
        branch = grid.branch[k]
        if branch.is_link:
            angle[branch.start_at] -= branch.forced_mw * node[branch.start_at].inverse
            angle[branch.end_at] += branch.forced_mw * node[branch.end_at].inverse
    sweep_vector(factors.forward, angle)
    if now.removed:
        compensate(grid.branch, factors, now.removed, angle, 1.0)
    sweep_vector(factors.backward, angle)


@inner
def find_overloads(grid: Grid, factors: Factors, tolerance_mw: float) -> None:
    """List the branches and interfaces that the present output and shed would overload."""
    now, angle, branches, watch = grid.now[0], factors.angle, grid.branch, grid.watch
    _find_angles(grid, factors)
    for k in range(now.first_limit, len(branches)):
        branches[k].forced_mw = 0.0
    for member in grid.member:
        if not branches[member.branch].is_out:
            branches[member.interface].forced_mw += member.weight * flow_mw(branches, member.branch, angle)
    cuts = 0
    for k in range(len(watch)):
        if watch[k].low_rad <= angle[watch[k].start_at] - angle[watch[k].end_at] <= watch[k].high_rad:
            continue
        branch, mw = branches[k], flow_mw(branches, k, angle)
        if not (branch.low_mw - tolerance_mw <= mw <= branch.high_mw + tolerance_mw or branch.is_out):
            cut = grid.cut[cuts]
            cut.item, cut.sign = k, 1.0 if mw > branch.high_mw else -1.0
            cut.excess_mw = max(mw - branch.high_mw, branch.low_mw - mw)
            cuts += 1
    for c in range(cuts):
        grid.cut[c].island = island_of(grid, grid.cut[c].item)
    now.cuts = cuts


@inner
def clear_ptdf(lanes: Floats) -> None:
    """Begin a sum of flows in each lane. Then `add_to_ptdf` for each term, and `solve_ptdf`."""
    for at in range(len(lanes)):
        for lane in range(LANES):
            lanes[at, lane] = 0.0


@inner
def _add_branch(branch: Records, factors: Factors, lane: int, k: int, weight: float) -> None:
    mw_per_rad = weight * branch[k].mw_per_rad
    slot = path_of(branch, factors, k)
    for step in factors.step[slot, : factors.path[slot].steps]:
        factors.lanes[step.at, lane] += mw_per_rad * step.value * factors.node[step.at].inverse


@inner
def add_to_ptdf(grid: Grid, factors: Factors, lane: int, k: int, weight: float) -> None:
    """Add the flow of a branch or an interface, times `weight`, to a lane's sum."""
    if k < grid.now[0].first_limit:
        _add_branch(grid.branch, factors, lane, k, weight)
        return
    for member in grid.member:
        if member.interface == k and not grid.branch[member.branch].is_out:
            _add_branch(grid.branch, factors, lane, member.branch, weight * member.weight)


@inner
def solve_ptdf(grid: Grid, factors: Factors, lanes: int) -> None:
    """The first of `factors.lanes` become the rise in their sums of flows for one more MW at each position."""
    for lane in range(lanes if grid.now[0].removed else 0):
        compensate(grid.branch, factors, grid.now[0].removed, factors.lanes[:, lane], 0.0)
    sweep_lanes(factors.backward, factors.lanes)


@inner
def link_factor(grid: Grid, lanes: Floats, lane: int, k: int, sign: float, link: int) -> float:
    """Where a lane has the PTDF of `k` times `sign`: the rise in that flow for one more MW forced over a link."""
    own = 1.0 if link == k else 0.0
    for member in grid.member:
        if member.interface == k and member.branch == link:
            own = member.weight
    return lanes[grid.branch[link].end_at, lane] - lanes[grid.branch[link].start_at, lane] + sign * own
