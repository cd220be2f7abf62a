"""The benefit of interconnection (section 4.4): what a tie's capacity buys, and the load that can be carried."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, reduce
from typing import Literal

import numpy as np
from scipy.optimize import brentq

from gridrisk.pipeline.arrays import Floats
from gridrisk.pipeline.case.changes import Change
from gridrisk.pipeline.methods.indices import demand_by
from gridrisk.pipeline.networks import network_model
from gridrisk.pipeline.problem import Problem, rerated
from gridrisk.pipeline.study.model import BranchSettings
from .blocks import BoundedSums, block_risk, blocks_of
from .layout import islands_of, refusal
from .supply import SupplyCache

NO_GAIN = 1e-3
"""A tie is saturated where the system's EDNS is within this part of what it is with no limit."""
_NO_RISK = 1e-9  # of the EDNS with no tie: for a system that an unlimited tie leaves next to no risk
_WITHIN_MW = 0.005
UNLIMITED_MW = 1e15  # finite, so that a one-way tie keeps its 0 the other way


def swept_tie(problem: Problem) -> int | None:
    """The branch that `tie_mw` is for, if there is a list."""
    settings, names = problem.study.convolution, problem.case.branches.name
    if not settings.tie_mw:
        if settings.tie is not None:
            raise refusal("a tie is named, but convolution.tie_mw lists no capacities for it", "convolution.tie")
        return None
    if not network_model(problem).has_branches or problem.study.sharing == "isolated" or not names:
        raise refusal("this study uses no ties, so their capacity can change nothing", "convolution.tie_mw")
    if settings.tie in names or (settings.tie is None and len(names) == 1):
        return names.index(settings.tie or names[0])
    cause = "say which branch tie_mw is for" if settings.tie is None else f"there is no branch {settings.tie!r}"
    listed = ", ".join(map(repr, names[:10])) + (", ..." if len(names) > 10 else "")
    raise refusal(f"{cause}; the case has {listed}", "convolution.tie")


def target_lolp(problem: Problem) -> float | None:
    """The target risk as a probability, if there is one."""
    settings, periods = problem.study.convolution, problem.periods
    if periods.daily_peaks and settings.target_lolh is not None:
        raise refusal("daily peaks have no LOLH; use target_lole", "convolution.target_lolh")
    if not periods.daily_peaks and settings.target_lole is not None:
        raise refusal('a LOLE needs load.periods = "daily-peak"; or use target_lolh', "convolution.target_lole")
    key, target, whole = "target_lolh", settings.target_lolh, periods.hours
    if periods.daily_peaks:
        key, target, whole = "target_lole", settings.target_lole, periods.days
    if target is not None and target >= whole * (1 - 1e-9):
        raise refusal(f"any load meets this target, since the whole study has only {whole:g}", f"convolution.{key}")
    return None if target is None else target / whole


def with_tie(problem: Problem, tie: int, capacity_mw: float) -> Problem:
    """The problem with one tie's rating replaced, as `branches.rating_mw` would, but without `rating_scale`."""
    branches = problem.case.branches
    branches = rerated(branches, BranchSettings.model_construct(rating_mw={branches.name[tie]: capacity_mw}))
    return replace(problem, case=replace(problem.case, branches=branches))


def _sums(problem: Problem, scope: Literal["system", "area"], supplies: SupplyCache) -> BoundedSums:
    islands = islands_of(problem)
    risks = (block_risk(problem, islands, block, supplies, scope) for block in blocks_of(problem, islands))
    return reduce(BoundedSums.plus, (risk.sums[scope] for risk in risks))


def _crossing(rising: Callable[[float], float], target: float, start_mw: float, step_mw: float) -> float:
    """Where a function of MW that never falls passes the target: 0 if it starts above it, inf if it never does."""

    @cache
    def excess(mw: float) -> float:
        # Risk is near enough exponential in MW for its logarithm to converge in a few steps.
        # It is never 0, which would end the search anywhere on a level stretch.
        return float(np.log(max(rising(mw) / target, 1e-30))) - 1e-12

    low_mw = high_mw = start_mw
    for doubling in range(40):
        if excess(high_mw) <= 0:
            low_mw, high_mw = high_mw, high_mw + step_mw * 2**doubling
        elif excess(low_mw) <= 0:
            return float(brentq(excess, low_mw, high_mw, xtol=_WITHIN_MW, maxiter=500))
        elif low_mw == 0:
            return 0.0
        else:
            low_mw, high_mw = max(low_mw - step_mw * 2**doubling, 0.0), low_mw
    return np.inf


def saturation_mw(problem: Problem, tie: int) -> float:
    """The capacity past which a tie gains nothing: the thesis's "infinite tie capacity"."""
    supplies = SupplyCache()

    def edns_mw(capacity_mw: float) -> float:
        return float(_sums(with_tie(problem, tie, capacity_mw), "system", supplies).edns_mw[0, 0])

    enough_mw = max(edns_mw(UNLIMITED_MW) * (1 + NO_GAIN), edns_mw(0.0) * _NO_RISK)
    if enough_mw == 0:
        return 0.0
    step_mw = float(problem.periods.system_demand_mw.max()) / 16
    return _crossing(lambda mw: enough_mw / max(edns_mw(mw), enough_mw * 1e-30), 1.0, 0.0, step_mw)


def carried_peak_mw(problem: Problem, area: int | None, target: float) -> Floats:
    """The highest peak, with its bounds, to which the loads of the system or of one area can be scaled.

    An area's own LOLP is held to the target, while the other areas' loads stay as they are.
    """
    scope: Literal["system", "area"] = "system" if area is None else "area"
    index = area or 0
    peak_mw = float(demand_by(problem, scope)[2][index])

    def search(supplies: SupplyCache) -> float:
        def lolp(mw: float) -> float:
            variant = problem.changed(Change(load_scale=mw / peak_mw, area=area))
            return float(_sums(variant, scope, supplies).lolp[0, index])

        return _crossing(lolp, target, peak_mw, peak_mw / 16)

    nearest = SupplyCache()
    value_mw = low_mw = high_mw = search(nearest)
    if nearest.step_mw:
        low_mw, high_mw = (search(SupplyCache(way)) for way in ("down", "up"))
    return np.array([min(max(value_mw, low_mw), high_mw), max(low_mw - 2 * _WITHIN_MW, 0.0), high_mw + 2 * _WITHIN_MW])
