"""The top-state flows and distribution factors of the DC model."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.errors import RunError
from gridrisk.pipeline.methods.probabilistic_flow.islands import Island


class DcFactors:
    """A factor is the flow for each MW injected at a bus and taken by all loads in proportion.

    The second axis of every flow and factor is the direction: from → to, then to → from.
    """

    def __init__(self, island: Island) -> None:
        self._island = island
        branches, count = island.case.branches, len(island.branches)
        ends = np.tile(np.arange(count), 2), np.r_[island.from_bus, island.to_bus]
        incidence = sparse.csr_array((np.repeat([1.0, -1.0], count), ends), (count, len(island.buses)))[:, 1:]
        mw_per_rad = branches.mw_per_rad[island.branches]
        self._flow_per_rad = sparse.csr_array(sparse.diags_array(mw_per_rad) @ incidence)
        try:
            susceptance = sparse.csc_array(incidence.T @ self._flow_per_rad)
            self._solver = splu(susceptance, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})
        except RuntimeError:
            bus = island.case.buses.name[island.buses[0]]
            raise RunError(f"the network around bus {bus!r} has no DC load flow: its reactances cancel") from None
        shift_mw = mw_per_rad * np.deg2rad(branches.shift_deg[island.branches])
        supply_mw = np.bincount(island.source_bus, island.capacity_mw, len(island.buses))
        net_mw = supply_mw - supply_mw.sum() * island.load_share
        idle_rad, top_rad = (self._solver.solve(mw + incidence.T @ shift_mw) for mw in (0.0, net_mw[1:]))
        self.top_angle_rad: Floats = np.r_[0.0, top_rad]
        self.top_flow_mw = _both_ways(self._flow_per_rad @ top_rad - shift_mw)
        self.circulating_mw = _both_ways(self._flow_per_rad @ idle_rad - shift_mw)  # what phase shifters alone drive

    def rows(self, lines: Ints) -> tuple[Floats, Floats]:
        """The factors of some of the island's branches: lines × 2 × sources, and lines × 2 × buses."""
        by_bus = np.zeros((len(lines), len(self._island.buses)))
        by_bus[:, 1:] = self._solver.solve(self._flow_per_rad[lines].toarray().T).T
        by_bus -= (by_bus @ self._island.load_share)[:, None]
        return _both_ways(by_bus[:, self._island.source_bus]), _both_ways(by_bus)


def _both_ways(forward: Floats) -> Floats:
    return np.stack([forward, -forward], axis=1)
