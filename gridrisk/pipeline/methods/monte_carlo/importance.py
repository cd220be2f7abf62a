"""Importance sampling from a mixture, and its fit by cross-entropy.

Each member of the mixture tilts the true distribution exponentially in three features: the MW of generation lost (in
the system or in one area), the number of branches out, and the stress of the load level. Two members also force a
set of suspects out. Member 0 is the true distribution, so no weight can exceed one over its share (Hesterberg 1995).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize, sparse

from gridrisk.pipeline.arrays import Floats, Ints, gather, owners
from gridrisk.pipeline.case.levels import Levels
from gridrisk.pipeline.case.model import CapacityStates
from gridrisk.pipeline.methods.composite.states import States
from gridrisk.pipeline.methods.composite.sweep import Runs
from gridrisk.pipeline.methods.monte_carlo.draw import draw_states
from gridrisk.pipeline.methods.monte_carlo.suspects import Suspects, find_suspects
from gridrisk.pipeline.networks.grid import live_branches
from gridrisk.pipeline.problem import Problem

TRUE, SHORT, FORCED, FORCED_SHORT, STORM, FIRST_AREA = range(6)
LOST, BRANCHES, STRESS = range(3)
_FORCING = (FORCED, FORCED_SHORT)
_MOST_AREAS = 40

# However little the pilot saw in a member, it keeps this share; and forcing keeps this part of its prior.
_LEAST_SHARE = np.array([0.1, 0.02, 0.06, 0.06, 0.03])
_LEAST_AREA_SHARE = 0.04
_PRIOR_PART = 0.3
# A member's old tilt counts as this many pilot shortfalls.
_INERTIA = 5.0


@dataclass(frozen=True)
class Mixture:
    share: Floats  # by member
    tilt: Floats  # members × features
    culprit: Ints  # the suspects that the pilot found to matter
    guilt: Floats  # forcing members × culprits; each row sums to at most 1, and the prior has the rest


@dataclass(frozen=True)
class Features:
    """Of some states."""

    value: Floats  # states × members × features
    suspects: sparse.csr_array  # states × suspects: 1 where all of the set is out


class Importance:
    def __init__(self, problem: Problem, levels: Levels, runs: Runs) -> None:
        case, calendar = problem.case, problem.periods.calendar
        self._problem, self._runs, self._states = problem, runs, case.states
        component, no_branches = case.states.component, np.zeros(len(case.branches.name), np.int64)
        top = case.states.fraction[case.states.start[:-1]]
        capacity_mw = np.r_[case.generators.capacity_mw, no_branches]
        self._lost_mw = capacity_mw[component] * (top[component] - case.states.fraction)
        self._is_outage = np.diff(component, prepend=-1) == 0
        self._is_branch = (
            np.r_[np.zeros(len(case.generators.name)), live_branches(problem)][component] * self._is_outage
        )
        area = np.r_[case.buses.area[case.generators.bus], no_branches][component]
        areas = np.unique(area[self._lost_mw > 0])
        areas = areas if 1 < len(case.areas) <= _MOST_AREAS else areas[:0]
        self._lost_by_member = np.array([self._lost_mw] * FIRST_AREA + [self._lost_mw * (area == a) for a in areas])
        # Stress is a run's highest load, less the capacity that the calendar leaves: losing -stress MW makes a deficit.
        highest, top_mw = runs.start[1:] - 1, capacity_mw * top
        planned_mw = top_mw.sum() - (1 - calendar.factor) @ top_mw[calendar.component]
        self._stress_mw = levels.net_mw[highest] - planned_mw[levels.epoch[highest]]

    @cached_property
    def _suspects(self) -> Suspects:
        return find_suspects(self._problem)

    def _tilted(self, exponent: Floats) -> tuple[Floats, Floats]:
        """Probabilities by capacity state, and the logarithm of each component's normalising constant."""
        states, first = self._states, self._states.start[:-1]
        if not len(first):
            return exponent, exponent
        most = np.maximum.reduceat(exponent, first)
        mass = states.probability * np.exp(exponent - most[states.component])
        total = np.add.reduceat(mass, first)
        return mass / total[states.component], most + np.log(total)

    def _tilted_runs(self, tilt: float) -> tuple[Floats, float]:
        most = tilt * self._stress_mw.max()
        mass = self._runs.probability * np.exp(tilt * self._stress_mw - most)
        return mass / mass.sum(), most + np.log(mass.sum())

    def _member(self, mixture: Mixture, j: int) -> tuple[CapacityStates, Floats, float]:
        """Its distributions of states and of runs, and the logarithm of its normalising constant."""
        tilt = mixture.tilt[j]
        probability, constants = self._tilted(tilt[LOST] * self._lost_by_member[j] + tilt[BRANCHES] * self._is_branch)
        by_run, constant = self._tilted_runs(tilt[STRESS])
        return replace(self._states, probability=probability), by_run, constants.sum() + constant

    def _forcing(self, mixture: Mixture, j: int) -> Floats:
        guilt = mixture.guilt[_FORCING.index(j)]
        chance = self._suspects.prior * (1 - guilt.sum())
        chance[mixture.culprit] += guilt
        return chance

    def draw(self, rng: np.random.Generator, mixture: Mixture, count: int) -> States:
        parts = []
        for j, rows in enumerate(rng.multinomial(count, mixture.share).tolist()):
            if rows:
                forced = None
                if j in _FORCING:
                    sets = rng.choice(len(self._suspects.prior), rows, p=self._forcing(mixture, j))
                    start, entry = gather(self._suspects.members.indptr.astype(np.int64), sets)
                    forced = owners(start), self._suspects.members.indices[entry]
                parts.append(draw_states(rng, rows, *self._member(mixture, j)[:2], forced))
        return States.joined(parts)

    def features(self, states: States) -> Features:
        ones, members = np.ones(len(states.outage)), self._suspects.members
        held = sparse.csr_array((ones, states.outage, states.start), (len(states), len(self._lost_mw)))
        value = np.empty((len(states), len(self._lost_by_member), 3))
        value[..., LOST] = held @ self._lost_by_member.T
        value[..., BRANCHES], value[..., STRESS] = (held @ self._is_branch)[:, None], self._stress_mw[states.run, None]
        out = sparse.csr_array(
            (ones, self._states.component[states.outage], states.start), (len(states), members.shape[1])
        )
        suspects = (out @ members.T).tocsr()
        suspects.data = 1.0 * (suspects.data == np.diff(members.indptr)[suspects.indices])
        suspects.eliminate_zeros()
        return Features(value, suspects)

    def _densities(self, mixture: Mixture, features: Features) -> tuple[Floats, list[Floats]]:
        """States × members: share times likelihood over the true one. And each forcing member's term for each set."""
        density, terms = np.zeros(features.value.shape[:2]), []
        for j in np.flatnonzero(mixture.share):
            states, _, constant = self._member(mixture, j)
            density[:, j] = mixture.share[j] * np.exp((features.value[:, j] @ mixture.tilt[j] - constant).clip(max=300))
            if j in _FORCING:
                unlikeliness = -self._suspects.members @ np.log(states.outage_probability.clip(min=1e-100))
                terms.append(self._forcing(mixture, j) * np.exp(unlikeliness))
                density[:, j] *= features.suspects @ terms[-1]
        return density, terms

    def density(self, mixture: Mixture, features: Features) -> Floats:
        """How many times likelier the mixture makes each state and its run."""
        return self._densities(mixture, features)[0].sum(axis=1)

    def _mean(self, j: int, feature: int) -> Callable[[float], float]:
        if feature == STRESS:
            return lambda tilt: self._tilted_runs(tilt)[0] @ self._stress_mw
        value = self._lost_by_member[j] if feature == LOST else self._is_branch
        return lambda tilt: self._tilted(tilt * value)[0] @ value

    def _steepest(self, j: int, feature: int) -> float:
        """A tilt that makes the largest step in the feature e³⁰ times likelier; 0 if the feature never varies."""
        span = (self._lost_by_member[j].max(initial=0), self._is_branch.max(initial=0), np.ptp(self._stress_mw) / 10)
        return 30 / span[feature] if span[feature] > 0 else 0.0

    def _tilt_for(self, j: int, feature: int, mean: float) -> float:
        return _solve(self._mean(j, feature), mean, self._steepest(j, feature))

    def first_guess(self) -> Mixture:
        """From the case alone: tilts that bring generation to the edge of a deficit, or take out a few more branches."""
        tilt = np.zeros((len(self._lost_by_member), 3))
        lost, stress = self._mean(SHORT, LOST), self._mean(SHORT, STRESS)
        steepest = self._steepest(SHORT, LOST) or self._steepest(SHORT, STRESS)
        edge_mw = min(0.0, 0.9 * (lost(steepest) + stress(steepest)) + 0.1 * (lost(0) + stress(0)))
        tilt[1:, STRESS] = tilt[SHORT, LOST] = _solve(lambda t: lost(t) + stress(t), edge_mw, steepest)
        tilt[FORCED_SHORT, LOST], tilt[FORCED, STRESS] = tilt[SHORT, LOST] / 2, tilt[SHORT, STRESS] / 2
        branches = self._mean(STORM, BRANCHES)
        tilt[STORM, BRANCHES] = self._tilt_for(STORM, BRANCHES, min(branches(0) + 2.5, 0.7 * branches(30)))
        for j in range(FIRST_AREA, len(tilt)):
            value, chance = self._lost_by_member[j], self._states.probability
            means = np.bincount(self._states.component, chance * value)
            deviation = np.sqrt(max(chance @ value**2 - means @ means, 0))
            most = self._mean(j, LOST)(self._steepest(j, LOST))
            tilt[j, LOST] = self._tilt_for(j, LOST, min(means.sum() + 3 * deviation, 0.8 * most))
        areas = len(tilt) - FIRST_AREA
        share = np.r_[0.1, 0.2, 0.25, 0.25, 0.05, np.full(areas, 0.25 / max(areas, 1))]
        return Mixture(self._shares(share), tilt, np.zeros(0, np.int64), np.zeros((2, 0)))

    def _shares(self, wanted: Floats) -> Floats:
        areas = len(wanted) - FIRST_AREA
        least, useful = np.r_[_LEAST_SHARE, np.full(areas, _LEAST_AREA_SHARE / max(areas, 1))], np.ones(len(wanted))
        useful[list(_FORCING)], useful[STORM] = len(self._suspects.prior) > 0, self._is_branch.any()
        above = (wanted / wanted.sum() - least).clip(min=1e-12) * useful
        return least * useful + above * (1 - least @ useful) / above.sum()

    def fit(self, mixture: Mixture, features: Features, mass: Floats, passes: int = 3) -> Mixture:
        """Expectation-maximisation towards the distribution that gives the states these masses."""
        for _ in range(passes):
            density, terms = self._densities(mixture, features)
            owed = density * (mass / mass.sum() / density.sum(axis=1))[:, None]
            seen = owed.sum(axis=0) ** 2 / (owed**2).sum(axis=0).clip(min=1e-300)
            trust, means = seen / (seen + _INERTIA), np.einsum("sj,sjf->jf", owed, features.value)
            means /= owed.sum(axis=0).clip(min=1e-300)[:, None]
            guilt = np.zeros((2, len(self._suspects.prior)))
            for j, term, row in zip(_FORCING, terms, guilt, strict=False):
                row[:] = term * ((owed[:, j] / (features.suspects @ term).clip(min=1e-300)) @ features.suspects)
                row /= max(row.sum(), 1e-300)
                means[j, :STRESS] -= self._forced_part(mixture, j, row)
                row *= (1 - _PRIOR_PART) * trust[j]
            tilt = mixture.tilt.copy()
            for j in np.flatnonzero(trust[1:] > 0.2) + 1:
                for feature in (LOST, STRESS) if j != FORCED_SHORT else (LOST, BRANCHES, STRESS):
                    old = self._mean(j, feature)(tilt[j, feature])
                    tilt[j, feature] = self._tilt_for(j, feature, old + trust[j] * (means[j, feature] - old))
            culprit = np.flatnonzero(guilt.any(axis=0))
            mixture = Mixture(self._shares(owed.sum(axis=0)), tilt, culprit, guilt[:, culprit])
        return mixture

    def _forced_part(self, mixture: Mixture, j: int, chance: Floats) -> Floats:
        """What forcing sets out at these chances adds to the mean MW lost and branches out."""
        states = self._member(mixture, j)[0]
        q = states.outage_probability
        more = (chance @ self._suspects.members) * (1 - q) / q.clip(min=1e-300)
        return np.array([self._lost_mw, self._is_branch]) @ (more[states.component] * states.probability)


def _solve(rising: Callable[[float], float], value: float, most: float) -> float:
    """Where between 0 and `most` a function reaches a value."""
    if not most or rising(0) >= value:
        return 0.0
    return most if rising(most) <= value else optimize.brentq(lambda x: rising(x) - value, 0, most, rtol=1e-3)
