"""Load that cannot be served even with nothing out. Whatever is found here is certain, and nothing is compiled."""

import numpy as np
from scipy import sparse

from gridrisk.pipeline.arrays import Bools, Floats, Ints
from gridrisk.pipeline.case.model import LOSS_MW
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.spelling import listed, megawatts, quoted

MOST_BUSES_SOLVED = 3000
"""A linear program from nothing takes longer than all the rest of `gridrisk check` on a larger grid."""
_MOST_NAMED = 5
_CELLS_AT_ONCE = 2_000_000


def unserved(problem: Problem) -> list[str]:
    """Islands, areas and buses are tried in every period. If none is short, the network is solved in the worst."""
    case, area = problem.case, problem.case.buses.area
    isolated, copperplate = problem.study.sharing == "isolated", problem.network == "copperplate"
    closed = case.closed_branches & ~(isolated & (area[case.branches.from_bus] != area[case.branches.to_bus]))
    island = (area if isolated else np.zeros_like(area)) if copperplate else case.islands(closed)
    cuts = [(np.zeros_like(area), ["the system"])] if not island.any() else []
    if isolated or not copperplate:
        cuts.append((area, [f"area {quoted(name)}" for name in case.areas]))
    if not copperplate:
        first_bus = np.unique(island, return_index=True)[1]
        cuts.append((np.arange(len(area)), [f"bus {quoted(name)}" for name in case.buses.name]))
        cuts.append((island, [f"the island of bus {quoted(case.buses.name[bus])}" for bus in first_bus]))
    causes, seen = [], set()
    for group, names in cuts:
        short_mw, period = _worst_shortfall(problem, group, closed)
        short = np.flatnonzero(short_mw > LOSS_MW)
        found = []
        for g in short[np.argsort(-short_mw[short], kind="stable")][:_MOST_NAMED]:
            if (buses := np.flatnonzero(group == g).tobytes()) not in seen:
                seen.add(buses)
                found.append(f"even with nothing out, {names[g]} is {_short(problem, short_mw[g], period[g])}")
        if found and len(short) > _MOST_NAMED:
            found[-1] += f" (and {len(short) - _MOST_NAMED:,} more like it)"
        causes += found
    solvable = problem.network in ("dc", "transport") and len(area) <= MOST_BUSES_SOLVED and closed.any()
    return causes or (_bottleneck(problem, closed) if solvable else [])


def _short(problem: Problem, short_mw: float, period: int) -> str:
    return f"{megawatts(short_mw)} short in period {quoted(problem.periods.load.label[period])}"


