"""Stores what this release writes, and the names that it offers, for the tests of every later one.

Run it from the root of a checkout, once for each release: `python -m scripts.store_release`.
"""

import sys
from pathlib import Path
from typing import Any

import gridrisk
from gridrisk.cluster.connection import Cluster
from gridrisk.cluster.spec import Local
from gridrisk.pipeline.readers import read_problem
from gridrisk.pipeline.registry import method_for
from gridrisk.runs.quiet import quiet
from gridrisk.tasks.checkpoint import Checkpoint
from gridrisk.tasks.driver import Position
from tests.stored.interface import interface

STORED = Path("tests/stored").absolute()

_CANDIDATES = {"L1": {"mw": 20, "cost": 3}, "Peaker": {"bus": "02", "mw": 25, "forced_outage_rate": 0.05, "cost": 9}}
_FUZZY = {"method": "fuzzy", "load": {"periods": "base"}, "stop": {"samples": 1000}}
_FLOW = {"method": "probabilistic-flow", "tables": {"buses": str(STORED / "cases" / "plain_buses.csv")}}
_CREDIT = {"method": "capacity-credit", "stop": {"samples": 5000}}
STUDIES: dict[str, tuple[str, dict[str, Any]]] = {
    "monte-carlo": ("grid", {"stop": {"relative_error": 0.005}, "load": {"uncertainty": 0.02}}),
    "crude": ("grid", {"monte_carlo": {"sampling": "crude"}, "stop": {"samples": 20_000}, "build": {"L1": {"mw": 10}}}),
    "ranking": ("grid", {"ranking": {"candidates": _CANDIDATES}, "stop": {"samples": 10_000}}),
    "enumeration": ("grid", {"method": "enumeration", "load": {"periods": "daily-peak"}}),
    "contingency-list": ("grid", {"method": "contingency-list"}),
    "probabilistic-flow": ("grid", {**_FLOW, "probabilistic_flow": {"outage_depth": 1}}),
    "fuzzy": ("grid", _FUZZY),
    "fuzzy-state": ("grid", {**_FUZZY, "fuzzy": {"state": ["L1"]}}),
    "fuzzy-ranking": ("grid", {**_FUZZY, "ranking": {}}),
    "convolution": ("areas", {"method": "convolution", "convolution": {"tie": "NM", "tie_mw": [10], "target_lolh": 2}}),
    "decomposition": ("areas", {"method": "decomposition", "decomposition": {"threshold": 0.05}}),
    "sequential": ("weather", {"method": "sequential", "stop": {"samples": 20_000}, "sequential": {"most_events": 50}}),
    "pseudo-sequential": ("weather", {"stop": {"samples": 8000}}),
    "capacity-credit": ("weather", {**_CREDIT, "capacity_credit": {"resources": ["Wind"]}}),
}


def store_checkpoints(result: gridrisk.Result, study: gridrisk.Study) -> None:
    """After the first work unit and halfway. The run has left the last one."""
    method = method_for(read_problem(study))
    states = list(method.steps(method.start()))
    for units in {1, len(states) // 2} - {0, len(states)}:
        checkpoint = Checkpoint(Position(states[units - 1], units), result.record["inputs_hash"], 0.0)
        Path(result.folder, f"checkpoint-{units}.zip").write_bytes(checkpoint.to_bytes())


def tidy(release: Path) -> None:
    """Paths become relative, and what can be made again goes."""
    for file in list(release.rglob("*")):
        if file.name in ("report.html", ".lock"):
            file.unlink()
        elif file.suffix in (".toml", ".json"):
            up = "/".join([".."] * (len(file.relative_to(STORED).parts) - 1))
            file.write_text(file.read_text().replace(str(STORED), up))


def main() -> None:
    release = STORED / gridrisk.__version__
    if release.exists():
        sys.exit(f"{release} exists, and what a release has stored never changes; raise the version first")
    with quiet(), Cluster(Local(workers=1)) as cluster:
        where = {"cluster": cluster.client.scheduler.address, "track": False, "progress": False}
        for name, (case, settings) in STUDIES.items():
            study = gridrisk.Study(case=str(STORED / "cases" / case), **settings)
            store_checkpoints(gridrisk.run(study, out=release / name, **where), study)
        study = gridrisk.Study(case=str(STORED / "cases" / "grid"), method="enumeration")
        gridrisk.sweep(study, {"load.scale": [1, 1.1]}, out=release / "sweep", **where)
    (release / "interface.txt").write_text("".join(f"{line}\n" for line in sorted(interface())))
    tidy(release)


if __name__ == "__main__":
    main()
