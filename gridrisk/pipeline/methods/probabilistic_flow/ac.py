"""Distribution factors from incremental AC load flows (Preston, Grady and Baughman, section VII)."""

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.case.model import BASE_MVA
from .dc import DcFactors
from .islands import Island, source_names
from .load_flow import LoadFlow


class AcFactors:
    """Like DcFactors, with the flow each way measured where it enters the branch, so with the branch's losses.

    Raises NoLoadFlow if the top state, or the outage of one source, has no solution.
    """

    def __init__(self, island: Island) -> None:
        self._island = island
        linear, load_flow = DcFactors(island), LoadFlow(island)
        supply_mw = np.bincount(island.source_bus, island.capacity_mw, len(island.buses)).astype(np.float64)
        guess = load_flow.guess(linear.top_angle_rad, supply_mw)
        top = load_flow.solve(supply_mw, guess, "with every generator at full output")
        self._jacobian, self._flow_slopes = load_flow.jacobian(top), load_flow.flow_slopes(top)
        self.top_flow_mw = load_flow.flow_mw(top)
        self.circulating_mw = linear.circulating_mw
        self.losses_mw = float(supply_mw.sum() - top[-1] * BASE_MVA)

        # Equal units at one bus share a load flow.
        kinds = np.column_stack([island.source_bus, island.capacity_mw])
        _, first, kind = np.unique(kinds, axis=0, return_index=True, return_inverse=True)
        increment_mw = np.zeros((len(island.branches), 2, len(first)))
        names = source_names(island.case)
        for column, source in enumerate(first):
            if island.capacity_mw[source] > 0:
                left_mw = supply_mw.copy()
                left_mw[island.source_bus[source]] -= island.capacity_mw[source]
                state = f"without {names[island.source_number[source]]!r}"
                solution = load_flow.solve(left_mw, top, state, self._jacobian)
                increment_mw[..., column] = self.top_flow_mw - load_flow.flow_mw(solution)
        self._increment_mw = increment_mw[..., kind]
        self.correction = _linearise(self._increment_mw, self.top_flow_mw - self.circulating_mw)

    def rows(self, lines: Ints) -> tuple[Floats, Floats]:
        """The lines' factors by source and by bus. A bus's is the limit of an incremental load flow as MW → 0."""
        capacity_mw = self._island.capacity_mw
        slopes = self._flow_slopes[(2 * lines[:, None] + [0, 1]).ravel()].toarray()
        by_bus = self._jacobian.solve(slopes.T, "T")[: len(self._island.buses)].T.reshape(len(lines), 2, -1)
        return self._increment_mw[lines] / np.where(capacity_mw > 0, capacity_mw, 1.0), by_bus


def _linearise(increment_mw: Floats, total_mw: Floats) -> float:
    """Scale each line's increments in its dominant direction, in place, so that all of them add up to its total.

    Returns the correction over all lines, per unit of what it was applied to.
    """
    forward_mw = increment_mw.sum(axis=-1, where=increment_mw > 0)
    backward_mw = increment_mw.sum(axis=-1, where=increment_mw < 0)
    dominant_mw = np.where(forward_mw >= -backward_mw, forward_mw, backward_mw)
    missing_mw = total_mw - forward_mw - backward_mw
    scale = 1 + np.divide(missing_mw, dominant_mw, out=np.zeros_like(missing_mw), where=dominant_mw != 0)
    np.multiply(increment_mw, scale[..., None], out=increment_mw, where=increment_mw * dominant_mw[..., None] > 0)
    return float(np.abs(missing_mw).sum() / np.abs(dominant_mw).sum()) if dominant_mw.any() else 0.0
