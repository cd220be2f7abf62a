"""A fuzzy state against plain LP solves, and the search for the worst corner against trying them all."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Row, cpu_seconds
from benchmarks.textbook import Textbook
from gridrisk.pipeline.methods.fuzzy.method import Fuzzy, FuzzyUnit
from tests.cold_lp import ColdLP
from tests.support import example, problem, solve

CHECKED = 24


def _lp_seconds() -> tuple[float, float]:
    """Of one state at the central loads: built and solved from nothing, and solved from the last basis."""
    posed = problem(example("mrts"))
    textbook = Textbook(posed)
    drawn = textbook.draw(np.random.default_rng(0), 3000)
    cold = cpu_seconds(lambda: [ColdLP(posed, 1.0 * up, mw).least(posed.case.buses.voll) for up, mw in drawn[:100]])[0]
    return cold / 100, cpu_seconds(lambda: [textbook.shed_mw(*state) for state in drawn])[0] / len(drawn)


def _search_against_all_corners() -> Row:
    case, cost = example("mrts"), {}
    for way in ("ends", "search", "all"):
        method = Fuzzy(problem(case, method="fuzzy", fuzzy={"corners": way}))
        states = method.draw(FuzzyUnit(0, 1000))[0]
        some = np.random.default_rng(0).choice(len(states), CHECKED, replace=False)
        cost[way] = method.corners.worst(states.outages(case), states.run, some, 0.0).mw
    short_mw = cost["all"] - cost["search"]
    return Row(
        f"Worst corner of the widest cut, {CHECKED} MRTS states",
        f"of 131,072 corners, a mixed one is worst in {(cost['all'] > cost['ends'] + 1e-3).sum()} states",
        f"the search misses it in {(short_mw > 1e-3).sum()}, by at most {short_mw.max():.2f} MW",
    )


def rows() -> Iterator[Row]:
    case = example("mrts")
    solve(case, method="fuzzy", stop={"samples": 100})  # loads the compiled code
    cold_s, warm_s = _lp_seconds()
    for samples in (1000, 100_000):
        seconds, findings = cpu_seconds(lambda n=samples: solve(case, method="fuzzy", stop={"samples": n}))  # type: ignore[misc]
        each_s, work = seconds / samples, f"A fuzzy state of MRTS, 11 cuts, in a study of {samples:,}"
        measured = f"{each_s * 1e6:,.0f} µs ({findings.counts['distinct_states'] / samples:.0%} are not repeats)"
        for name, lp_s, most in (("cold", cold_s, 1.4), ("warm", warm_s, 1.0)):
            ratio, target = each_s / lp_s, f"{'aim: ' * (name == 'warm')}at most {most:g}"
            yield Row(
                work, f"{measured}; a {name} LP {lp_s * 1e6:,.0f} µs", f"{ratio:.2f} {name} LPs", target, ratio <= most
            )
    yield _search_against_all_corners()
