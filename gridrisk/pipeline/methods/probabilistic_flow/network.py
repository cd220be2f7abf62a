"""The paper's whole process for one arrangement of the branches: the intact network, or one outage case."""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.case.model import LOSS_MW
from gridrisk.pipeline.problem import Problem
from .ac import AcFactors
from .dc import DcFactors
from .islands import split
from .line import Line
from .line_tables import Columns, line_rows
from .loads import IslandLoad, LoadPoints
from .risk import Generation, PointRisk, Risk, island_risk, supply_of
from .unloading import Constraint

# So few that their factors stay in the processor's cache, which makes a sparse solve three times as fast.
_LINES_AT_ONCE = 16


@dataclass(frozen=True)
class Flows:
    """What was found for some branches. Pairs of columns are from → to, then to → from.

    A branch that is open, or in an island without generation or load, keeps its zeros.
    """

    branch: Ints
    rating_mw: Floats  # branches × 2, as are the next five
    top_mw: Floats
    most_mw: Floats  # in any state of the generators
    circulating_mw: Floats  # driven by phase shifters alone
    probability: Floats  # of overload
    probability_bound: Floats  # certain, unlike that on a grid or screened out
    constraints: list[Constraint]
    tables: dict[str, list[Columns]]
    details: dict[str, float]

    @property
    def loading(self) -> Floats:
        """Each branch's largest flow per unit of its rating; infinite where power can flow against a rating of 0."""
        with np.errstate(divide="ignore"):
            by_direction = self.most_mw / np.where(self.most_mw > LOSS_MW, self.rating_mw, np.inf)
        return np.abs(by_direction).max(axis=1)

    @property
    def circulating(self) -> Ints:
        """The branches that phase shifters alone overload."""
        return self.branch[(self.circulating_mw > self.rating_mw + LOSS_MW).any(axis=1)]


class BranchArrangement:
    def __init__(self, problem: Problem, points: LoadPoints, rating_fraction: Floats, least_probability: float) -> None:
        self._problem, self._points, self._least_probability = problem, points, least_probability
        self._settings = problem.study.probabilistic_flow
        branches = problem.case.branches
        self._rating_mw = np.column_stack([branches.rating_mw, branches.reverse_rating_mw])
        self._rating_mw *= np.where(rating_fraction > 0, rating_fraction, 1.0)[:, None]
        self.islands = split(problem.case, points.peak_load_mw, rating_fraction)

    @cached_property
    def _loads(self) -> list[IslandLoad]:
        return [self._points.of_buses(island.buses) for island in self.islands]

    def flows(self, branch: Ints, *, ac: bool, tabulate: bool) -> Flows:
        """The flows, overload probabilities and shedding of some branches (steps 1 and 3 to 19)."""
        top_mw, most_mw, circulating_mw, probability, bound = np.zeros((5, len(branch), 2))
        flows = Flows(branch, self._rating_mw[branch], top_mw, most_mw, circulating_mw, probability, bound, [], {}, {})
        for number, island in enumerate(self.islands):
            _, rows, lines = np.intersect1d(branch, island.branches, assume_unique=True, return_indices=True)
            if not (len(rows) and island.carries_power):
                continue
            factors = AcFactors(island) if ac else DcFactors(island)
            if isinstance(factors, AcFactors):
                details = flows.details
                details["top_state_losses_mw"] = details.get("top_state_losses_mw", 0.0) + factors.losses_mw
                details["linearity_correction"] = max(details.get("linearity_correction", 0.0), factors.correction)
            top_mw[rows], circulating_mw[rows] = factors.top_flow_mw[lines], factors.circulating_mw[lines]
            for first in range(0, len(rows), _LINES_AT_ONCE):
                block = slice(first, first + _LINES_AT_ONCE)
                self._study_block(flows, number, rows[block], *factors.rows(lines[block]), tabulate)
        return flows

    def _study_block(
        self, flows: Flows, number: int, rows: Ints, by_source: Floats, by_bus: Floats, tabulate: bool
    ) -> None:
        """Fill in some rows of `flows`, all in the island with this number."""
        island, load = self.islands[number], self._loads[number]
        # A flow is largest when every unit is out whose outage adds to it.
        flows.most_mw[rows] = flows.top_mw[rows] - by_source.clip(max=0) @ island.outages.furthest_mw
        rise_mw = np.multiply.outer(by_source @ island.injection_mw, load.injection_growth[[0, -1]]).max(axis=2)
        can_overload = (flows.most_mw[rows] + rise_mw.clip(min=0) > flows.rating_mw[rows] + LOSS_MW).any(axis=1)
        # Branches that were asked for by name are tabulated even if they cannot overload.
        named = tabulate and self._settings.monitored is not None
        for i in np.flatnonzero(can_overload | named):
            row, branch = rows[i], int(flows.branch[rows[i]])
            sides = zip(flows.rating_mw[row], flows.top_mw[row], by_source[i], by_bus[i], strict=True)
            pair = [Line(island, self._settings, self._least_probability, *side) for side in sides]
            flows.probability[row] = [line.overload_probability for line in pair]
            flows.probability_bound[row] = [line.overload_bound for line in pair]
            for direction, line in enumerate(pair):
                if shedding := line.shedding(load):
                    factors = line.source_factor.copy(), line.load_factor.copy()  # or they keep the block alive
                    flows.constraints.append(Constraint(branch, number, *factors, shedding))
                if named or (tabulate and flows.probability[row].any()):
                    for name, columns in line_rows(line, branch, direction, named).items():
                        flows.tables.setdefault(name, []).append(columns)

    def risk(self, constraints: list[Constraint], whole: Generation) -> tuple[Risk, Risk, Floats]:
        """Steps 20 to 22: the risk, that of the islands' shortages alone, and each branch's share of the EDNS.

        `whole` is the supply of the whole system.
        """
        case, points = self._problem.case, self._points
        share = np.zeros((len(case.branches.name), 1 + len(points.levels)))
        sources = len(case.generators.name) + np.count_nonzero(points.peak_load_mw < 0)
        risks, shortages = [], []
        for number, (island, load) in enumerate(zip(self.islands, self._loads, strict=True)):
            supply = whole if len(island.source_bus) == sources else supply_of(island, self._settings)
            own = [line for line in constraints if line.island == number]
            shortages.append(PointRisk.of_shortage(supply, load))
            risk, line_edns = island_risk(island, supply, load, shortages[-1], own)
            risks.append(risk)
            if own:
                np.add.at(share, [line.branch for line in own], (points.to_summary @ load.from_knots @ line_edns.T).T)
        whole_risk, shortage = (Risk.of(reduce(PointRisk.with_island, each), points) for each in (risks, shortages))
        return whole_risk, shortage, share
