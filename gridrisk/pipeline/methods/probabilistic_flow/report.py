"""The figures, tables and warnings of a finished probabilistic-flow run."""

from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gridrisk.pipeline.arrays import Ints, Names
from gridrisk.pipeline.methods.base import Figures, Findings
from gridrisk.pipeline.methods.indices import period_table, risk_figures
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.spelling import quoted
from gridrisk.pipeline.statistics.estimates import Estimate
from .bounds import Bounded, flows_cover
from .checks import some
from .islands import source_names
from .line_tables import Columns
from .loads import LoadPoints
from .outage_cases import OutageCases
from .state import CaseRows, ProbabilisticFlowState

HEAVY_OVERLOADS = 3.0
"""With more branches than this overloaded at once, on average, the heuristic is as a rule far too low."""

_DIRECTIONS = ("forward", "reverse")
_LINE_COLUMNS = {
    "flow_distributions": ("flow_mw", "probability"),
    "flow_drivers": ("source", "factor", "flow_mw"),
    "load_shedding": ("rank", "source", "generators", "load", "loads", "factor", "reduction_mw", "relief_mw"),
}


def _text(names: Names, numbers: Ints) -> pa.Array:
    """The names with these numbers, and null for a negative one."""
    return pa.array(names, pa.string()).take(pa.array(numbers, mask=numbers < 0))


