"""Duals: what one more MW at a bus, or a wider limit on a branch, would save in a state that sheds.

They are found from the optimal dispatch alone, so it does not matter which tier settled the state. By complementary
slackness a bus's price is 0 where its output is free to move, and its VOLL where its shed is. Under DC flow all the
prices of an island are linear in one unknown for the balance and one for each branch at its limit, so those equations
usually fix them. A price that they leave open is marked as not sure: the optimum is degenerate there. So are all of
an island's where curtailments of one cost differ in MW, since the sharing rule then decides, and not the duals.
"""

from typing import NamedTuple

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints, Records, record
from gridrisk.pipeline.jit import LANES, inlined, inner, lean
from gridrisk.pipeline.networks.dc import add_to_ptdf, clear_ptdf, flow_mw, island_of, link_factor, solve_ptdf
from gridrisk.pipeline.networks.evaluate import SolverArrays, StateBatch, enter, leave
from gridrisk.pipeline.networks.flows import FlowModels, find_cuts, has_state_flows
from gridrisk.pipeline.networks.grid import DC, LOAD, OUTPUT, SHED, SHORT_MW, SUPPLY, TRANSPORT, Grid

# place: a bus, or the number of buses plus a branch. cost and mw: the fall in Σ VOLL × shed and in MW shed, for one
# more MW of supply at the bus, or per unit of the branch's present ratings. Whatever is not listed has a dual of 0.
PRICE = record(floats="cost mw", ints="row place sure")

# A linear form in the unknowns, whose coefficients are a column of `slope`: a bus's price, a branch's shadow price, or
# the gain from driving a DC link. Where it is `known`, it must equal `wanted_cost` and `wanted_mw`.
FORM = record(floats="cost mw wanted_cost wanted_mw scale", ints="known place")

_AT_LIMIT_MW = 1e-5
_NOTHING = 1e-7
_SOME_MW = 1e-4
_MOST_BINDING = 200


class DualSystem(NamedTuple):
    form: Records
    slope: Floats  # unknowns × forms
    pivot: Floats
    listed: Ints  # how many prices there are so far


def build_dual_system(grid: Grid) -> DualSystem:
    unknowns = 1 + min(len(grid.branch), _MOST_BINDING)
    forms = len(grid.bus) + len(grid.branch) + int(grid.now[0]["links"])
    return DualSystem(np.zeros(forms, FORM), np.zeros((unknowns, forms)), np.zeros(unknowns), np.zeros(1, np.int64))


@inlined
def _list(duals: DualSystem, prices: Records, row: int, place: int, cost: float, mw: float, sure: bool) -> None:
    price = prices[duals.listed[0]]
    price.row, price.place, price.cost, price.mw, price.sure = row, place, cost, mw, 1 if sure else 0
    duals.listed[0] += 1


@inlined
def _set_form(form: Records, j: int, place: int, scale: float, known: bool, cost: float) -> None:
    new = form[j]
    new.cost, new.mw, new.place, new.scale = 0.0, 0.0, place, scale
    new.known, new.wanted_cost, new.wanted_mw = 1 if known else 0, cost, 1.0 if cost > 0 else 0.0


@inlined
def _is_at_limit(branch: Records, k: int) -> bool:
    return min(branch[k].high_mw - branch[k].flow_mw, branch[k].flow_mw - branch[k].low_mw) < _AT_LIMIT_MW


