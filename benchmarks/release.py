"""The work of every benchmark, in this checkout and in release 0.1.0, which is taken from git.

Each has a process of its own that stays alive, and they take turns, so that the machine's noise falls on both alike.
This file is also the program of those processes.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

RELEASE = "cbed26c"
ROOT = Path(__file__).parent.parent
TURNS = 9

BASE = {"load": {"periods": "base"}}
CRUDE = {"monte_carlo": {"sampling": "crude"}}
YEARS = {"method": "sequential"}
TIGHT_WEEK = "Sequential, a tight week of 20 areas with 2,000 units and 40 batteries"
TARGETS = {TIGHT_WEEK: 3}


def samples(count: int) -> dict[str, Any]:
    return {"stop": {"samples": count}}


WORK: dict[str, tuple[str, dict[str, Any] | None]] = {
    "Crude sampling, RTS-79": ("rts79", BASE | CRUDE | samples(1_000_000)),
    "Crude sampling, MRTS": ("mrts", BASE | CRUDE | samples(500_000)),
    "Crude sampling, ACTIVSg2000": ("2000", BASE | CRUDE | samples(20_000)),
    "Crude sampling, ACTIVSg10k": ("10k", BASE | CRUDE | samples(2_000)),
    "Crude sampling, seven areas with an interface": ("interface", BASE | CRUDE | samples(500_000)),
    "A year's EENS to 1%, RTS-79": ("rts79", {}),
    "A year's EENS to 2%, ACTIVSg2000": ("texas", {"stop": {"relative_error": 0.02}}),
    "To 1%, seven areas, hour 1": ("seven-area", BASE),
    "Convolution, RTS-79": ("rts79", {"method": "convolution", "network": "copperplate"}),
    "Decomposition, seven areas": ("seven-area", {"method": "decomposition"}),
    "Sequential, RTS-79 with a battery, copperplate": ("battery", YEARS | {"network": "copperplate"} | samples(20_000)),
    "Sequential, RTS-79 with a battery, DC": ("battery", YEARS | samples(500)),
    "Sequential, three buses with four stores": ("renewables", YEARS | samples(1_000)),
    TIGHT_WEEK: ("week", YEARS | samples(3_000)),
    "Probabilistic flow, ACTIVSg2000": ("2000", {"method": "probabilistic-flow"}),
    "Fuzzy loads, MRTS": ("mrts", {"method": "fuzzy"} | samples(5_000)),
    "Ranking ten candidates, MRTS": ("mrts", {"ranking": {}} | samples(50_000)),
    "Reading ACTIVSg10k": ("10k", None),
}


def _tight_week() -> Any:
    """Each area has 100 units, two batteries, a load shape of its own, and ties to four others."""
    import numpy as np

    from tests.pipeline.methods.sequential.plain import store, with_series, with_stores
    from tests.support import make_case

    rng, areas, hour = np.random.default_rng(1), range(20), np.arange(168)[:, None]
    units = [(u % 20, rng.choice([20, 50, 100, 200, 400]), rng.uniform(0.03, 0.1)) for u in range(2000)]
    ties = [(a, (a + reach) % 20, np.nan, 400, 0.002) for a in areas for reach in (1, 5)]
    capacity_mw = np.bincount([unit[0] for unit in units], [unit[1] for unit in units])
    shape = 0.84 + 0.16 * np.cos(2 * np.pi * (hour - rng.uniform(16, 19, 20)) / 24)
    case = with_series(make_case(0.93 * capacity_mw, units, ties, area=areas), shape * np.where(hour < 120, 1, 0.92))
    batteries = [store(150, 150 * hours, bus=a, charge_efficiency=0.87, out=0.02) for a in areas for hours in (2, 4)]
    return with_stores(case, *batteries)


@cache
def _case(name: str) -> Any:
    import numpy as np

    from gridrisk.pipeline.case.chronology import Interfaces, Series
    from tests.pipeline.methods.sequential.plain import store, with_stores
    from tests.support import activsg, example, matpower_file

    if name == "interface":
        case = example("seven-area")
        leaving = np.flatnonzero(case.branches.from_bus == np.bincount(case.branches.from_bus).argmax())
        limit = Series(np.array([case.branches.rating_mw[leaving].sum() * 0.7]))
        members = np.array([0, len(leaving)]), leaving, np.ones(len(leaving))
        return replace(case, interfaces=Interfaces(("Export",), *members, limit, limit))
    if name == "week":
        return _tight_week()
    if name == "battery":
        return with_stores(example("rts79"), store(200, 800))
    if name == "texas":
        return activsg(load=str(matpower_file("scenarios_ACTIVSg2000.m")))
    return activsg(name) if name[0].isdigit() else example(name)


def _work(title: str) -> Callable[[], object]:
    from tests.support import activsg, solve

    name, settings = WORK[title]
    case = _case(name)
    return (lambda: activsg(name)) if settings is None else (lambda: solve(case, **settings))


def serve() -> None:
    """Answer each title on standard input with the CPU seconds of that work."""
    if hasattr(os, "sched_setaffinity"):  # both on one core, since the cores of a shared machine differ in speed
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    for line in sys.stdin:
        work, started = _work(json.loads(line)), time.process_time()
        work()
        print(time.process_time() - started, flush=True)


def _server(tree: Path | str) -> subprocess.Popen[str]:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    environment = os.environ | {"PYTHONPATH": str(tree)}
    return subprocess.Popen([sys.executable, "-P", __file__], cwd=tree, env=environment, text=True, **pipes)


def _seconds(server: subprocess.Popen[str], title: str) -> float:
    print(json.dumps(title), file=server.stdin, flush=True)
    return float(server.stdout.readline())


def rows() -> Iterator[Any]:
    from benchmarks.harness import Row

    with tempfile.TemporaryDirectory() as release:
        subprocess.run(["git", "archive", "--output", f"{release}/all.tar", RELEASE], cwd=ROOT, check=True)
        subprocess.run(["tar", "-xf", "all.tar"], cwd=release, check=True)
        with _server(ROOT) as now, _server(release) as before:
            for title in WORK:
                turns = [(_seconds(now, title), _seconds(before, title)) for _ in range(1 + TURNS)][1:]
                now_s, before_s = sorted(turns, key=lambda turn: turn[0] / turn[1])[TURNS // 2]
                row = Row(title, f"{now_s:.3g} s against {before_s:.3g} s", f"{before_s / now_s:.2f}× as fast")
                target = TARGETS.get(title)
                yield replace(row, target=f"{target}×", met=before_s >= target * now_s) if target else row


if __name__ == "__main__":
    serve()