class Report:
    def __init__(
        self,
        problem: Problem,
        points: LoadPoints,
        cases: OutageCases,
        monitored: Ints,
        step_mw: float | None,
        state: ProbabilisticFlowState,
    ) -> None:
        mean = state.mean
        if state.intact is None or mean is None:
            raise ValueError("the run is not finished")
        self._problem, self._points, self._cases, self._step_mw = problem, points, cases, step_mw
        self._state, self._intact, self._mean = state, state.intact, mean
        self._monitored, self._names = monitored, tuple(problem.case.branches.name[b] for b in monitored)
        outages = cases.between(0, cases.count)
        self._case_names = tuple(map(cases.name, outages))
        self._case_probability = np.array([outage.probability for outage in outages])
        self._rows = CaseRows.joined(state.outages.rows if state.outages else [])
        self._loading, self._worst_case = self._joined("loading"), np.full(len(monitored), -1)
        if state.outages:
            worse = state.outages.loading > self._loading + 1e-9
            self._loading[worse] = state.outages.loading[worse]
            self._worst_case[worse] = state.outages.worst_case[worse]

    def _joined(self, field: str) -> NDArray[Any]:
        return np.concatenate([getattr(block, field) for block in self._state.blocks])

    @cached_property
    def _risk(self) -> Bounded:
        problem, mean, intact = self._problem, self._mean, self._intact
        is_tabled = problem.study.probabilistic_flow.convolution == "auto" and not self._step_mw
        p_unknown = mean.overload_bound + self._cases.probability_left_out
        p_unknown = min(p_unknown, 1.0) if is_tabled and flows_cover(problem, self._monitored) else 1.0
        return Bounded.of_network(mean.risk, mean.shortage, intact.generation, intact.all_load, p_unknown)

    def _parts(self, metric: str) -> dict[str, Estimate]:
        """A metric's generation part, which is its value without the network, and what the network adds.

        That can be negative for an area: in an island of its own, it no longer shares the others' shortages.
        """
        total, alone = self._risk.estimate(metric), self._intact.generation.estimate(metric)
        added = np.stack([total.value - alone.value, total.lower - alone.upper, total.upper - alone.lower])
        added[np.abs(added) <= 1e-12 * total.value] = 0.0
        added[..., 0] = added[..., 0].clip(min=0)
        return {"generation": alone, "transmission": Estimate.of(added[0], 0.0, added[1], added[2])}

    def findings(self) -> Findings:
        tables = {
            "periods": period_table(self._problem, *map(self._risk.estimate, ("period_lolp", "period_edns"))),
            "branch_flows": self._branch_table(),
            **{name: self._line_table(name) for name in _LINE_COLUMNS},
            "load_levels": self._level_table(),
            "branch_shares": self._share_table(),
        }
        if self._cases.count:
            tables["outage_cases"] = self._case_table()
        counts = {
            "branches_monitored": len(self._monitored),
            "branches_that_can_overload": int((self._loading > 1 + 1e-6).sum()),
            "branches_after_screening": int((self._mean.overload_probability > 0).sum()),
            "outage_cases": self._cases.count,
        }
        return Findings(self._figures(), tables, True, counts, self._details(), self._warnings())

    def _figures(self) -> list[Figures]:
        """The indices. Branches' have no bounds: grids and AC factors are approximate, and shares are heuristic."""
        problem, figures = self._problem, []
        voll = problem.case.buses.voll[problem.periods.bus_peak_mw.argmax()]
        for scope, names, at in (("system", ("system",), slice(1)), ("area", problem.case.areas, slice(1, None))):
            lolp, edns = (self._risk.estimate(metric)[0, at] for metric in ("lolp", "edns"))
            figures += risk_figures(problem, scope, lolp, edns, edns.scaled(voll))
            for part in ("generation", "transmission"):
                lolp, edns = (self._parts(metric)[part][0, at] for metric in ("lolp", "edns"))
                figures += [Figures(scope, names, f"{part}_lolp", "1", lolp), *self._energy(scope, names, part, edns)]
        return [
            *figures,
            Figures("branch", self._names, "overload_probability", "1", Estimate.of(self._mean.overload_probability)),
            Figures("branch", self._names, "max_loading", "pu", Estimate.of(self._loading)),
            *self._energy("branch", self._names, "transmission", Estimate.of(self._mean.share[:, 0])),
        ]

    def _energy(self, scope: str, names: Names, part: str, edns: Estimate) -> list[Figures]:
        periods = self._problem.periods
        energy = [] if periods.daily_peaks else [("eens", "MWh", edns.scaled(periods.hours))]
        return [Figures(scope, names, f"{part}_{m}", unit, e) for m, unit, e in [("edns", "MW", edns), *energy]]

    def _branch_table(self) -> pa.Table:
        branches, buses, at = self._problem.case.branches, self._problem.case.buses.name, self._monitored
        rating_mw, most_mw, probability = map(self._joined, ("rating_mw", "most_mw", "probability"))
        return pa.table(
            {
                "branch": pa.array(self._names, pa.string()),
                "from_bus": _text(buses, branches.from_bus[at]),
                "to_bus": _text(buses, branches.to_bus[at]),
                "rating_mw": rating_mw[:, 0],
                "reverse_rating_mw": rating_mw[:, 1],
                "top_flow_mw": self._joined("top_mw")[:, 0],
                "max_forward_mw": most_mw[:, 0],
                "max_reverse_mw": most_mw[:, 1],
                "forward_probability": probability[:, 0],
                "reverse_probability": probability[:, 1],
                "overload_probability": self._mean.overload_probability,
                "max_loading": self._loading,
                "worst_outage": _text(self._case_names, self._worst_case),
                "transmission_edns": self._mean.share[:, 0],
            }
        )

    def _line_table(self, name: str) -> pa.Table:
        case = self._problem.case
        pieces: list[Columns] = [piece for block in self._state.blocks for piece in block.tables.get(name, [])]
        by_bus = self._problem.study.probabilistic_flow.shed_by == "bus"
        names = {
            "branch": case.branches.name,
            "direction": _DIRECTIONS,
            "source": source_names(case),
            "load": case.buses.name if by_bus else case.areas,
        }
        columns = {}
        for column in ("branch", "direction", *_LINE_COLUMNS[name]):
            kind = int if column in (*names, "rank", "generators", "loads") else float
            values = np.concatenate([np.zeros(0, kind)] + [piece[column] for piece in pieces])
            heading = "generator" if column == "source" else column
            columns[heading] = _text(names[column], values) if column in names else values
        return pa.table(columns)

    def _level_table(self) -> pa.Table:
        case, levels = self._problem.case, self._points.levels
        area_mw = np.bincount(case.buses.area, self._points.peak_load_mw.clip(min=0), len(case.areas))
        columns = {
            "scope": np.repeat(["system"] + ["area"] * len(case.areas), len(levels)),
            "name": _text(("system", *case.areas), np.arange(1 + len(case.areas)).repeat(len(levels))),
            "load_level": np.tile(levels, 1 + len(case.areas)),
            "load_mw": np.outer(np.r_[area_mw.sum(), area_mw], levels).ravel(),
        }
        for metric in ("lolp", "edns"):
            columns[metric] = getattr(self._mean.risk, metric)[1:].T.ravel()
            columns |= {f"{part}_{metric}": some.value[1:].T.ravel() for part, some in self._parts(metric).items()}
        return pa.table(columns)

    def _share_table(self) -> pa.Table:
        share = self._mean.share[:, 1:]
        branch, level = np.nonzero(share > 0)
        edns = share[branch, level]
        return pa.table(
            {
                "branch": _text(self._names, branch),
                "load_level": self._points.levels[level],
                "transmission_edns": edns,
                "share": edns / np.maximum(self._parts("edns")["transmission"].value[1:, 0], share.sum(axis=0))[level],
            }
        )

    def _case_table(self) -> pa.Table:
        rows = self._rows
        return pa.table(
            {
                "outage": pa.array(self._case_names, pa.string()),
                "probability": self._case_probability,
                "islands": rows.islands,
                "network": _text((self._problem.network, "dc"), rows.dc_instead),
                "lolp": rows.lolp,
                "edns": rows.edns,
                "added_edns": self._case_probability * (rows.edns - self._intact.outcome.risk.edns[0, 0]),
                "expected_overloads": rows.overloads,
                "worst_branch": _text(self._names, rows.worst_branch),
                "max_loading": rows.loading,
            }
        ).sort_by([("probability", "descending"), ("outage", "ascending")])

    def _details(self) -> dict[str, str | float | int | bool]:
        details: dict[str, str | float | int | bool] = {
            "heuristic": self._is_heuristic(),
            "load_shape_period": self._problem.periods.load.label[self._points.peak],
            "islands": self._intact.islands,
            "expected_overloads": float(self._intact.outcome.overload_probability.sum()),
            "heavily_overloaded": self._is_heavy(),
            "probability_left_out": self._cases.probability_left_out,
        }
        if self._step_mw:
            details["capacity_step_mw"] = self._step_mw
        return details | self._state.blocks[0].details

    def _is_heuristic(self) -> bool:
        """Whether the shedding heuristic was used, even if it found nothing to shed."""
        return bool(self._mean.overload_probability.any() or self._mean.share.any())

    def _is_heavy(self) -> bool:
        """Whether overloads are heavy in the intact network, or in cases that give a tenth of the network's EDNS."""
        added = self._case_probability * (self._rows.edns - self._intact.generation.value.edns[0, 0])
        heavy_edns = added[self._rows.overloads > HEAVY_OVERLOADS].sum()
        overloads = self._intact.outcome.overload_probability.sum()
        return bool(overloads > HEAVY_OVERLOADS or heavy_edns > 0.1 * self._parts("edns")["transmission"].value[0, 0])

    def _warnings(self) -> list[str]:
        warnings = [
            "Overload probabilities and loadings are for every available unit at full output, with the load scaled to "
            "match; they are not those of a dispatch at the study's load."
        ]
        if self._is_heuristic():
            warnings.append(
                "The loss of load is a heuristic estimate, and only its bounds are certain. What branch ratings add "
                'can be several times too low, even if few branches overload. Confirm it with method = "monte-carlo".'
            )
        if self._is_heavy():
            warnings.append(
                f"The network is heavily overloaded: more than {HEAVY_OVERLOADS:g} branches at once on average, intact "
                "or in the outage cases that matter. In this range the heuristic runs far too low, because it ignores "
                "that relieving one branch can overload another. Do not rely on these loss-of-load figures."
            )
        return warnings + self._outage_warnings() + self._case_warnings()

    def _outage_warnings(self) -> list[str]:
        case, settings, warnings = self._problem.case, self._problem.study.probabilistic_flow, []
        can_fail = case.states.outage_probability[len(case.generators.name) :].any()
        if can_fail and not settings.outage_depth:
            warnings.append(
                "Branch outages are not counted, although they have a probability of "
                f"{self._cases.probability_left_out:.2g}. Set probabilistic_flow.outage_depth to count them, or "
                "branches.outages = false."
            )
        if settings.outage_depth and not self._cases.count:
            warnings.append(
                "No branch outage is counted: the chosen branches have no outage data, or branches.outages is false."
            )
        if self._cases.probability_of_others:
            warnings.append(
                "Outages of branches other than the outage_branches have a probability of "
                f"{self._cases.probability_of_others:.2g}, and are not counted."
            )
        if settings.outage_depth and self._cases.probability_beyond > settings.least_probability:
            warnings.append(
                f"States with more branches out than {settings.outage_depth} have a probability of "
                f"{self._cases.probability_beyond:.2g}, and are counted as if none were out."
            )
        if self._rows.dc_instead.any():
            warnings.append(
                "The AC load flow does not converge, so DC factors are used, with these branches out: "
                f"{some(self._case_names, self._rows.dc_instead > 0)}. Voltages may collapse there, which the figures "
                "do not count."
            )
        return warnings

    def _case_warnings(self) -> list[str]:
        case, outages, warnings = self._problem.case, self._state.outages, []
        if len(self._monitored) < len(case.branches.name):
            warnings.append(
                f"Only {len(self._monitored):,} of the {len(case.branches.name):,} branches are monitored. The ratings "
                "of the others are ignored."
            )
        if self._intact.islands > 1:
            warnings.append(
                f"The intact network has {self._intact.islands:,} islands. Each serves itself, and what that costs "
                "counts as due to transmission."
            )
        if (change_mw := self._points.shape_change_mw()).any():
            bus = quoted(case.buses.name[change_mw.argmax()])
            warnings.append(
                "Flows and their shedding use the bus loads of the peak period, scaled. In other periods the load at "
                f"bus {bus} is up to {change_mw.max():,.1f} MW from that, so branches may "
                "overload in ways that are not shown."
            )
        circulating = np.union1d(self._joined("circulating"), outages.circulating if outages else np.zeros(0, np.int64))
        if len(circulating):
            warnings.append(
                f"Phase shifters alone overload {some(case.branches.name, circulating)}. Shedding load may be unable "
                "to remove that overload, and what is left of it is not counted as loss of load."
            )
        return warnings
