"""The shortfall of generation alone as a control variate for every fuzzy figure (Saraiva, 3.6)."""

from functools import cached_property

import numpy as np

from gridrisk.pipeline.arrays import Floats
from gridrisk.pipeline.case.model import LOSS_MW
from gridrisk.pipeline.methods.capacity_table import capacity_table
from gridrisk.pipeline.methods.monte_carlo.control import GenerationOnly
from gridrisk.pipeline.networks.sweep import runs_of
from gridrisk.pipeline.sampling.states import States
from gridrisk.pipeline.statistics.state_accumulator import StateAccumulator
from .corners import Corners
from .tables import COST, EXPOSURE, FIRST_CUT, LOLP, cut_levels


class Control:
    def __init__(self, corners: Corners) -> None:
        self._corners, self._levels = corners, corners.network.levels
        self._generation = GenerationOnly(StateAccumulator(corners.network), runs_of(self._levels, sweep=False))
        self._alphas = cut_levels(corners.network.problem)
        self.is_used = corners.network.problem.study.fuzzy.control_variate and self._generation.applies

    @cached_property
    def _net_mw(self) -> Floats:
        """Load levels × the vector: the total load behind each figure, which is linear in alpha."""
        loads, parts = self._corners.loads, []
        for level in self._corners.chunks(len(self._levels)):
            widest, core = (np.sum(loads.ends_mw(level, alpha), axis=2)[:, :, None] for alpha in (0.0, 1.0))
            central_mw = np.tile(loads.central_mw(level).sum(axis=1)[:, None], FIRST_CUT)
            parts.append(np.hstack([central_mw, *(widest + (core - widest) * self._alphas)]))
        return np.concatenate(parts)

    def _completed(self, net_mw: Floats, deficit_mw: Floats, short: Floats) -> Floats:
        """The figures, from the deficit at each total load and whether there is one. It is linear, so means do too."""
        widest = -len(self._alphas)
        span_mw, figures = net_mw[:, widest] - net_mw[:, -1], deficit_mw.copy()
        part = (deficit_mw[:, widest] - deficit_mw[:, -1]) / span_mw.clip(min=LOSS_MW)
        figures[:, EXPOSURE] = np.where(span_mw > LOSS_MW, part, short[:, -1])
        figures[:, LOLP], figures[:, COST] = short[:, LOLP], deficit_mw[:, COST] * self._corners.least_voll
        return figures

    def of(self, states: States) -> Floats:
        """States × figures: the control of each."""
        net_mw = self._net_mw[states.run]
        if not self.is_used:
            return np.zeros_like(net_mw)
        deficit_mw = (net_mw - self._generation.capacity_mw(states)[:, None]).clip(min=0)
        return self._completed(net_mw, deficit_mw, (deficit_mw > LOSS_MW).astype(float))

    def mean(self) -> Floats:
        """The exact mean of each figure's control, by convolution."""
        mean = np.zeros(FIRST_CUT + 2 * len(self._alphas))
        for epoch, fleet in enumerate(self._generation.fleets if self.is_used else ()):
            table, within = capacity_table(fleet), self._levels.epoch == epoch
            net_mw = self._net_mw[within]
            figures = self._completed(net_mw, table.shortfall_mw(net_mw), table.loss_probability(net_mw))
            mean += self._levels.probability[within] @ figures
        return mean