@inner
def _pose(grid: Grid, models: FlowModels, duals: DualSystem, island: int, has_flows: bool) -> tuple[int, int]:
    """The island's forms: its buses, its branches that are at a limit, its links. Gives the unknowns and the forms."""
    form, slope, buses, forms = duals.form, duals.slope, len(grid.bus), 0
    for b in range(buses):
        bus = grid.bus[b]
        if bus.island == island:
            runs = _AT_LIMIT_MW < grid.mw[OUTPUT, b] < grid.mw[SUPPLY, b] - _AT_LIMIT_MW
            sheds = _AT_LIMIT_MW < grid.mw[SHED, b] < grid.mw[LOAD, b] - _AT_LIMIT_MW
            _set_form(form, forms, b, 1.0, runs or sheds, bus.voll if sheds else 0.0)
            forms += 1
    first, factors = forms, models.factors
    for k in range(len(grid.branch)):
        branch = grid.branch[k]
        is_limit = has_flows and k >= grid.now[0].first_limit
        if (island_of(grid, k) if is_limit else grid.bus[branch.start].island) == island and not branch.is_out:
            if not has_flows:
                _set_form(form, forms, buses + k, 1.0, False, 0.0)
                forms += 1
            elif _is_at_limit(grid.branch, k):
                is_high = branch.high_mw - branch.flow_mw < branch.flow_mw - branch.low_mw
                _set_form(form, forms, buses + k, branch.high_mw if is_high else -branch.low_mw, False, 0.0)
                form[forms].wanted_mw = 1.0 if is_high else -1.0  # a place for the sign, as the form is not known
                forms += 1
    unknowns = 1 + forms - first
    if unknowns > len(slope) or not has_flows:
        return 0, forms
    for k in range(len(grid.branch) if grid.now[0].links else 0):
        if grid.branch[k].is_link and not grid.branch[k].is_out and grid.bus[grid.branch[k].start].island == island:
            _set_form(form, forms, buses + k, 0.0, True, 0.0)
            forms += 1
    for j in range(forms):
        slope[0, j] = 1.0 if j < first else 0.0
    for u in range(1, unknowns):
        limit, lane = form[first + u - 1], (u - 1) % LANES
        if lane == 0:
            lanes = min(unknowns - u, LANES)
            clear_ptdf(factors.lanes)
            for ahead in range(lanes):
                later = form[first + u - 1 + ahead]
                add_to_ptdf(grid, factors, ahead, later.place - buses, later.wanted_mw)
            solve_ptdf(grid, factors, lanes)
        for j in range(forms):
            if j < first:
                slope[u, j] = -factors.lanes[factors.feed[form[j].place].at, lane]
            elif form[j].known:
                link = form[j].place - buses
                slope[u, j] = link_factor(grid, factors.lanes, lane, limit.place - buses, limit.wanted_mw, link)
            else:
                slope[u, j] = 1.0 if j == first + u - 1 else 0.0
    return unknowns, forms


@inner
def _eliminate(duals: DualSystem, unknowns: int, forms: int) -> bool:
    """Put the known forms into all the others, with complete pivoting. False if they contradict each other."""
    form, slope, pivot = duals.form, duals.slope, duals.pivot
    for _ in range(unknowns):
        most, best, row = _NOTHING, -1, 0
        for j in range(forms):
            for u in range(unknowns if form[j].known else 0):
                if abs(slope[u, j]) > most:
                    most, best, row = abs(slope[u, j]), j, u
        if best < 0:
            break
        for u in range(unknowns):
            pivot[u] = slope[u, best]
        cost, mw = form[best].wanted_cost - form[best].cost, form[best].wanted_mw - form[best].mw
        for j in range(forms):
            part = slope[row, j] / pivot[row]
            form[j].cost += part * cost
            form[j].mw += part * mw
            for u in range(unknowns):
                slope[u, j] -= part * pivot[u]
    for j in range(forms):
        off = abs(form[j].cost - form[j].wanted_cost) / (1 + form[j].wanted_cost) + abs(form[j].mw - form[j].wanted_mw)
        if form[j].known and not off < 1e-5:
            return False
    return True


@inner
def _is_tied(grid: Grid, duals: DualSystem, forms: int) -> bool:
    """Whether the MW shed can change at no cost, as where 1 MW relieves a branch as much as 2 MW at half the VOLL."""
    for j in range(forms):
        form = duals.form[j]
        if abs(form.cost) <= _NOTHING and abs(form.mw) > _SOME_MW:
            return True
        has_load = form.place < len(grid.bus) and grid.mw[LOAD, form.place] > 0
        if has_load and abs(form.cost - grid.bus[form.place].voll) <= _NOTHING and abs(form.mw - 1) > _SOME_MW:
            return True
    return False


@inner
def _price_dc(
    grid: Grid, models: FlowModels, duals: DualSystem, prices: Records, row: int, island: int, has_flows: bool
) -> None:
    unknowns, forms = _pose(grid, models, duals, island, has_flows)
    if unknowns == 1:
        _price_pool(grid, duals, prices, row, island)
        return
    solved = unknowns > 0 and _eliminate(duals, unknowns, forms)
    solved = solved and (grid.now[0].one_voll != 0 or not _is_tied(grid, duals, forms))
    for j in range(forms):
        form, sure = duals.form[j], solved
        for u in range(unknowns):
            sure = sure and abs(duals.slope[u, j]) <= _NOTHING
        if form.scale > 0 and (abs(form.cost) > _NOTHING or not sure):
            _list(duals, prices, row, form.place, form.cost * form.scale, form.mw * form.scale, sure)


