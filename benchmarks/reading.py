"""Reading time and memory grow in step with the input, up to 100,000 buses and decades of hours."""

import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Row, cpu_seconds, in_fresh_process
from gridrisk.pipeline.check.summary import summarise
from gridrisk.pipeline.errors import InputError
from gridrisk.pipeline.readers import read_problem
from gridrisk.pipeline.study.model import Study

GROWTH = 4
ALLOWED = 1.5 * GROWTH
AREAS = 20


def write_grid(folder: Path, buses: int) -> str:
    folder.mkdir()
    tables = {
        "buses": ["bus,area,load_mw", *(f"{i},A{i % AREAS},{10 + i % 7}.5" for i in range(buses))],
        "generators": ["name,bus,capacity_mw,mttr_h,mttf_h", *(f"G{i},{i},100,50,950" for i in range(0, buses, 5))],
        "branches": [
            "name,from_bus,to_bus,rating_mw,reactance_pu,forced_outage_rate",
            *(f"L{i},{i % buses},{(i + 1 + i // buses * 9) % buses},500,0.05,0.001" for i in range(buses * 3 // 2)),
        ],
    }
    for name, lines in tables.items():
        (folder / f"{name}.csv").write_text("\n".join(lines))
    return str(folder)


def write_load(folder: Path, years: int, european: bool = False) -> str:
    write_grid(folder, AREAS)
    times = np.datetime64("1990-01-01T00:00") + np.arange(years * 8760) * np.timedelta64(1, "h")
    load_mw = np.random.default_rng(1).uniform(5, 15, (1000, AREAS))
    delimiter, mark = (";", ",") if european else (",", ".")
    cells = [delimiter.join(f"{mw:.2f}" for mw in row).replace(".", mark) for row in load_mw]
    with open(folder / "load.csv", "w") as file:
        print("time", *(f"A{i}" for i in range(AREAS)), sep=delimiter, file=file)
        for i, time in enumerate(times.tolist()):
            print(f"{time:%d.%m.%Y %H:%M}" if european else time, cells[i % 1000], sep=delimiter, file=file)
    return str(folder)


def write_matpower(folder: Path, buses: int) -> str:
    folder.mkdir()
    matrices = {
        "bus": (f"{i} 1 12.5 3.1 0 0 {1 + i % AREAS} 1 0 230 1 1.1 0.9" for i in range(1, buses + 1)),
        "gen": (f"{i} 0 0 50 -50 1 100 1 100 0" for i in range(1, buses + 1, 5)),
        "branch": (f"{i} {i % buses + 1} 0.01 0.05 0 500 0 0 0 0 1 -360 360" for i in range(1, buses + 1)),
    }
    text = "".join(f"mpc.{name} = [\n" + ";\n".join(rows) + "\n];\n" for name, rows in matrices.items())
    (folder / "case.m").write_text(f"function mpc = case\nmpc.baseMVA = 100;\n{text}")
    return str(folder / "case.m")


def write_raw(folder: Path, buses: int) -> str:
    """In version 33, with every field written out as PSS/E does, and a transformer for every fourth bus."""
    folder.mkdir()
    owners, numbers = "1,1.0000,0,1.0000,0,1.0000,0,1.0000", range(1, buses + 1)
    sections = [
        (
            f"{i},'BUS {i:<8}',230.0000,2,{1 + i % AREAS},1,1,1.00000,0.0000,1.10000,0.90000,1.10000,0.90000"
            for i in numbers
        ),
        (f"{i},'1 ',1,{1 + i % AREAS},1,12.500,3.100,0.000,0.000,0.000,0.000,1,1" for i in numbers),
        (),
        (f"{i},'1 ',60,0,50,-50,1.0,0,100,0,1,0,0,1.0,1,100.0,100.000,0.000,{owners},0,1.0" for i in numbers[::5]),
        (f"{i},{i % buses + 1},'1 ',1.0E-2,5.0E-2,0.0,500.00,0,0,0,0,0,0,1,1,10.0,{owners}" for i in numbers),
        (
            f"{i},{(i + 9) % buses + 1},0,'1 ',1,1,1,0,0,2,' ',1,{owners},' '\n0.001,0.05,100.0\n"
            "1.02,230.0,0.0,500,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0,0\n1.0,230.0"
            for i in numbers[::4]
        ),
    ]
    text = "".join("\n".join([*records, "0 / END OF DATA\n"]) for records in sections)
    (folder / "case.raw").write_text(f"0, 100.0, 33, 0, 0, 60.0\n\n\n{text}Q\n")
    return str(folder / "case.raw")


def check_seconds(case: str) -> float:
    """What `gridrisk check` does: read, validate and summarise."""
    return cpu_seconds(lambda: summarise(read_problem(Study(case=case))))[0]


def refusal_seconds(case: str) -> float:
    def refuse() -> None:
        try:
            read_problem(Study(case=case))
        except InputError:
            return
        raise AssertionError("the case was accepted")

    return cpu_seconds(refuse)[0]


def rows() -> Iterator[Row]:
    kinds: list[tuple[str, Callable[[Path, int], str], int]] = [
        ("CSV grid, {:,} and {:,} buses", write_grid, 25_000),
        ("MATPOWER case, {:,} and {:,} buses", write_matpower, 25_000),
        ("PSS/E RAW file, {:,} and {:,} buses", write_raw, 17_500),
        (f"Hourly load of {AREAS} areas, {{}} and {{}} years", write_load, 10),
        ("The same with decimal commas, {} and {} years", lambda folder, years: write_load(folder, years, True), 10),
    ]
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch)
        _, idle_gb = in_fresh_process(check_seconds, write_grid(root / "least", AREAS))
        for k, (work, write, size) in enumerate(kinds):
            (small_s, small_gb), (large_s, large_gb) = (
                in_fresh_process(check_seconds, write(root / f"{k}-{n}", n)) for n in (size, GROWTH * size)
            )
            time, memory = large_s / small_s, (large_gb - idle_gb) / (small_gb - idle_gb)
            yield Row(
                f"Read and check: {work.format(size, GROWTH * size)}",
                f"{small_s:.1f} s and {large_s:.1f} s; {small_gb:.2f} GB and {large_gb:.2f} GB",
                f"{time:.1f}× the time, {memory:.1f}× the memory above a tiny case's",
                f"at most {ALLOWED:g}× for {GROWTH}× the input",
                max(time, memory) <= ALLOWED,
            )
        case = write_grid(root / "too-long", AREAS)
        Path(case, "load.csv").write_text("hour,system\n" + "1,100.5\n" * 5_000_000)
        seconds = refusal_seconds(case)
        yield Row(
            "Refuse a table of 5,000,000 rows",
            f"{seconds:.2f} s, against {large_s:.1f} s for the last case above",
            f"{seconds / large_s:.2f}× the time",
            "at most 0.5×",
            seconds <= 0.5 * large_s,
        )
