"""Decomposition: maximal flows against the paper's, 30 meshed areas beside Monte Carlo, and memory by threshold."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from benchmarks.harness import Row, cpu_seconds, in_fresh_process
from gridrisk.pipeline.case.model import Case
from gridrisk.pipeline.registry import method_for
from gridrisk.pipeline.statistics.estimates import Estimate
from tests.support import example, figure, make_case, problem, solve

PAPER_FLOWS, PAPER_DEVIATION = 17_480, 1.8e-7
BASE = {"periods": "base"}


def meshed_areas(tie_mw: float, rows: int = 5, columns: int = 6) -> Case:
    """A grid of areas, each with the RTS-79 fleet and year. Each column's load is an hour behind the one before."""
    rts, areas = example("rts79"), np.arange(rows * columns).reshape(rows, columns)
    units = list(zip(rts.generators.capacity_mw, rts.states.outage_probability, strict=False))
    pairs = [
        *zip(areas[:, :-1].flat, areas[:, 1:].flat, strict=True),
        *zip(areas[:-1].flat, areas[1:].flat, strict=True),
    ]
    system_mw = (rts.load.series_mw[:, rts.load.column] * rts.load.share).sum(axis=1)
    series_mw = np.column_stack([np.roll(system_mw, hours) for hours in range(columns)])
    return make_case(
        [system_mw.max()] * areas.size,
        [(area, mw, rate) for area in areas.flat for mw, rate in units],
        [(one, other, np.nan, tie_mw, 0.01) for one, other in pairs],
        area=areas.ravel(),
        load=replace(rts.load, series_mw=series_mw, column=areas.ravel() % columns, share=np.ones(areas.size)),
    )


def _paper_hour() -> Row:
    case, settings = example("seven-area"), {"decomposition": {"lolp_std_error": PAPER_DEVIATION}}
    runs = [solve(case, method="decomposition", load=BASE, seed=seed, **settings) for seed in range(1, 21)]
    flows = [run.counts["maximal_flows"] + run.counts["splits"] for run in runs]
    error = max(float(figure(run, "lolp").std_error) for run in runs)
    return Row(
        "Seven areas, peak hour, to a standard deviation of 1.8e-7 (20 seeds; all passes, samples and splits counted)",
        f"{min(flows):,} to {max(flows):,} maximal flows, for {error:.2g} at worst; the paper {PAPER_FLOWS:,}",
        f"{max(flows) / PAPER_FLOWS:.2f} of the paper's at most",
        "at most 1",
        max(flows) <= PAPER_FLOWS and error <= PAPER_DEVIATION and all(run.target_met for run in runs),
    )


def _meshed_year(tie_mw: float, settings: dict[str, Any]) -> tuple[float, Estimate, bool]:
    case = meshed_areas(tie_mw)
    # Loads the kernels, which is not part of the time.
    solve(example("seven-area"), method=settings["method"], stop={"samples": 5000})
    seconds, findings = cpu_seconds(lambda: solve(case, **settings))
    return seconds, figure(findings, "eens"), findings.target_met


def _beside_monte_carlo(tie_mw: float, most_samples: int) -> Iterator[Row]:
    work = f"30 meshed areas, RTS-79 fleets, {tie_mw:g} MW ties, a year's EENS to 1%"
    (seconds, eens, met), peak_gb = in_fresh_process(_meshed_year, tie_mw, {"method": "decomposition"})
    yield Row(work, f"{eens} MWh in {seconds:.1f} s", f"{peak_gb:.2f} GB", "under 1 GB", met and peak_gb < 1)
    stop = {"relative_error": 0.01, "samples": most_samples}
    other_seconds, other, met = _meshed_year(tie_mw, {"method": "monte-carlo", "stop": stop})
    measured = f"monte-carlo: {other} MWh in {other_seconds:.1f} s"
    if met:
        yield Row("The same by monte-carlo", measured, f"{other_seconds / seconds:.2g} times the time")
    elif other.value > 0:
        needed = other_seconds * max(other.relative_error / 0.01, 1.0) ** 2
        result = f"about {float(f'{needed / seconds:.2g}'):,g} times the time, extrapolated to 1%"
        yield Row(f"The same by monte-carlo, cut off at {most_samples:,} samples", measured, result)
    else:
        yield Row(f"The same by monte-carlo, cut off at {most_samples:,} samples", measured, "no shortfall seen")


def _subsets_decomposed(threshold: float, most_units: int) -> int:
    """Of the meshed areas' peak hour, which no computer could decompose to the end."""
    settings = {"decomposition": {"threshold": threshold}, "stop": {"samples": 20_000}}
    method = method_for(problem(meshed_areas(200), method="decomposition", load=BASE, **settings))
    state = method.start()
    while state.units < most_units and (round_ := method.plan(state)):
        for unit in islice(round_.units, most_units - state.units):
            state = method.merge(state, unit, method.evaluate(unit))
    return method.report(state).counts["subsets"]


def _memory() -> Row:
    (few, coarse_gb), (many, exact_gb) = (in_fresh_process(_subsets_decomposed, t, 40) for t in (1e-2, 1e-14))
    return Row(
        "Memory by threshold: 30 meshed areas, peak hour",
        f"threshold 0.01: {few:,} subsets, {coarse_gb:.2f} GB; 1e-14, cut off: {many:,} subsets, {exact_gb:.2f} GB",
        f"{exact_gb / coarse_gb:.2f} times the memory",
        "under 1.5",
        exact_gb < 1.5 * coarse_gb,
    )


def rows() -> Iterator[Row]:
    yield _paper_hour()
    yield from _beside_monte_carlo(100, 5_000_000)
    yield from _beside_monte_carlo(400, 2_000_000)
    yield _memory()
