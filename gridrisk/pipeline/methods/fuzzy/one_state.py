"""The fuzzy optimal power flow of one chosen state: its shortfall, generation and flows (Saraiva, 3.3)."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from gridrisk.pipeline.arrays import Bools, Floats
from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.methods.base import Findings, Method, Progress, Round
from gridrisk.pipeline.networks import Network, Outages
from gridrisk.pipeline.networks.optimal_flow import OptimalFlow
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.spelling import listed, quoted, suggestion
from gridrisk.pipeline.statistics.estimates import Estimate
from . import tables
from .corners import ALL_CORNERS_UP_TO, Corners, every_corner
from .membership import memberships

_SHORTFALL = -1  # the unit that comes before those of the cuts
_MOST_AIMED = 256
_KEY = "fuzzy.state"


@dataclass(frozen=True)
class OneStateCuts:
    parts: list[Floats]  # the vector of figures; then for each cut, the low and high end of each output and flow


class OneState(Method[OneStateCuts, int, Floats]):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._corners, self._alphas = Corners(Network(problem)), tables.cut_levels(problem)
        names, out = problem.case.component_names, sorted(set(problem.study.fuzzy.state or ()))
        faults = [
            Fault(f"the case has no generator or branch {quoted(name)}{suggestion(name, names)}", key=_KEY)
            for name in out
            if name not in names
        ]
        generators = problem.case.generators
        if len(unpriced := np.flatnonzero(np.isnan(generators.cost_per_mwh))):
            missing = listed([generators.name[g] for g in unpriced])
            faults.append(Fault(f"one state is dispatched by cost_per_mwh, and there is none for {missing}", key=_KEY))
        if len(self._corners.network.levels) > 1:
            cause = 'one state needs one load: set load.periods = "base", and no load.uncertainty'
            faults.append(Fault(cause, key=_KEY))
        if faults:
            raise InputError(faults)
        component = np.array([names.index(name) for name in out], np.int64)
        self._outages, self._level = Outages(np.array([0, len(out)]), component, np.zeros(len(out))), np.zeros(1, int)

    def start(self) -> OneStateCuts:
        return OneStateCuts([])

    def plan(self, state: OneStateCuts) -> Round[int] | None:
        units = range(len(state.parts) + _SHORTFALL, len(self._alphas))
        return Round("cuts", units) if units else None

    def evaluate(self, unit: int) -> Floats:
        if unit == _SHORTFALL:
            return tables.as_rows(memberships(self._corners, self._outages, self._level, self._alphas))[0]
        corners, alpha, network = self._corners, self._alphas[unit], self._corners.network
        flow = OptimalFlow(network.problem, network.fractions(self._outages, 0, 0))

        def dispatched(load_mw: Floats) -> Floats:
            shed_mw = corners.curtail(self._outages, self._level, np.zeros(len(load_mw), int), load_mw).shed_mw
            return np.array([flow.dispatch_mw(*row) for row in zip(load_mw, shed_mw.toarray(), strict=True)])

        def at_corners(lowered: Bools) -> Floats:
            chunks = corners.chunks(len(lowered))
            loads = (corners.loads.corner_mw(np.zeros(len(rows), int), alpha, lowered[rows]) for rows in chunks)
            return np.concatenate([dispatched(load_mw) for load_mw in loads])

        found = [
            dispatched(np.vstack([corners.loads.central_mw(self._level), *corners.loads.ends_mw(self._level, alpha)]))
        ]
        count = len(corners.loads.uncertain)
        if corners.way != "ends" and count:
            if count <= ALL_CORNERS_UP_TO or corners.way == "all":
                found.append(at_corners(every_corner(count)))
            else:
                found.append(at_corners(np.eye(count, dtype=bool)))
                worst = corners.worst(self._outages, self._level, self._level, alpha).lowered
                found.append(at_corners(np.vstack([worst, _aimed(found[1] - found[0][2])])))
        everything = np.concatenate(found)
        return np.stack([everything.min(axis=0), everything.max(axis=0)])

    def merge(self, state: OneStateCuts, unit: int, partial: Floats) -> OneStateCuts:
        return OneStateCuts([*state.parts, partial])

    def progress(self, state: OneStateCuts) -> Progress:
        exposure = Estimate.of(state.parts[0][tables.EXPOSURE]) if state.parts else None
        return Progress(len(state.parts) / (len(self._alphas) + 1), 1, "exposure", "1", exposure)

    def report(self, state: OneStateCuts) -> Findings:
        case, figures, warnings = self.problem.case, state.parts[0], tables.cautions(self._corners)
        estimate = Estimate.exact(figures)
        if not self._corners.is_exact:
            is_bound = np.arange(len(figures)) == tables.EXPOSURE
            estimate = Estimate.of(figures, 0.0, np.where(is_bound, figures, np.nan), np.where(is_bound, 1.0, np.nan))
        # Outputs and flows are not convex in the loads, so a narrower cut can reach further than a wider one's corners.
        ends = np.array(state.parts[:0:-1]).round(6) + 0.0
        low_mw, high_mw = np.minimum.accumulate(ends[:, 0])[::-1], np.maximum.accumulate(ends[:, 1])[::-1]
        scope = ["generator"] * len(case.generators.name) + ["branch"] * len(case.branches.name)
        columns = {
            "scope": np.repeat(scope, len(self._alphas)),
            "name": np.repeat(case.component_names, len(self._alphas)),
            "alpha": np.tile(self._alphas, len(scope)),
            "low_mw": low_mw.T.ravel(),
            "high_mw": high_mw.T.ravel(),
        }
        dispatch = pa.table(columns)
        if not self._corners.network.model.has_flow_law:  # only reactances decide which way power goes
            dispatch = dispatch.slice(0, len(case.generators.name) * len(self._alphas))
        elif len(case.branches.links):
            warnings.append("DC links may be set in many ways at the same cost, and the flows are those of just one.")
        wanted = ("exposure", "robustness", "edns")
        indices = [rows for rows in tables.figures(self.problem, estimate) if rows.metric in wanted]
        found = {"pns_membership": tables.membership_table(self.problem, estimate), "dispatch_membership": dispatch}
        return Findings(indices, found, True, {"states": 1}, tables.corner_details(self._corners), warnings)


def _aimed(change_mw: Floats) -> Bools:
    """From loads × figures, as each load is lowered alone: the corners that push the most moved figures either way."""
    moved = np.argsort(-np.abs(change_mw).sum(axis=0), kind="stable")[:_MOST_AIMED]
    change_mw = change_mw[:, moved].T
    return np.unique(np.vstack([change_mw > 1e-6, change_mw < -1e-6]), axis=0)
