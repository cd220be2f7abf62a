"""Importance sampling from a mixture of tilts, and its fit by cross-entropy.

Member 0 is the true distribution, so no weight can exceed one over its share (Hesterberg 1995). Two members also
force a cut set out, which finds the losses that the network causes, however rare they are. After the members
come the guards, of which only the shares are fitted.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from gridrisk.pipeline.arrays import Floats, Ints, gather, owners
from gridrisk.pipeline.case.levels import Levels
from gridrisk.pipeline.networks.sweep import Runs
from gridrisk.pipeline.sampling.cut_sets import CutSets, find_cut_sets
from gridrisk.pipeline.sampling.draw import draw_states
from gridrisk.pipeline.sampling.guards import Guards
from gridrisk.pipeline.sampling.stand_ins import StandIns
from gridrisk.pipeline.sampling.states import States
from gridrisk.pipeline.sampling.tilting import BRANCHES, STRESS, TiltBasis, Tilted, Tilting

# SHORT starts at the edge of a deficit, STORM with more branches out, and the rest with one region's generation low,
# without and then with its ties likelier to be out.
TRUE, FORCED, FORCED_SHORT, SHORT, STORM, FIRST_REGION = range(6)
_FORCING = slice(FORCED, FORCED_SHORT + 1)

# However little the pilot saw in a member, it keeps this share; and forcing keeps this part of its prior.
_LEAST_SHARE = np.array([0.1, 0.06, 0.06, 0.03, 0.03])
_LEAST_SHARE_OF_REGIONS = 0.1
_LEAST_SHARE_OF_GUARDS = 0.15
_PRIOR_PART = 0.25
# Each member draws this part of its runs at their true probabilities: the network can fail where generation is ample.
_UNSTRESSED_PART = 0.15


@dataclass(frozen=True)
class Mixture:
    share: Floats  # by member, then by guard
    tilt: Floats  # members × features
    cut_set: Ints  # the cut sets that the pilot found to matter
    forcing_probability: Floats  # forcing members × `cut_set`; each row sums to at most 1, and the prior has the rest


@dataclass(frozen=True)
class StateFeatures:
    """What the densities of some states depend on."""

    values: Floats  # states × features
    held: sparse.csr_array  # states × capacity states: 1 for each outage
    cut_sets: sparse.csr_array  # states × cut sets: 1 where all of the set holds
    guarded: Floats  # states × guards: their densities


class Importance:
    def __init__(self, stand_ins: StandIns, levels: Levels, runs: Runs, basis: TiltBasis | None = None) -> None:
        self._stand_ins, self._states, self._runs = stand_ins, stand_ins.problem.case.states, runs
        outage_mw = basis.outage_mw if basis else stand_ins.outage_mw
        self._tilting = Tilting(stand_ins.problem, levels, runs, outage_mw, basis.stress_mw if basis else None)
        self.basis = TiltBasis(outage_mw, self._tilting.stress_mw)
        self._latest: tuple[Floats, Tilted] | None = None

    @cached_property
    def cut_sets(self) -> CutSets:
        return find_cut_sets(self._stand_ins.problem, self._stand_ins.modes)

    @cached_property
    def _guards(self) -> Guards:
        tilt = np.zeros((1, len(self._tilting.steepest)))
        tilt[0, STRESS] = min(self._tilting.edge_of_deficit(), self._tilting.steepest[STRESS])
        return Guards(
            self._stand_ins.problem, self._runs, self._tilting.apply(tilt).run_probability[0], self.basis.outage_mw
        )

    def _tilted(self, mixture: Mixture) -> Tilted:
        """The latest is kept, since every batch of a round asks for the same."""
        latest = self._latest
        if latest is None or not np.array_equal(latest[0], mixture.tilt):
            latest = self._latest = None  # it has a probability for every run, of which there can be very many
            latest = self._latest = mixture.tilt, self._tilting.apply(mixture.tilt)
        return latest[1]

    def _forcing(self, mixture: Mixture) -> Floats:
        """Forcing members × cut sets: the probability that the member forces that set out."""
        chance = np.outer((1 - mixture.forcing_probability.sum(axis=1)).clip(min=0), self.cut_sets.prior)
        chance[:, mixture.cut_set] += mixture.forcing_probability
        return chance

    def draw(self, rng: np.random.Generator, mixture: Mixture, count: int, sets: Ints | None = None) -> States:
        """Draw states from the mixture. For one of FORCED alone, `sets` may give the cut set to force in each."""
        parts, tilted, members = [], self._tilted(mixture), self.cut_sets.members
        fitted, guarding = np.split(rng.multinomial(count, mixture.share), [len(mixture.tilt)])
        for j, rows in enumerate(fitted.tolist()):
            forced = None
            if rows and j in (FORCED, FORCED_SHORT):
                chance = self._forcing(mixture)[j - FORCED]
                chosen = rng.choice(len(chance), rows, p=chance) if sets is None else sets
                start, entry = gather(members.indptr.astype(np.int64), chosen)
                forced = owners(start), members.indices[entry]
            if rows:
                states = replace(self._states, probability=tilted.probability[j])
                runs = (1 - _UNSTRESSED_PART) * tilted.run_probability[j] + _UNSTRESSED_PART * self._runs.probability
                parts.append(draw_states(rng, rows, states, runs, forced))
        if guarding.any():
            parts.append(self._guards.draw(rng, guarding))
        return States.joined(parts)

    def features(self, states: States) -> StateFeatures:
        members = self.cut_sets.members
        shape = len(states), members.shape[1]
        held = sparse.csr_array((np.ones(len(states.outage)), states.outage, states.start), shape)
        cut_sets = (held @ members.T).tocsr()
        cut_sets.data = 1.0 * (cut_sets.data == np.diff(members.indptr)[cut_sets.indices])
        cut_sets.eliminate_zeros()
        guarded = self._guards.density(held, states.run)
        return StateFeatures(self._tilting.features(held, states.run), held, cut_sets, guarded)

    def _densities(self, mixture: Mixture, tilted: Tilted, features: StateFeatures) -> tuple[Floats, Floats]:
        """States × members and guards: share times likelihood over the true one. And forcing members × sets: terms."""
        outages = features.values[:, :STRESS] @ mixture.tilt[:, :STRESS].T - tilted.constant
        if tilted.easing.any():
            outages += features.held @ tilted.easing.T
        density = np.exp(outages.clip(-600, 300))
        density *= _stressed(mixture, tilted, features) + _UNSTRESSED_PART
        log_probability = np.log(tilted.probability[_FORCING].clip(min=1e-100))
        terms = self._forcing(mixture) * np.exp(-log_probability @ self.cut_sets.members.T)
        density[:, _FORCING] *= features.cut_sets @ terms.T
        return mixture.share * np.c_[density, features.guarded], terms

    def density(self, mixture: Mixture, features: StateFeatures) -> Floats:
        """How many times likelier the mixture makes each state and its run."""
        return self._densities(mixture, self._tilted(mixture), features)[0].sum(axis=1)

    def first_guess(self) -> Mixture:
        """The mixture that the pilot starts from, made from the case alone."""
        tilting = self._tilting
        regions = tilting.regions if tilting.regions > 1 else 0
        true, utmost = (tilting.apply(tilting.steepest[None] * part) for part in (0, 1))
        wanted = np.repeat(true.mean, FIRST_REGION + regions, axis=0)
        wanted[STORM, BRANCHES] += 2.5
        # A region goes to the edge of its own deficit if that is within reach, and else three deviations down.
        own, deviation = (FIRST_REGION + np.arange(regions), np.arange(regions)), np.sqrt(true.variance[0, :regions])
        to_edge = 0.9 * tilting.margin_mw[:regions] - wanted[own]
        wanted[own] += np.where(to_edge < 9 * deviation, np.maximum(to_edge, 3 * deviation), 3 * deviation)
        tilt = tilting.matching(np.minimum(wanted, 0.3 * true.mean + 0.7 * utmost.mean), np.zeros_like(wanted), 12)
        edge = tilting.edge_of_deficit()
        tilt[SHORT, : tilting.regions], tilt[FORCED_SHORT, : tilting.regions] = edge, edge / 2
        tilt[FIRST_REGION:, STRESS] = np.minimum(tilt[own] * tilting.load_share[:regions], edge)
        local = tilt[FIRST_REGION:, STRESS].mean() if regions else edge
        tilt[[SHORT, FORCED_SHORT, STORM, FORCED], STRESS] = edge, local, local, local / 2
        tilt, ties_out = tilt.clip(max=tilting.steepest), true.mean[0, regions : 2 * regions]
        failing = np.flatnonzero(ties_out)
        tied = 0.8 * tilt[FIRST_REGION + failing]
        tied[np.arange(len(failing)), regions + failing] = np.log1p(1 / ties_out[failing]).clip(max=30)
        tilt, regions = np.r_[tilt, tied], regions + len(failing)
        share = np.r_[0.1, 0.1, 0.25, 0.2, 0.05, _evenly(0.4, regions), _evenly(0.5, len(self._guards))]
        return Mixture(self._shares(share), tilt, np.zeros(0, np.int64), np.zeros((2, 0)))

    def adapted(self, mixture: Mixture) -> Mixture | None:
        """Another problem's mixture, without the cut sets that this one lacks. None if its members are not the same."""
        guess, kept = self.first_guess(), mixture.cut_set < len(self.cut_sets.prior)
        if (guess.tilt.shape, guess.share.shape) != (mixture.tilt.shape, mixture.share.shape):
            return None
        if ((guess.share > 0) != (mixture.share > 0)).any():
            return None
        return replace(mixture, cut_set=mixture.cut_set[kept], forcing_probability=mixture.forcing_probability[:, kept])

    def screening(self, count: int) -> Mixture:
        """The mixture that forces each of the likeliest cut sets equally often, and does nothing else."""
        guess, sets = self.first_guess(), np.sort(np.argsort(-self.cut_sets.likelihood, kind="stable")[:count])
        return Mixture(np.eye(len(guess.share))[FORCED], guess.tilt, sets, np.full((2, len(sets)), 1 / len(sets)))

    def _shares(self, wanted: Floats) -> Floats:
        guards, useful = len(self._guards), np.ones(len(wanted))
        regions = len(wanted) - FIRST_REGION - guards
        least = np.r_[_LEAST_SHARE, _evenly(_LEAST_SHARE_OF_REGIONS, regions), _evenly(_LEAST_SHARE_OF_GUARDS, guards)]
        useful[_FORCING], useful[STORM] = len(self.cut_sets.prior) > 0, self._tilting.steepest[BRANCHES] > 0
        above = (wanted / wanted.sum() - least).clip(min=1e-12) * useful
        return least * useful + above * (1 - least @ useful) / above.sum()

    def fit(
        self, mixture: Mixture, features: StateFeatures, probability: Floats, figure: Floats, passes: int = 4
    ) -> Mixture:
        """Expectation-maximisation on states that stand for these probabilities, for the mean of a figure.

        Plain cross-entropy weighs a state by probability × figure. Here that is multiplied by the root of its weighted
        figure, which goes halfway to the least variance and guards the states that would make outliers.
        """
        for _ in range(passes):
            tilted = self._tilting.apply(mixture.tilt)
            density, terms = self._densities(mixture, tilted, features)
            total = density.sum(axis=1)
            mass = probability * figure * np.sqrt(figure / total)
            responsibility = density * (mass / mass.sum() / total)[:, None]
            share = responsibility.sum(axis=0)
            responsibility = (responsibility / share.clip(min=1e-300))[:, : len(mixture.tilt)]
            per_term = responsibility[:, _FORCING] / (features.cut_sets @ terms.T).clip(min=1e-300)
            forcing_probability = terms * (per_term.T @ features.cut_sets)
            mean = responsibility.T @ features.values
            stressed = _stressed(mixture, tilted, features)
            stressed *= responsibility / (stressed + _UNSTRESSED_PART)
            mean[:, STRESS] = features.values[:, STRESS] @ stressed / stressed.sum(axis=0).clip(min=1e-300)
            mean[_FORCING, :STRESS] -= self._forced_part(tilted, forcing_probability)
            # A mean that rests on few states moves only part of the way, lest noise in many features pile up.
            seen = responsibility.sum(axis=0) / (responsibility**2).sum(axis=0).clip(min=1e-300)
            step = seen / (seen + 10 + 2 * self._tilting.regions)
            wanted = tilted.mean + step[:, None] * (mean - tilted.mean)
            wanted[TRUE], wanted[STORM, BRANCHES] = tilted.mean[TRUE], tilted.mean[STORM, BRANCHES]
            tilt = self._tilting.matching(wanted, mixture.tilt, 4)
            cut_set = np.flatnonzero(forcing_probability.any(axis=0))
            mixture = Mixture(self._shares(share), tilt, cut_set, (1 - _PRIOR_PART) * forcing_probability[:, cut_set])
        return mixture

    def _forced_part(self, tilted: Tilted, chance: Floats) -> Floats:
        """What forcing sets out at these chances adds to the means of the features."""
        forced, states = chance @ self.cut_sets.members, self._states
        replaced = np.add.reduceat(forced, states.start[:-1], axis=1)[:, states.component]
        return (forced - replaced * tilted.probability[_FORCING]) @ self._tilting.by_state


def _evenly(share: float, members: int) -> Floats:
    return np.full(members, share / max(members, 1))


def _stressed(mixture: Mixture, tilted: Tilted, features: StateFeatures) -> Floats:
    """States × members: the chance of drawing the state's run by its stress, over the run's true probability."""
    exponent = features.values[:, STRESS, None] * mixture.tilt[:, STRESS] - tilted.run_constant
    return (1 - _UNSTRESSED_PART) * np.exp(exponent.clip(-600, 300))
