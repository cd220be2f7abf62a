"""The speed of the network solver on the synthetic grids, against the textbook loop."""

from collections.abc import Iterator

import numpy as np

from benchmarks.composite import BASE, case_named, crude_rate, textbook_rate, timed
from benchmarks.harness import Row, cpu_seconds, in_fresh_process
from gridrisk.pipeline.networks import Network, Outages
from tests.support import problem


def _single_outages() -> Row:
    """Against solving the hours one by one, timed on a sample of the same pairs of an outage and an hour."""
    case, pairs = case_named("ACTIVSg2000"), 100_000
    network, rng = Network(problem(case)), np.random.default_rng(0)
    outages = Outages(np.arange(pairs + 1), rng.integers(len(case.component_names), size=pairs), np.zeros(pairs))
    level = rng.integers(len(network.levels), size=pairs)
    network.curtail(outages, level[:1], np.zeros(1, np.int64))
    each_s = cpu_seconds(lambda: network.curtail(outages, level))[0] / pairs
    seconds, findings = timed("ACTIVSg2000", method="contingency-list")
    states, textbook_s = findings.counts["states"], 1 / textbook_rate("ACTIVSg2000", 100, {})
    measured = f"{seconds:.0f} s for {states / 1e6:.0f} million states; one by one {each_s * states:,.0f} s"
    ratio = textbook_s * states / seconds
    return Row("Every single outage of ACTIVSg2000 in every hour", measured, f"{ratio:,.0f}×", "7,000×", ratio >= 7000)


def rows() -> Iterator[Row]:
    rates = {}
    for name, samples, states, target in (
        ("rts79", 3_000_000, 20_000, 100),
        ("mrts", 1_500_000, 15_000, 30),
        ("ACTIVSg2000", 200_000, 300, 600),
        ("ACTIVSg10k", 30_000, 40, 600),
    ):
        (rate, tiers), peak_gb = in_fresh_process(crude_rate, name, samples)
        rates[name] = rate
        baseline = textbook_rate(name, states, BASE)
        measured = f"{rate:,.0f} against {baseline:,.1f} states a second ({tiers})"
        yield Row(
            f"Crude sampling, base load, {name}",
            measured,
            f"{rate / baseline:,.0f}×",
            f"{target}×",
            rate >= target * baseline,
        )
    yield Row("The same, memory", "peak of one worker", f"{peak_gb:.2f} GB", "2 GB", peak_gb < 2)
    (rate, tiers), peak_gb = in_fresh_process(crude_rate, "ACTIVSg70k", 60)
    slower, measured = rates["ACTIVSg10k"] / rate, f"{rate:,.1f} states a second ({tiers})"
    yield Row("Crude sampling, ACTIVSg70k", measured, f"1/{slower:,.0f} of the rate on 10k", "1/20", slower <= 20)
    yield Row("The same, memory", "peak of one worker", f"{peak_gb:.2f} GB", "8 GB", peak_gb < 8)
    rate, tiers = crude_rate("ACTIVSg2000", 100_000, "transport")
    part, measured = rate / rates["ACTIVSg2000"], f"{rate:,.0f} states a second"
    yield Row(
        "Crude sampling, ACTIVSg2000 as a transport network", measured, f"{part:.2f} of DC's rate", "0.5", part >= 0.5
    )
    yield _single_outages()
