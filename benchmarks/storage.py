"""Monte Carlo with stores: against the same study without them, and against whole years.

PRAS_SYSTEM names the file rts.pras of PRAS's source.
"""

import os
from collections.abc import Iterator

from benchmarks.harness import Row, cpu_seconds, in_fresh_process
from benchmarks.modern_grid import BATTERIES, NOT_RUN, modern_grid
from benchmarks.sequential import rts79
from gridrisk import read_study
from gridrisk.pipeline.readers import case_of, read_case
from tests.support import figure, solve

SEEDS = (1, 2, 3)
STOP = {"relative_error": 0.01, "samples": 120_000}
"""A run that draws a rare state of high weight can need ten times the usual samples, so it is cut off."""
YEARS = 200_000


def _to_one_percent(study: str, include: bool) -> tuple[float, str]:
    """The median seconds over the seeds, from a case in memory; and every run's, with the median run's EENS."""
    case, runs = case_of(read_study(study)), []
    solve(rts79(battery=True), stop={"samples": 2000})  # loads the compiled code
    for seed in SEEDS:
        settings = {"seed": seed, "stores": {"include": include}, "stop": STOP}
        seconds, findings = cpu_seconds(lambda settings=settings: solve(case, **settings))
        runs.append((not findings.target_met, seconds, str(figure(findings, "eens"))))
    runs.sort()
    is_cut_off, median_s, eens = runs[len(runs) // 2]
    assert not is_cut_off
    times = ", ".join(f"{'over ' * is_cut_off}{seconds:.0f}" for is_cut_off, seconds, _ in runs)
    return median_s, f"{times} s (EENS {eens} MWh)"


def _large_grid(size: str) -> Iterator[Row]:
    work = f"ACTIVSg{size} with wind, sun and {BATTERIES[size]} batteries, to 1%"
    with modern_grid(size) as study:
        if study is None:
            yield Row(work, "", NOT_RUN, "at most 2×")
            return
        (without_s, without), _ = in_fresh_process(_to_one_percent, study, False)
        (with_s, with_stores), peak_gb = in_fresh_process(_to_one_percent, study, True)
    measured = f"{with_stores} against {without} without stores"
    yield Row(work, measured, f"{with_s / without_s:.2f}× the time", "at most 2×", with_s <= 2 * without_s)
    yield Row("The same, memory", "peak of one worker", f"{peak_gb:.2f} GB", "2 GB", peak_gb < 2)


def _rts_pras() -> Row:
    work = "rts.pras, to 1%"
    if not (path := os.environ.get("PRAS_SYSTEM")):
        return Row(work, "", "not run: PRAS_SYSTEM is not set", "100×")
    case = read_case(path)
    for method in ("monte-carlo", "sequential"):
        solve(case, method=method, stop={"samples": 100})
    seconds, findings = cpu_seconds(lambda: solve(case))
    years_s, years = cpu_seconds(lambda: solve(case, method="sequential", stop={"samples": YEARS}))
    # The spread of the years alone, without the allowance for unseen ones that so few shortfalls get.
    distribution = years.tables["distribution"].to_pydict()
    rows = zip(distribution["metric"], distribution["value"], distribution["probability"], strict=True)
    square = sum(chance * mwh**2 for metric, mwh, chance in rows if metric == "eens")
    needed = (square / figure(years, "eens").value ** 2 - 1) / 0.01**2
    whole_s = years_s * needed / YEARS
    measured = (
        f"{seconds:.1f} s (EENS {figure(findings, 'eens')} MWh) against {whole_s:,.0f} s for {needed / 1e6:.0f} "
        f"million years, scaled from {YEARS:,}"
    )
    return Row(work, measured, f"{whole_s / seconds:,.0f}× as fast", "100×", whole_s >= 100 * seconds)


def rows() -> Iterator[Row]:
    for size in BATTERIES:
        yield from _large_grid(size)
    yield _rts_pras()
