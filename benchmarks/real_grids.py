"""Crude Monte Carlo on pglib-opf's grids, which run at their limits, against the textbook loop."""

from collections.abc import Iterator
from statistics import geometric_mean

from benchmarks.composite import BASE, crude_rate, textbook_rate
from benchmarks.harness import Row

# Each grid's samples, and the states for the textbook loop.
TUNED_ON = {
    "1354_pegase": (60_000, 200),
    "2383wp_k": (20_000, 60),
    "2869_pegase": (15_000, 60),
    "6515_rte": (4_000, 30),
    "9241_pegase": (3_000, 15),
}
HARDEST = {"4661_sdet": (1_000, 20)}
"""Of a few more that were profiled, one in which a shed makes over a hundred limits bind."""
NOT_TUNED_ON = {
    "1951_rte": (30_000, 100),
    "2746wp_k": (20_000, 60),
    "3022_goc": (4_000, 40),
    "3375wp_k": (10_000, 40),
    "5658_epigrids": (10_000, 20),
    "6470_rte": (4_000, 20),
}


def rows() -> Iterator[Row]:
    for title, grids in (("tuned on", TUNED_ON), ("not tuned on", NOT_TUNED_ON), ("", HARDEST)):
        ratios = []
        for name, (samples, states) in grids.items():
            rate, tiers = crude_rate(name, samples)
            baseline = textbook_rate(name, states, BASE)
            ratios.append(rate / baseline)
            measured = f"{rate:,.0f} against {baseline:,.1f} states a second ({tiers})"
            yield Row(name, measured, f"{ratios[-1]:,.0f}×", "50×", ratios[-1] >= 50)
        if title:
            mean = geometric_mean(ratios)
            yield Row(
                f"The {len(grids)} above, which it was {title}", "geometric mean", f"{mean:,.0f}×", "100×", mean >= 100
            )
