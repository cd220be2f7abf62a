"""An AC load flow in which generation is fixed and the load is scaled to match it (Preston et al., section VI).

There is no slack bus: the scale of the load is an unknown, and takes up the losses. Every bus with a generator holds
its voltage without reactive limits. A solution is a vector of the angles of all buses but the first, the magnitudes
that are not held, and the load in per unit.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from gridrisk.pipeline.arrays import Floats
from gridrisk.pipeline.case.model import BASE_MVA
from gridrisk.pipeline.errors import RunError
from .islands import Island

Phasors = NDArray[np.complex128]

TOLERANCE_MVA = 1e-5
_MOST_NEWTON_STEPS = 30
_MOST_CHORD_STEPS = 25
_LONGEST_STEP = 0.5  # in radians or per unit of voltage


class NoLoadFlow(RunError):
    """Newton's method found no solution."""


class LoadFlow:
    def __init__(self, island: Island) -> None:
        self._island = island
        case, size = island.case, len(island.buses)
        # Row 2k is the from end of branch k, and row 2k + 1 its to end.
        self._at_end = sparse.eye_array(size, format="csr")[np.column_stack([island.from_bus, island.to_bus]).ravel()]
        self._end_current = self._branch_admittances() @ self._at_end
        shunt = sparse.diags_array(1j * np.nan_to_num(case.buses.shunt_mvar[island.buses]) / BASE_MVA)
        self._admittance = sparse.csr_array(self._at_end.T @ self._end_current + shunt)
        self._held_pu = self._set_points()
        self._free = np.flatnonzero(np.isnan(self._held_pu))
        # A load keeps its power factor. Reactive load that goes with no real load stays as it is.
        given_mw, given_mvar = case.buses.load_mw[island.buses], np.nan_to_num(case.buses.load_mvar[island.buses])
        scales = (given_mw > 0) & (island.load_share > 0)
        self._load = island.load_share * (1 + 1j * np.divide(given_mvar, given_mw, np.zeros(size), where=scales))
        self._fixed_load = 1j * np.where(scales, 0.0, given_mvar) / BASE_MVA

    def _branch_admittances(self) -> sparse.csr_array:
        """The matrix from branches' end voltages to their end currents: the π model, with the tap at the from end."""
        branches, chosen = self._island.case.branches, self._island.branches
        series = 1 / (branches.resistance_pu + 1j * branches.reactance_pu)[chosen]
        own = series + 0.5j * np.nan_to_num(branches.charging_pu[chosen])
        ratio = (branches.tap * np.exp(1j * np.deg2rad(branches.shift_deg)))[chosen]
        blocks = np.column_stack([own / np.abs(ratio) ** 2, -series / ratio.conj(), -series / ratio, own])
        count = np.arange(len(chosen) + 1)
        return sparse.bsr_array((blocks.reshape(-1, 2, 2), count[:-1], count)).tocsr()

    def _set_points(self) -> Floats:
        """Each bus's voltage set point: the highest of its generators', or NaN where it is free."""
        island = self._island
        held_pu = np.full(len(island.buses), np.nan)
        generator_bus = island.source_bus[: len(island.generators)]
        np.fmax.at(held_pu, generator_bus, island.case.generators.voltage_pu[island.generators])
        if np.isnan(held_pu).all():
            held_pu[island.source_bus[island.capacity_mw.argmax()]] = 1.0
        return held_pu

    def guess(self, angle_rad: Floats, supply_mw: Floats) -> Floats:
        flat_pu = np.full(len(self._free), np.nanmean(self._held_pu))
        return np.r_[angle_rad[1:] - angle_rad[0], flat_pu, supply_mw.sum() / BASE_MVA]

    def voltage_pu(self, solution: Floats) -> Phasors:
        angles = len(self._held_pu) - 1
        magnitude = self._held_pu.copy()
        magnitude[self._free] = solution[angles:-1]
        return magnitude * np.exp(1j * np.r_[0.0, solution[:angles]])

    def flow_mw(self, solution: Floats) -> Floats:
        """Branches × 2: the real power that enters at the from end, and at the to end."""
        v = self.voltage_pu(solution)
        return ((self._at_end @ v) * (self._end_current @ v).conj()).real.reshape(-1, 2) * BASE_MVA

    def _mismatch_pu(self, solution: Floats, supply_mw: Floats) -> Floats:
        """Real power at every bus, then reactive power at those that do not hold their voltage."""
        v = self.voltage_pu(solution)
        power = v * (self._admittance @ v).conj() + solution[-1] * self._load + self._fixed_load - supply_mw / BASE_MVA
        return np.r_[power.real, power.imag[self._free]]

    def _power_slopes(self, v: Phasors, at: sparse.csr_array, current: sparse.csr_array) -> sparse.csr_array:
        """How the powers (at @ v) × conj(current @ v) change with the angles and the free magnitudes."""
        diagonal = sparse.diags_array
        moves = sparse.hstack(
            [diagonal(1j * v, format="csc")[:, 1:], diagonal(v / np.abs(v), format="csc")[:, self._free]], format="csr"
        )
        return diagonal((current @ v).conj()) @ at @ moves + diagonal(at @ v) @ (current @ moves).conj()

    def flow_slopes(self, solution: Floats) -> sparse.csr_array:
        """Ends × unknowns: how `flow_mw` changes, in per unit."""
        slopes = self._power_slopes(self.voltage_pu(solution), self._at_end, self._end_current).real
        return sparse.hstack([slopes, sparse.csr_array((slopes.shape[0], 1))], format="csr")

    def jacobian(self, solution: Floats) -> SuperLU:
        v = self.voltage_pu(solution)
        slopes = self._power_slopes(v, sparse.eye_array(len(v), format="csr"), self._admittance)
        slopes = sparse.hstack([slopes, sparse.csr_array(self._load[:, None])], format="csr")
        return splu(sparse.vstack([slopes.real, slopes.imag[self._free]], format="csc"))

    def solve(self, supply_mw: Floats, guess: Floats, state: str, nearby: SuperLU | None = None) -> Floats:
        """Solve for the generation at each bus. The Jacobian of a `nearby` solution usually saves factorising."""
        if nearby is not None:
            solution = guess
            for _ in range(_MOST_CHORD_STEPS):
                mismatch = self._mismatch_pu(solution, supply_mw)
                if np.abs(mismatch).max() * BASE_MVA < TOLERANCE_MVA:
                    return solution
                step = nearby.solve(mismatch)
                if np.abs(step[:-1]).max() > 2 * _LONGEST_STEP:
                    break
                solution = solution - step
        return self._newton(supply_mw, guess, state)

    def _newton(self, supply_mw: Floats, solution: Floats, state: str) -> Floats:
        closest_mva, worst = np.inf, 0
        for _ in range(_MOST_NEWTON_STEPS):
            mismatch = self._mismatch_pu(solution, supply_mw)
            off_mva = np.abs(mismatch) * BASE_MVA
            if off_mva.max() < TOLERANCE_MVA:
                return solution
            if off_mva.max() < closest_mva:
                closest_mva, worst = off_mva.max(), int(off_mva.argmax())
            try:
                step = self.jacobian(solution).solve(mismatch)
            except RuntimeError:
                break
            solution = solution - step / max(1.0, np.abs(step[:-1]).max() / _LONGEST_STEP)
        size = len(self._held_pu)
        bus, unit = (worst, "MW") if worst < size else (self._free[worst - size], "Mvar")
        raise NoLoadFlow(
            f"the AC load flow does not converge {state}, with the load scaled to {supply_mw.sum():,.0f} MW of "
            f"generation: at best {closest_mva:.3g} {unit} is unbalanced at bus "
            f"{self._island.case.buses.name[self._island.buses[bus]]!r}. The network may be unable to carry that "
            'load (voltage collapse); check the impedances and reactive support there, or set network = "dc"'
        )
