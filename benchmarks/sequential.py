"""The sequential method beside gen-adequacy and assetra, and on the system that PRAS publishes results for.

assetra is imported if it is installed. PRAS_SYSTEM names the file rts.pras of PRAS's source. modern_grid.py says
where the large grids come from.
"""

import os
import warnings
from collections.abc import Iterator
from importlib.util import find_spec

import numpy as np

from benchmarks.harness import Row, best_cpu_seconds, cpu_seconds, in_fresh_process
from benchmarks.modern_grid import BATTERIES, NOT_RUN, modern_grid
from benchmarks.textbook import Textbook
from gridrisk.pipeline.methods.sequential.simulator import Simulator
from gridrisk.pipeline.readers import read_case, read_problem
from tests.pipeline.methods.sequential.plain import store, with_stores
from tests.support import example, figure, problem, solve

BATTERY_MW, BATTERY_MWH, ROUND_TRIP = 200.0, 800.0, 0.85


def rts79(battery: bool = False):
    one_way = {"charge_efficiency": ROUND_TRIP**0.5, "discharge_efficiency": ROUND_TRIP**0.5}
    return with_stores(example("rts79"), store(BATTERY_MW, BATTERY_MWH, **one_way)) if battery else example("rts79")


def years_a_second(case, years: int, network: str = "copperplate") -> float:
    """Of a whole study, with its set-up and tables."""
    settings = {"method": "sequential", "network": network}
    solve(case, **settings, stop={"samples": 2})
    return years / best_cpu_seconds(lambda: solve(case, **settings, stop={"samples": years}), 2)


def gen_adequacy_years_a_second(years: int = 500) -> float:
    """Its traces alone: they are not compared with the load."""
    from gen_adequacy import ieee_rts

    system, rng = ieee_rts(), np.random.default_rng(1)
    return years / best_cpu_seconds(lambda: [system.generation_trace(rng=rng) for _ in range(years)], 2)


def assetra_years_a_second(years: int = 100) -> float:
    """Its simulation alone, with no index. It draws each hour's outages afresh."""
    import xarray as xr
    from assetra.simulation import ProbabilisticSimulation
    from assetra.system import EnergySystemBuilder
    from assetra.units import DemandUnit, StochasticUnit, StorageUnit

    case, builder = rts79(), EnergySystemBuilder()
    load_mw = problem(case).periods.system_demand_mw
    time = xr.date_range("2019-01-01", periods=len(load_mw), freq="h")

    def hourly(values):
        return xr.DataArray(values * np.ones(len(time)), coords={"time": time})

    builder.add_unit(DemandUnit(0, hourly(load_mw)))
    builder.add_unit(StorageUnit(1, BATTERY_MW, BATTERY_MW, BATTERY_MW, BATTERY_MWH, ROUND_TRIP))
    for g in np.flatnonzero(case.generators.capacity_mw):
        mw, rate = float(case.generators.capacity_mw[g]), case.states.outage_probability[g]
        builder.add_unit(StochasticUnit(2 + int(g), mw, hourly(mw), hourly(rate)))
    simulation = ProbabilisticSimulation(time[0], time[-1], years)
    simulation.assign_energy_system(builder.build())
    return years / best_cpu_seconds(simulation.run, 2)


def _ratio(work: str, ours: float, theirs: float, rival: str, target: int) -> Row:
    measured = f"{ours:,.0f} years/s; {rival} {theirs:,.0f}"
    return Row(work, measured, f"{ours / theirs:,.0f}×", f"{target}×", ours >= target * theirs)


def _simulate(years: int) -> None:
    settings = {"network": "copperplate", "sequential": {"most_events": 0}, "stop": {"samples": years}}
    solve(rts79(battery=True), method="sequential", **settings)


def _against_the_textbook(size: str, years: int, states: int, target: int) -> Row:
    """Both leave out their set-up. The textbook loop has neither stores nor profiles, which makes its work easier."""
    work = f"Wind, sun and {BATTERIES[size]} batteries on ACTIVSg{size}"
    with modern_grid(size) as study:
        if study is None:
            return Row(work, "", NOT_RUN, f"{target}×")
        posed = read_problem(study)
    textbook, simulator = Textbook(posed), Simulator(posed)
    drawn = textbook.draw(np.random.default_rng(0), states)
    theirs = states / cpu_seconds(lambda: [textbook.shed_mw(*state) for state in drawn])[0]
    simulator.with_cause_out(None, 0, 1, with_stores=True)  # which compiles it
    ours = years * posed.periods.hours / cpu_seconds(lambda: simulator.run(0, years))[0]
    measured = f"{ours:,.0f} hours/s over {years} years; the warm textbook loop {theirs:,.1f} states/s"
    return Row(work, measured, f"{ours / theirs:,.0f}×", f"{target}×", ours >= target * theirs)


def rows() -> Iterator[Row]:
    yield _ratio("RTS-79", years_a_second(rts79(), 40_000), gen_adequacy_years_a_second(), "gen-adequacy's traces", 10)
    work, ours = "RTS-79 with a battery of 200 MW and 800 MWh", years_a_second(rts79(battery=True), 40_000)
    if find_spec("assetra"):
        with warnings.catch_warnings(action="ignore"):  # xarray's, about the precision of times
            theirs = assetra_years_a_second()
        yield _ratio(work, ours, theirs, "assetra", 50)
    else:
        yield Row(work, f"{ours:,.0f} years/s", "not compared: assetra is not installed", "50×")
    for battery in (False, True):
        work = f"RTS-79 on the DC network{', with the battery' * battery}"
        yield Row(work, "a whole study", f"{years_a_second(rts79(battery), 1000, 'dc'):,.0f} years/s")

    yield _against_the_textbook("2000", 20, 200, 300)
    yield _against_the_textbook("10k", 3, 30, 200)

    few, many = (in_fresh_process(_simulate, years)[1] for years in (20_000, 200_000))
    measured = f"{few:.2f} GB for 20,000 years; {many:.2f} GB for 200,000"
    yield Row("Peak memory, without the list of events", measured, f"{many / few:.2f}×", "1.1×", many <= 1.1 * few)

    work = "rts.pras, to 5% in EENS (PRAS: 20% after 100,000 years)"
    if path := os.environ.get("PRAS_SYSTEM"):
        case = read_case(path)
        seconds, findings = cpu_seconds(lambda: solve(case, method="sequential", stop={"relative_error": 0.05}))
        measured = f"EENS {figure(findings, 'eens')} MWh, LOLH {figure(findings, 'lolh')} h"
        yield Row(
            work, f"{measured}, from {findings.counts['years']:,} years", f"{seconds:.0f} s", "5%", findings.target_met
        )
    else:
        yield Row(work, "", "not run: PRAS_SYSTEM is not set", "5%")