@inner
def _price_pool(grid: Grid, duals: DualSystem, prices: Records, row: int, island: int) -> None:
    """With no limit in the way, one more MW anywhere goes to the dearest load that is shed."""
    voll = 0.0
    for b in range(len(grid.bus)):
        bus = grid.bus[b]
        if bus.island == island and grid.mw[SHED, b] > SHORT_MW / 100:
            voll = max(voll, bus.voll)
    for b in range(len(grid.bus)):
        if grid.bus[b].island == island:
            _list(duals, prices, row, b, voll, 1.0, True)


@inner
def _price_transport(grid: Grid, duals: DualSystem, prices: Records, row: int) -> None:
    """A bus's price is the dearest shed load that it can reach. A branch's may be less than the step across it."""
    form, spreading = duals.form, True
    for b in range(len(grid.bus)):
        form[b].cost = grid.bus[b].voll if grid.mw[SHED, b] > SHORT_MW else 0.0
    while spreading:
        spreading = False
        for branch in grid.branch:
            start, end = form[branch.start], form[branch.end]
            if start.cost < end.cost and branch.high_mw - branch.flow_mw > _AT_LIMIT_MW:
                start.cost, spreading = end.cost, True
            elif end.cost < start.cost and branch.flow_mw - branch.low_mw > _AT_LIMIT_MW:
                end.cost, spreading = start.cost, True
    for b in range(len(grid.bus)):
        if form[b].cost > 0:
            _list(duals, prices, row, b, form[b].cost, 1.0, True)
    for k in range(len(grid.branch)):
        branch = grid.branch[k]
        saving = (form[branch.end].cost - form[branch.start].cost) * branch.flow_mw
        if saving > 0:
            _list(duals, prices, row, len(grid.bus) + k, saving, abs(branch.flow_mw), False)


@inner
def _are_lone_buses(grid: Grid) -> bool:
    """Whether each island that sheds has only one."""
    extra = 0
    for bus in grid.bus:
        extra += grid.island[bus.island].pending
    for i in range(grid.now[0].islands):
        extra -= grid.island[i].pending
    return extra == 0


@lean
def find_prices(
    arrays: SolverArrays, batch: StateBatch, duals: DualSystem, rows: Ints, dispatch_mw: Floats, prices: Records
) -> None:
    """Of these rows, from `Answers.dispatch_mw`. `prices` has room for every bus and branch of each."""
    grid, topology, models, _, _, conditions = arrays
    now, buses, angle = grid.now[0], len(grid.bus), models.factors.angle
    for row in rows:
        enter(grid, topology, conditions, batch, row)
        for i in range(now.islands):
            grid.island[i].pending = 0
        for b in range(buses):
            bus = grid.bus[b]
            grid.mw[SHED, b], grid.mw[OUTPUT, b] = dispatch_mw[row, b], dispatch_mw[row, buses + b]
            if grid.mw[SHED, b] > SHORT_MW / 100:
                grid.island[bus.island].pending = 1
        for k in range(len(grid.branch) if now.links else 0):
            grid.branch[k].forced_mw = dispatch_mw[row, 2 * buses + k]
        if _are_lone_buses(grid):  # the commonest shortfall in a large grid, and one that needs no flows
            for b in range(buses):
                if grid.island[grid.bus[b].island].pending:
                    _list(duals, prices, row, b, grid.bus[b].voll, 1.0, True)
            leave(grid, conditions, batch, row)
            continue
        has_flows = has_state_flows(grid, topology, models)
        if has_flows:
            find_cuts(grid, models, _AT_LIMIT_MW)
        for k in range(len(grid.branch) if has_flows and now.kind == DC else 0):
            grid.branch[k].flow_mw = flow_mw(grid.branch, k, angle)
        for k in range(now.first_limit, len(grid.branch)):
            # An interface at its limit across islands ties all their prices together, and none is sure.
            if not has_flows or (island_of(grid, k) < 0 and _is_at_limit(grid.branch, k)):
                has_flows = False
                for i in range(now.islands):
                    grid.island[i].pending = 1
        if now.kind == TRANSPORT:
            _price_transport(grid, duals, prices, row)
        else:
            for i in range(now.islands):
                if grid.island[i].pending:
                    _price_dc(grid, models, duals, prices, row, i, has_flows)
        leave(grid, conditions, batch, row)
