"""The default study against crude sampling, where a pilot is dear; and a sweep against its points run alone."""

from collections.abc import Iterator

from benchmarks.harness import Row, cpu_seconds
from gridrisk.pipeline.case.model import Case
from gridrisk.pipeline.registry import method_for
from tests.support import activsg, example, pglib, problem, solve

SETTINGS = {"load": {"periods": "base"}, "stop": {"relative_error": 0.02}}
REAL_GRIDS = ("1354_pegase", "2383wp_k", "2869_pegase", "6515_rte", "9241_pegase")
SCALES = (1.0, 1.01, 1.02)


def _against_crude(name: str, case: Case) -> Row:
    solve(case, stop={"samples": 10}, load=SETTINGS["load"])  # so that the case's cached parts favour neither
    auto_s, auto = cpu_seconds(lambda: solve(case, **SETTINGS))
    crude_s, crude = cpu_seconds(lambda: solve(case, monte_carlo={"sampling": "crude"}, **SETTINGS))
    assert auto.target_met
    assert crude.target_met
    states = f"{auto.counts['pilot_samples']:,} in the pilot and {auto.counts['samples']:,} samples"
    measured = f"{auto_s:.1f} s ({states}) against {crude_s:.1f} s ({crude.counts['samples']:,})"
    return Row(f"To 2%, {name}", measured, f"{auto_s / crude_s:.2f}× the time", "at most 1.3×", auto_s <= 1.3 * crude_s)


def _pilot_states(case: Case, *, is_shared: bool) -> int:
    first, states = None, 0
    for scale in SCALES:
        method = method_for(problem(case, load={"scale": scale, "periods": "base"}))
        *_, last = method.steps(method.start_in_sweep(first if is_shared else None))
        first, states = first or last, states + method.findings(last).counts["pilot_samples"]
    return states


def rows() -> Iterator[Row]:
    solve(example("rts79"))  # loads the compiled code
    for name in REAL_GRIDS:
        yield _against_crude(name, pglib(name))
    for size in ("2000", "10k"):
        yield _against_crude(f"ACTIVSg{size}", activsg(size))
    shared, alone = (_pilot_states(activsg(), is_shared=is_shared) for is_shared in (True, False))
    work, measured = (
        f"A sweep of ACTIVSg2000 at {len(SCALES)} loads, to 1%",
        f"{shared:,} pilot states against {alone:,}",
    )
    yield Row(work, measured, f"{shared / alone:.2f}× as many")
