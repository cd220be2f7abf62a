"""Trapezoidal loads, and the box of load combinations that each membership level allows."""

import numpy as np

from gridrisk.pipeline.arrays import Bools, Floats, Ints
from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.networks import Network
from gridrisk.pipeline.spelling import quoted, suggestion


class FuzzyLoads:
    """The buses' fuzzy loads. A *cut* is the loads of membership `alpha` or more: the widest at 0, the core at 1."""

    def __init__(self, network: Network) -> None:
        self._network, problem = network, network.problem
        settings, names = problem.study.fuzzy, problem.case.buses.name
        number = {name: b for b, name in enumerate(names)}
        if unknown := [name for name in settings.bus_load if name not in number]:
            raise InputError(
                Fault(f"the case has no bus {quoted(name)}{suggestion(name, names)}", key=f"fuzzy.bus_load.{name}")
                for name in unknown
            )
        self._points = np.tile(np.array(settings.load)[:, None], len(names))
        for name, points in settings.bus_load.items():
            self._points[:, number[name]] = points
        # An injection can be curtailed for nothing, so less of it is always worse, and it adds no corners.
        self.uncertain = np.flatnonzero((problem.periods.bus_peak_mw > 0) & (self._points[3] > self._points[0]))

    def forecast_mw(self, level: Ints) -> Floats:
        """The forecast loads, as load levels × buses."""
        load, levels = self._network.problem.periods.load, self._network.levels
        distinct, which = np.unique(level, return_inverse=True)
        series_mw = load.series_mw[levels.period[distinct]] * levels.factor[distinct, None]
        return (series_mw[:, load.column] * load.share)[which]

    def central_mw(self, level: Ints) -> Floats:
        """The loads in the middle of the core, as load levels × buses."""
        return self.forecast_mw(level) * self._points[1:3].mean(axis=0)

    def ends_mw(self, level: Ints, alpha: Floats | float) -> tuple[Floats, Floats]:
        """The lowest and the highest load at each bus."""
        forecast_mw, (least, low, high, most) = self.forecast_mw(level), self._points
        part = np.reshape(alpha, (-1, 1))
        one, other = forecast_mw * (least + part * (low - least)), forecast_mw * (most + part * (high - most))
        return np.minimum(one, other), np.maximum(one, other)

    def corner_mw(self, level: Ints, alpha: Floats | float, lowered: Bools) -> Floats:
        """A corner of a cut: every load at its high end, except the uncertain ones that are `lowered`."""
        low_mw, load_mw = self.ends_mw(level, alpha)
        load_mw[:, self.uncertain] = np.where(lowered, low_mw[:, self.uncertain], load_mw[:, self.uncertain])
        return load_mw
