"""The baseline: one LP for each state, re-solved by HiGHS from the last basis (Safdarian and others, 2013)."""

import highspy
import numpy as np
from scipy import sparse

from gridrisk.pipeline.arrays import Floats
from gridrisk.pipeline.problem import Problem


class Textbook:
    """For two-state components. Variables are grouped as units, curtailments, flows and angles."""

    def __init__(self, problem: Problem) -> None:
        case, self._periods = problem.case, problem.periods
        lines, n, self._units = case.branches, len(case.buses.name), len(case.generators.name)
        m, self._q = len(lines.name), case.states.outage_probability
        self._unit_mw, self._rating_mw = case.generators.capacity_mw, lines.rating_mw
        self._loop_mw = -lines.mw_per_rad * np.radians(lines.shift_deg)
        flow, angle, law = self._units + n + np.arange(m), self._units + n + m, n + np.arange(m)
        terms = [
            (case.generators.bus, np.arange(self._units), 1.0),
            (np.arange(n), self._units + np.arange(n), 1.0),
            (lines.from_bus, flow, -1.0),
            (lines.to_bus, flow, 1.0),
            (law, flow, 1.0),
            (law, angle + lines.from_bus, -lines.mw_per_rad / 100),
            (law, angle + lines.to_bus, lines.mw_per_rad / 100),
        ]
        row, column, value = (
            np.concatenate(part) for part in zip(*(np.broadcast_arrays(*t) for t in terms), strict=True)
        )
        matrix = sparse.csr_array((value, (row, column)), (n + m, angle + n))
        self._highs = highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 1)
        highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        self._held = self._limits(np.ones(len(self._q), bool), self._periods.bus_load_mw(0))
        highs.addVars(angle + n, *self._held[:2])
        highs.changeColsCost(n, self._units + np.arange(n), 1.0 * (case.buses.load_mw > 0))
        highs.addRows(n + m, *self._held[2:], matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
        highs.run()

    def _limits(self, up: np.ndarray, load_mw: Floats) -> list[Floats]:
        """Lower and upper, of the columns and then of the rows."""
        line_up, free = up[self._units :], np.full(len(load_mw), np.inf)
        flow_mw, play = np.where(line_up, self._rating_mw, 0.0), np.where(line_up, 0.0, np.inf)
        return [
            np.concatenate([np.zeros(self._units), np.minimum(load_mw, 0), -flow_mw, -free]),
            np.concatenate([self._unit_mw * up[: self._units], np.maximum(load_mw, 0), flow_mw, free]),
            np.concatenate([load_mw, self._loop_mw - play]),
            np.concatenate([load_mw, self._loop_mw + play]),
        ]

    def draw(self, rng: np.random.Generator, count: int) -> list[tuple[np.ndarray, Floats]]:
        hours = rng.choice(len(self._periods.weight), count, p=self._periods.weight)
        return [(rng.random(len(self._q)) >= self._q, self._periods.bus_load_mw(hour)) for hour in hours]

    def shed_mw(self, up: np.ndarray, load_mw: Floats) -> float:
        highs, old, self._held = self._highs, self._held, self._limits(up, load_mw)
        for setter, at in ((highs.changeColsBounds, 0), (highs.changeRowsBounds, 2)):
            low, high = self._held[at : at + 2]
            differ = np.flatnonzero((low != old[at]) | (high != old[at + 1])).astype(np.int32)
            if len(differ):
                setter(len(differ), differ, low[differ], high[differ])
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            highs.clearSolver()
            highs.run()
        return highs.getObjectiveValue()
