"""Convolution: a year of RTS-79 beside the gen-adequacy package, and what each further area costs."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.harness import Row, best_cpu_seconds, cpu_seconds
from gridrisk.pipeline.case.model import Case
from gridrisk.pipeline.methods.base import Findings
from gridrisk.pipeline.methods.capacity_table import Fleet, affordable_step_mw, capacity_table
from tests.support import example, figure, make_case, solve

REPEATS = 15


def convolve(case: Case, **settings: object) -> Findings:
    return solve(case, method="convolution", **settings)


def beside_gen_adequacy(rts: Case) -> Row:
    """Both start from data in memory. gen-adequacy gives two figures; gridrisk gives every index and table."""
    import gen_adequacy

    given = gen_adequacy.ieee_rts()

    def theirs() -> tuple[float, float]:
        system = gen_adequacy.SingleNodeSystem(given.gen_list, given.load_profile)
        return system.lole(), system.epns()

    def ours() -> Findings:
        return convolve(rts, network="copperplate")

    # In turn, so that a busy spell on the machine falls on both.
    our_s, their_s = np.min([[best_cpu_seconds(ours), best_cpu_seconds(theirs)] for _ in range(REPEATS)], axis=0)
    our_h, their_h = float(figure(ours(), "lolh")), theirs()[0]
    return Row(
        "RTS-79 year, generation only: all indices by system, area, bus and hour, against LOLH and EDNS",
        f"{our_s * 1e3:.1f} ms (LOLH {our_h:.5f}); gen-adequacy {their_s * 1e3:.1f} ms (LOLH {their_h:.5f})",
        f"{our_s / their_s:.2f} of its time",
        "at most 1",
        bool(our_s <= their_s and abs(our_h / their_h - 1) < 1e-3),
    )


def chain_of(rts: Case, areas: int) -> Case:
    """RTS-79 fleets joined by ties of 300 MW, each area's load 5% up and an hour later than the last."""
    fleet = list(zip(rts.generators.capacity_mw, rts.states.outage_probability, strict=False))
    units = [(area, *unit) for area in range(areas) for unit in fleet]
    ties = [(area, area + 1, np.nan, 300, 0.01) for area in range(areas - 1)]
    load_mw = 1.05 * rts.load.series_mw[:, 0] * rts.load.share.sum()
    series_mw = np.column_stack([np.roll(load_mw, area) for area in range(areas)])
    load = replace(rts.load, series_mw=series_mw, column=np.arange(areas), share=np.ones(areas))
    return make_case([1] * areas, units, ties, area=range(areas), load=load)


def joined_areas(rts: Case) -> Iterator[Row]:
    for areas, periods, text in (2, "all", "8,736 hours"), (3, "daily-peak", "364 daily peaks"):
        study = partial(convolve, chain_of(rts, areas), sharing="local-first", load={"periods": periods})
        seconds, found = cpu_seconds(study)
        work = f"{areas} RTS-79 areas in a chain with ties that fail, {text}"
        yield Row(work, f"{seconds:.1f} s", f"EDNS by area {figure(found, 'edns', 'area')} MW")


def large_fleets() -> Iterator[Row]:
    for count, rounded in (500, False), (10_000, True):
        mw = np.random.default_rng(1).lognormal(4, 1, count).round(2)
        states_mw, probability = np.column_stack([mw, 0 * mw]).ravel(), np.tile([0.95, 0.05], count)
        fleet = Fleet(np.arange(0, 2 * count + 1, 2), states_mw, probability, np.full(count, 50.0))
        step_mw = affordable_step_mw(fleet) if rounded else 0.01
        seconds, table = cpu_seconds(partial(capacity_table, fleet.rounded(step_mw)))
        work = f"Capacity table of {count:,} units given to 0.01 MW, " + (
            f"step {step_mw:g} MW" if rounded else "exact"
        )
        yield Row(work, f"{seconds:.2f} s", f"{len(table.capacity_mw):,} levels")


def rows() -> Iterator[Row]:
    rts = example("rts79")
    yield beside_gen_adequacy(rts)
    yield from joined_areas(rts)
    yield from large_fleets()
