"""Probabilistic flow: its error against an LP, and on large grids its memory and its time against sampling."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from benchmarks.harness import Row, best_cpu_seconds, cpu_seconds, in_fresh_process
from gridrisk.pipeline.arrays import Ints
from gridrisk.pipeline.case.model import LOSS_MW, Case
from gridrisk.pipeline.methods.probabilistic_flow.dc import DcFactors
from gridrisk.pipeline.methods.probabilistic_flow.islands import split
from gridrisk.pipeline.statistics.estimates import Estimate
from tests.support import activsg, example, figure, solve

# The relative error of a sampled probability p is 1 / sqrt(n p).
SAMPLES_NEEDED = 1 / (0.1**2 * 1e-6)
_BATCH = 1000


class Sampler:
    """A strong baseline: factors ready, only the branches that can overload, only the units that are out, float32."""

    def __init__(self, case: Case) -> None:
        branches = case.branches
        (island,) = split(case, case.buses.load_mw, np.ones(len(branches.name)))
        factors, outages = DcFactors(island), island.outages
        rating_mw = np.column_stack([branches.rating_mw, branches.reverse_rating_mw])
        self._room_mw = (rating_mw + LOSS_MW - factors.top_flow_mw).astype(np.float32)
        self._outage_rate = 1 - outages.probability[outages.start[:-1]]
        lines, shifts = [], []
        for block in np.array_split(np.arange(len(rating_mw)), len(rating_mw) // 16):
            shift_mw = -factors.rows(block)[0] * outages.furthest_mw
            can_overload = (shift_mw.clip(min=0).sum(axis=2) > self._room_mw[block]).any(axis=1)
            lines.append(block[can_overload])
            shifts.append(shift_mw[can_overload, 0])
        self._lines, self._shift_mw = np.concatenate(lines), np.concatenate(shifts).T.astype(np.float32, order="C")

    def overloads(self, samples: int) -> Ints:
        """By branch, in how many of the samples it is overloaded."""
        rng, count = np.random.default_rng(1), np.zeros(len(self._room_mw), np.int64)
        (forward_mw, reverse_mw), units = self._room_mw[self._lines].T.copy(), len(self._outage_rate)
        rate = self._outage_rate.astype(np.float32)
        for _ in range(samples // _BATCH):
            at = np.flatnonzero(rng.random((_BATCH, units), np.float32) < rate)
            start = np.searchsorted(at, np.arange(_BATCH + 1) * units)
            out = sparse.csr_array((np.ones(len(at), np.float32), at % units, start), (_BATCH, units))
            change_mw = out @ self._shift_mw
            count[self._lines] += ((change_mw > forward_mw) | (change_mw < -reverse_mw)).sum(axis=0)
        return count


def _study(size: str, network: str) -> float:
    """CPU seconds for the whole method, load shedding and tables included, once its kernels are loaded."""
    solve(example("rts79"), method="probabilistic-flow", probabilistic_flow={"convolution": "piecewise-quadratic"})
    case = activsg(size)
    return cpu_seconds(lambda: solve(case, method="probabilistic-flow", network=network))[0]


def _sampling_seconds(size: str, samples: int) -> float:
    sampler = Sampler(activsg(size))
    return best_cpu_seconds(lambda: sampler.overloads(samples)) * SAMPLES_NEEDED / samples


def _against_lp(rating_scale: float, periods: str) -> Row:
    case = example("rts79")
    study = {"load": {"periods": periods}, "branches": {"rating_scale": rating_scale, "outages": False}}
    findings = solve(case, method="probabilistic-flow", **study)
    total = figure(solve(case, method="monte-carlo", stop={"relative_error": 0.003}, **study), "eens")
    lp = Estimate.of(total.value - figure(findings, "generation_eens").value, total.std_error)
    found, warned = float(figure(findings, "transmission_eens")), findings.details["heavily_overloaded"]
    return Row(
        f"Probabilistic flow, RTS-79 at {rating_scale:.0%} ratings, periods {periods}: transmission EENS",
        f"{found:,.0f} MWh; Monte Carlo {lp} MWh",
        f"{found / float(lp):.2f}×" + (", with a warning" if warned else ""),
    )


def rows() -> Iterator[Row]:
    for periods in ("base", "all"):
        for rating_scale in (0.8, 0.6, 0.4):
            yield _against_lp(rating_scale, periods)
    for size, samples in (("2000", 100_000), ("10k", 10_000)):
        name = f"Probabilistic flow, ACTIVSg{size}, DC"
        seconds, peak_gb = in_fresh_process(_study, size, "dc")
        sampling = _sampling_seconds(size, samples)
        measured = f"{seconds:.1f} s; 10⁸ sampled flows {sampling:,.0f} s, scaled from {samples:,}"
        ratio = sampling / seconds
        yield Row(f"{name}, against sampling 1e-6 to 10%", measured, f"{ratio:,.0f}×", "100×", ratio >= 100)
        yield Row(
            f"{name}, memory", "peak of one process doing all of it", f"{peak_gb:.2f} GB", "under 2 GB", peak_gb < 2
        )
    seconds, peak_gb = in_fresh_process(_study, "2000", "ac")
    yield Row("Probabilistic flow, ACTIVSg2000, AC", f"{seconds:.1f} s", f"{peak_gb:.2f} GB", "under 2 GB", peak_gb < 2)
