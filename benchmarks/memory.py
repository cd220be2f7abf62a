"""Peak memory of the driver and of a worker, with 30 weather years and 200 profiles, against the size of the numbers.

Each study runs from the command line on one real worker. It needs Linux, whose /proc gives each process's peak.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.harness import Row
from gridrisk.cluster.worker import MODULE

YEARS, PROFILES, AREAS, UNITS_PER_AREA = 30, 200, 5, 20
HOURS = 8760
NUMBERS_GB = 8 * YEARS * HOURS * (PROFILES + AREAS) / 1e9
STUDIES = {
    "Monte Carlo": 'method = "monte-carlo"\n[stop]\nsamples = 20000',
    "Monte Carlo without the stores": 'method = "monte-carlo"\n[stores]\ninclude = false\n[stop]\nsamples = 100000',
    "Sequential": 'method = "sequential"\n[stop]\nsamples = 300',
}


def write_case(folder: Path) -> None:
    """Five areas in a ring, each with a battery. The profiles are noise, so that no file can compress them."""
    rng, areas = np.random.default_rng(1), [f"A{a}" for a in range(AREAS)]
    hours = np.datetime64("2030-01-01T00", "s") + np.arange(HOURS) * np.timedelta64(1, "h")
    labels = {"weather_year": np.repeat(1990 + np.arange(YEARS), HOURS), "time": np.tile(hours, YEARS)}
    shape = np.tile(0.8 + 0.2 * np.sin(np.arange(HOURS) * 2 * np.pi / 24), YEARS)
    load = {area: 2050 * shape * rng.uniform(0.9, 1.1, len(shape)) for area in areas}
    profiles = {f"wind-{p}:capacity_pu": rng.random(len(shape)) for p in range(PROFILES)}
    folder.mkdir()
    pq.write_table(pa.table(labels | load), folder / "load.parquet")
    pq.write_table(pa.table(labels | profiles), folder / "profiles.parquet")
    units = [f"unit-{u},{areas[u % AREAS]},100,0.05,50" for u in range(AREAS * UNITS_PER_AREA)]
    farms = [f"wind-{p},{areas[p % AREAS]},15,," for p in range(PROFILES)]
    tables = {
        "buses": ["bus,load_mw", *(f"{area},2000" for area in areas)],
        "generators": ["name,bus,capacity_mw,forced_outage_rate,mttr_h", *units, *farms],
        "branches": ["name,from_bus,to_bus,rating_mw", *(f"T{a},{areas[a - 1]},{areas[a]},200" for a in range(AREAS))],
        "stores": ["name,bus,discharge_mw,energy_mwh", *(f"battery-{area},{area},50,200" for area in areas)],
    }
    for name, lines in tables.items():
        (folder / f"{name}.csv").write_text("\n".join(lines) + "\n")


def _peak_gb(process: psutil.Process) -> float:
    lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
    return next((int(line.split()[1]) for line in lines if line.startswith("VmHWM")), 0) * 1024 / 1e9


def peaks_gb(study: Path, *options: str) -> tuple[float, float]:
    """Run a study, and give the peak memory of its driver and of its worker."""
    command = [sys.executable, "-m", "gridrisk", "run", study.name, "--workers", "1", *options]
    driver = psutil.Popen(command, cwd=study.parent, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    driver_gb = worker_gb = 0.0
    while driver.poll() is None:
        with suppress(psutil.Error, OSError):  # a process has just ended
            driver_gb = max(driver_gb, _peak_gb(driver))
            for child in driver.children(recursive=True):
                if any(MODULE in word for word in child.cmdline()):
                    worker_gb = max(worker_gb, _peak_gb(child))
        time.sleep(0.1)
    if driver.returncode or not worker_gb:
        raise RuntimeError(f"{study} failed with exit code {driver.returncode}")
    return driver_gb, worker_gb


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        write_case(Path(folder, "case"))
        for title, settings in STUDIES.items():
            study = Path(folder, "study.toml")
            study.write_text(f'case = "case"\n{settings}\n')
            peaks_gb(study, "--no-track")  # the first run after an install holds the compiler too
            for who, peak_gb, most in zip(("driver", "worker"), peaks_gb(study, "--no-track"), (3, 2), strict=True):
                measured, ratio = f"{peak_gb:.2f} GB for {NUMBERS_GB:.2f} GB of numbers", peak_gb / NUMBERS_GB
                yield Row(f"{title}: the {who}", measured, f"{ratio:.2f}×", f"{most}×", ratio <= most)
