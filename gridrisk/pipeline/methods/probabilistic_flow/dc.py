"""The top-state flows and distribution factors of the DC model."""

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.errors import RunError
from gridrisk.pipeline.networks.factorisation import DcFactorisation
from .islands import Island


class DcFactors:
    """A factor is the flow for each MW injected at a bus and taken by all loads in proportion.

    The second axis of every flow and factor is the direction: from → to, then to → from.
    """

    def __init__(self, island: Island) -> None:
        self._island = island
        branches, lines = island.case.branches, island.branches
        mw_per_rad, shift_rad = branches.mw_per_rad[lines], np.deg2rad(branches.shift_deg[lines])
        try:
            load_flow = DcFactorisation(island.from_bus, island.to_bus, mw_per_rad, shift_rad, 0 * island.buses)
        except np.linalg.LinAlgError:
            bus = island.case.buses.name[island.buses[0]]
            raise RunError(f"the network around bus {bus!r} has no DC load flow: its reactances cancel") from None
        supply_mw = np.bincount(island.source_bus, island.capacity_mw, len(island.buses))
        net_mw = supply_mw - supply_mw.sum() * island.load_share
        self._load_flow, top_rad = load_flow, load_flow.angles_rad(net_mw)
        self.top_angle_rad: Floats = top_rad - top_rad[0]
        self.top_flow_mw = _both_ways(load_flow.flows_mw(net_mw))
        self.circulating_mw = _both_ways(load_flow.flows_mw(0 * net_mw))  # what phase shifters alone drive

    def rows(self, lines: Ints) -> tuple[Floats, Floats]:
        """The factors of some of the island's branches: lines × 2 × sources, and lines × 2 × buses."""
        by_bus = self._load_flow.ptdf_rows(lines)
        by_bus -= (by_bus @ self._island.load_share)[:, None]
        return _both_ways(by_bus[:, self._island.source_bus]), _both_ways(by_bus)


def _both_ways(forward: Floats) -> Floats:
    return np.stack([forward, -forward], axis=1)