def _worst_shortfall(problem: Problem, group: Ints, closed: Bools) -> tuple[Floats, Ints]:
    """For each group of buses: the most that its load exceeds its generators and the ratings into it, and when."""
    case, load, calendar = problem.case, problem.periods.load, problem.periods.calendar
    groups, units, branches = int(group.max()) + 1, len(case.generators.name), case.branches
    crossing = np.flatnonzero(closed & (group[branches.from_bus] != group[branches.to_bus]))
    component = np.r_[np.arange(units), units + crossing, units + crossing]
    into = group[np.r_[case.generators.bus, branches.to_bus[crossing], branches.from_bus[crossing]]]
    full_mw = np.r_[case.generators.capacity_mw, branches.rating_mw[crossing], branches.reverse_rating_mw[crossing]]
    full_mw = full_mw.clip(max=1e15) * case.states.top_fraction[component]  # an unlimited branch times 0 must be 0
    steady = ~np.isin(component, calendar.component)
    steady_mw = np.bincount(into[steady], full_mw[steady], groups)
    planned_mw = sparse.csr_array((full_mw, (component, into)), (len(case.size_mw), groups))[calendar.component]
    spread = sparse.csc_array((load.share, (load.column, group)), (load.series_mw.shape[1], groups))
    # Most groups are safe even with every load at its highest and every capacity at its least.
    ends = np.stack([load.series_mw.min(axis=0), load.series_mw.max(axis=0)])
    highest_mw = np.bincount(group, (ends[:, load.column] * load.share).max(axis=0), groups)
    doubtful = np.flatnonzero(highest_mw > steady_mw + calendar.factor.min(axis=0) @ planned_mw + LOSS_MW)
    short_mw, period = np.zeros(groups), np.zeros(groups, np.int64)
    if not len(doubtful):
        return short_mw, period
    spread, planned_mw = spread[:, doubtful], planned_mw[:, doubtful]
    step = max(1, _CELLS_AT_ONCE // max(len(doubtful), spread.shape[0], len(calendar.component)))
    for first in range(0, len(load.label), step):
        supply_mw = steady_mw[doubtful] + calendar.factor[calendar.epoch[first : first + step]] @ planned_mw
        excess_mw = load.series_mw[first : first + step] @ spread - supply_mw
        worse = excess_mw.max(axis=0) > short_mw[doubtful]
        short_mw[doubtful[worse]] = excess_mw.max(axis=0)[worse]
        period[doubtful[worse]] = first + excess_mw.argmax(axis=0)[worse]
    return short_mw, period


def _bottleneck(problem: Problem, closed: Bools) -> list[str]:
    """In the period of highest load, and in that of least margin."""
    case, periods, calendar = problem.case, problem.periods, problem.periods.calendar
    unit_mw = np.r_[case.generators.capacity_mw, np.zeros(len(closed))] * case.states.top_fraction
    planned_mw = (calendar.factor @ unit_mw[calendar.component])[calendar.epoch]
    for period in dict.fromkeys(int(load_mw.argmax()) for load_mw in (periods.net_mw, periods.net_mw - planned_mw)):
        short_mw, full = _least_shed(problem, closed, period)
        if short_mw == np.inf:
            when = quoted(periods.load.label[period])
            return [f"even with nothing out, phase shifts drive more round a loop than it can carry in period {when}"]
        if short_mw > LOSS_MW:
            limits = f", at the limit of {listed([case.branches.name[b] for b in full])}" if len(full) else ""
            return [f"even with nothing out, the network leaves load {_short(problem, short_mw, period)}{limits}"]
    return []


def _least_shed(problem: Problem, closed: Bools, period: int) -> tuple[float, Ints]:
    """The least MW shed, and the branches that hold it there, the costliest first. 0 if the solver cannot tell."""
    import highspy

    case, branches, calendar = problem.case, problem.case.branches, problem.periods.calendar
    fraction = case.states.top_fraction * calendar.factors(calendar.epoch[period], len(case.size_mw))
    of_units, of_branches = np.split(fraction, [len(case.generators.name)])
    live, load_mw = np.flatnonzero(closed & (of_branches > 0)), problem.periods.bus_load_mw(period)
    buses, lines = len(load_mw), len(live)
    supply_mw = np.bincount(case.generators.bus, case.generators.capacity_mw * of_units, buses) - load_mw.clip(max=0)
    places = np.tile(np.arange(lines), 2), np.r_[branches.from_bus[live], branches.to_bus[live]]
    ends = sparse.csr_array((np.repeat([1.0, -1.0], lines), places), (lines, buses))
    ac = np.flatnonzero(~np.isin(live, branches.links) & (problem.network == "dc"))
    mw_per_rad = branches.mw_per_rad[live[ac]] if len(ac) else np.zeros(0)
    # Columns: shed and output by bus, flow by branch, angle by bus. Rows: each bus's balance, each AC branch's flow.
    one, flow = sparse.eye_array(buses), sparse.eye_array(lines, format="csr")[ac]
    angles = -sparse.diags_array(mw_per_rad / 100, shape=(len(ac), len(ac))) @ ends[ac]
    matrix = sparse.block_array([[one, one, -ends.T, None], [None, None, flow, angles]], format="csc")
    swing = np.full(buses, np.inf)
    swing[np.unique(case.islands(np.isin(np.arange(len(closed)), live[ac])), return_index=True)[1]] = 0
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_ = np.r_[np.ones(buses), np.zeros(2 * buses + lines)]
    lp.col_lower_ = np.r_[np.zeros(2 * buses), -branches.reverse_rating_mw[live] * of_branches[live], -swing]
    lp.col_upper_ = np.r_[load_mw.clip(min=0), supply_mw, branches.rating_mw[live] * of_branches[live], swing]
    lp.row_lower_ = lp.row_upper_ = np.r_[load_mw.clip(min=0), -mw_per_rad * np.radians(branches.shift_deg[live[ac]])]
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("threads", 1)
    solver.setOptionValue("simplex_iteration_limit", 1000 + 10 * matrix.shape[0])
    solver.passModel(lp)
    solver.run()
    if (status := solver.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
        return np.inf if status == highspy.HighsModelStatus.kInfeasible else 0.0, live[:0]
    price = np.abs(solver.getSolution().col_dual)[2 * buses : 2 * buses + lines].round(6)
    return solver.getObjectiveValue(), live[np.argsort(-price, kind="stable")[: np.count_nonzero(price)]]
