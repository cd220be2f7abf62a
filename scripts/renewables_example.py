"""Write the tables of the `renewables` example: `python scripts/renewables_example.py [FOLDER]`.

The system and its weather are invented. Temperature drives the load and the gas units' failures, and cold spells are
calm, so that the hours of most need have the least wind.
"""

import csv
import sys
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

HOURS = 8760
HOUR, DAY = np.arange(HOURS) % 24, np.arange(HOURS) / 24
WINTER = np.cos(2 * np.pi * (DAY - 20) / 365)  # 1 in late January, -1 in late July

# Each weather year's weight, and its cold spells as (middle day, days long, degrees).
WEATHER = {"usual": (4, [(25, 3, 5)]), "cold": (1, [(18, 5, 9), (345, 3, 7)])}
LOAD_MW = {"City": 1500, "Hills": 400, "Plain": 600}

# Name, bus, number, MW, forced outage rate, repair time, class.
UNITS = [
    ("Nuclear", "Plain", 1, 500, 0.05, 120, "nuclear"),
    ("Combined", "City", 5, 250, 0.05, 50, "gas"),
    ("Combined-Plain", "Plain", 2, 250, 0.05, 50, "gas"),
    ("Peaker", "City", 8, 80, 0.08, 30, "gas"),
    ("Biomass", "Hills", 3, 60, 0.06, 40, "biomass"),
    ("Wind", "Hills", 1, 1200, "", "", "wind"),
    ("Solar", "Plain", 1, 1000, "", "", "solar"),
]
COLD_UNITS = ("Combined-1", "Combined-2")

TABLES = {
    "branches": """name,from_bus,to_bus,rating_mw,failures_per_year,mttr_h
        Hills-City-1,Hills,City,350,1,16
        Hills-City-2,Hills,City,350,1,16
        Plain-City-1,Plain,City,400,1,16
        Plain-City-2,Plain,City,400,1,16
        Hills-Plain,Hills,Plain,200,1,16""",
    "stores": """name,bus,kind,discharge_mw,energy_mwh,charge_mw,charge_efficiency,initial_mwh,payback_h,forced_outage_rate,mttr_h,class
        Battery-City,City,storage,150,600,150,0.88,600,,0.02,24,battery
        Battery-Plain,Plain,storage,100,200,100,0.88,200,,0.02,24,battery
        Dam,Hills,reservoir,200,8000,0,,6000,,0.02,48,hydro
        Industry,City,demand-response,60,240,60,,,12,,,demand""",  # noqa: E501
    "common_modes": """group,component,failures_per_year,mttr_h
        Hills-City-towers,Hills-City-1,0.2,24
        Hills-City-towers,Hills-City-2,0.2,24""",
}


def wandering(rng: np.random.Generator, memory_h: float) -> np.ndarray:
    """Standard normal, and correlated over about so many hours."""
    kept = np.exp(-1 / memory_h)
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.standard_normal(HOURS))


def bump(middle: float, width: float, at: np.ndarray = HOUR) -> np.ndarray:
    return np.exp(-(((at - middle) / width) ** 2))


def weather_year(rng: np.random.Generator, spells: list[tuple[int, int, int]]) -> tuple[dict, dict]:
    """The columns of the load and of the profiles."""
    chill = sum(degrees * bump(day, days / 2, DAY) for day, days, degrees in spells)
    celsius = 12 - 11 * WINTER + 4 * np.cos(2 * np.pi * (HOUR - 15) / 24) + 2.5 * wandering(rng, 72) - chill
    habit = 0.66 + 0.16 * bump(9, 3) + 0.14 * bump(14, 4) + 0.3 * bump(19, 2.5)
    load = habit * np.where(DAY % 7 < 5, 1, 0.92) + 0.012 * (12 - celsius).clip(0) + 0.02 * (celsius - 22).clip(0)
    speed = 7.5 + 1.2 * WINTER + 3 * wandering(rng, 20) - 0.45 * chill
    height = np.cos(2 * np.pi * (HOUR - 12) / 24) * 0.65 + 0.03 - 0.29 * WINTER
    profiles = {
        "Wind": 1200 * 0.92 * ((speed - 3) / 9).clip(0, 1) ** 2,
        "Solar": 1000 * height.clip(0) * (0.72 + 0.2 * wandering(rng, 30)).clip(0.15, 1),
        "Dam:inflow_mw": (25 + 90 * bump(130, 35, DAY)) * np.exp(0.25 * wandering(rng, 200)),
    }
    rate = np.select([celsius < -10, celsius < -5], [0.3, 0.12], 0.05)
    loads = {bus: (mw * load * (1 + 0.015 * wandering(rng, 6))).round().astype(int) for bus, mw in LOAD_MW.items()}
    whole_mw = {name: mw.round().astype(int) for name, mw in profiles.items()}
    return loads, whole_mw | {f"{unit}:forced_outage_rate": rate for unit in COLD_UNITS}


def tables() -> dict[str, list]:
    found = {name: [line.strip().split(",") for line in text.splitlines()] for name, text in TABLES.items()}
    found["buses"] = [["bus", "area", "load_mw"], *([bus, bus, mw] for bus, mw in LOAD_MW.items())]
    found["generators"] = [["name", "bus", "capacity_mw", "forced_outage_rate", "mttr_h", "class"]]
    for name, bus, number, *figures in UNITS:
        found["generators"] += [[f"{name}-{i + 1}" if number > 1 else name, bus, *figures] for i in range(number)]
    found["weather_years"] = [["weather_year", "weight"], *([name, weight] for name, (weight, _) in WEATHER.items())]
    rng = np.random.default_rng(2030)
    for year, (_, spells) in WEATHER.items():
        for name, columns in zip(("load", "profiles"), weather_year(rng, spells), strict=True):
            rows = found.setdefault(name, [["hour", "weather_year", *columns]])
            rows += zip(range(1, HOURS + 1), [year] * HOURS, *(x.tolist() for x in columns.values()), strict=True)
    return found


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent.parent / "gridrisk/examples/renewables"
    for name, rows in tables().items():
        with open(folder / f"{name}.csv", "w", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(rows)
