"""Monte Carlo on the DC network against the textbook loop, and `sampling = "auto"` against crude sampling."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from benchmarks.harness import Row, cpu_seconds, in_fresh_process
from benchmarks.textbook import Textbook
from gridrisk.pipeline.case.model import Case
from gridrisk.pipeline.methods.base import Findings
from tests.support import activsg, example, figure, matpower_file, pglib, problem, solve

BASE, CRUDE = {"periods": "base"}, {"sampling": "crude"}
SEEDS = (1, 2, 3)


@cache
def case_named(name: str) -> Case:
    if name == "ACTIVSg2000":
        return activsg(load=str(matpower_file("scenarios_ACTIVSg2000.m")))
    if name[0].isdigit():
        return pglib(name)
    return activsg(name.removeprefix("ACTIVSg")) if name.startswith("ACTIVSg") else example(name)


def timed(name: str, **settings: Any) -> tuple[float, Findings]:
    """The whole study, from a case in memory: set-up, sampling, solving, the split between buses and all figures."""
    case = case_named(name)
    return cpu_seconds(lambda: solve(case, **settings))


def _crude(name: str, samples: int, load: dict[str, Any], **settings: Any) -> tuple[float, Findings]:
    timed("rbts", monte_carlo=CRUDE, stop={"samples": 100})  # loads the compiled code
    return timed(name, load=load, monte_carlo=CRUDE, stop={"samples": samples}, **settings)


def textbook_rate(name: str, states: int, load: dict[str, Any]) -> float:
    """States a second, leaving out its set-up and the drawing of states."""
    textbook = Textbook(problem(case_named(name), load=load))
    drawn = textbook.draw(np.random.default_rng(0), states)
    return states / cpu_seconds(lambda: [textbook.shed_mw(*state) for state in drawn])[0]


def _crude_samples_for_one_percent(findings: Findings) -> float:
    return findings.counts["samples"] * (figure(findings, "edns").relative_error / 0.01) ** 2


def _auto_seconds(name: str, load: dict[str, Any]) -> float:
    """The mean over some seeds, pilot included."""
    runs = [timed(name, load=load, seed=seed) for seed in SEEDS]
    assert all(findings.target_met for _, findings in runs)
    return float(np.mean([seconds for seconds, _ in runs]))


def _tiers(findings: Findings) -> str:
    settled = {key.removeprefix("settled_by_"): n for key, n in findings.counts.items() if key.startswith("settled")}
    return ", ".join(
        f"{tier.replace('_', ' ')} {n / findings.counts['solves']:.1%}"
        for tier, n in settled.items()
        if n * 2000 > findings.counts["solves"]
    )


def crude_rate(name: str, samples: int, network: str = "dc") -> tuple[float, str]:
    """States a second at base load, and the tiers that settled them."""
    seconds, findings = _crude(name, samples, BASE, network=network)
    return samples / seconds, _tiers(findings)


def rows() -> Iterator[Row]:
    few, many = (in_fresh_process(crude_rate, "rts79", samples)[1] for samples in (10**6, 2 * 10**7))
    yield Row(
        "Memory, rts79, 20 times the samples",
        f"{many:.3f} against {few:.3f} GB",
        f"{many / few:.2f}×",
        "no growth",
        many < 1.1 * few,
    )

    for name, samples, states in (("rts79", 5_000_000, 10_000), ("ACTIVSg2000", 200_000, 100)):
        needed = _crude_samples_for_one_percent(_crude(name, samples, {})[1])
        textbook_s, auto_s = needed / textbook_rate(name, states, {}), _auto_seconds(name, {})
        measured = f"{auto_s:.2f} s against {textbook_s:,.0f} s for the textbook's {needed / 1e6:.1f} million states"
        yield Row(
            f"A year's EENS to 1%, {name}", measured, f"{textbook_s / auto_s:,.0f}×", "500×", textbook_s >= 500 * auto_s
        )

    for work, name, load, samples in (
        ("rts79, a year at 80% load", "rts79", {"scale": 0.8}, 20_000_000),
        ("rts79, 80% of base load", "rts79", {"scale": 0.8, **BASE}, 3_000_000),
        ("seven-area, hour 1", "seven-area", BASE, 6_000_000),
    ):
        seconds, findings = _crude(name, samples, load)
        crude_s, auto_s = seconds * _crude_samples_for_one_percent(findings) / samples, _auto_seconds(name, load)
        measured = f"{auto_s:.2f} s against {crude_s:,.0f} s of crude sampling"
        yield Row(f"To 1%, {work}", measured, f"{crude_s / auto_s:,.0f}×", "100×", crude_s >= 100 * auto_s)
