"""Invents a year of load, wind and sun, and a fleet of batteries, for a grid in a climate like that of Texas.

The tables are written by `gridrisk init`, as they are too large to ship. Summer heat drives the load. The wind is
strongest in spring and at night, and weakest in a heat wave, so the tightest hours are still summer evenings.
"""

import numpy as np
from scipy.signal import lfilter

from gridrisk.pipeline.arrays import Floats
from gridrisk.pipeline.case.model import Case

_TIME = np.datetime64("2030-01-01T00:00") + np.arange(8760) * np.timedelta64(1, "h")
_DAY = np.arange(len(_TIME)) / 24
_HOUR = np.arange(len(_TIME)) % 24 + 0.5
_LATITUDE, _SOLAR_NOON_H = np.radians(31.0), 12.6
_BATTERIES, _BATTERY_PART_OF_PEAK, _BATTERY_H = 100, 0.05, 4


def made_up_tables(case: Case) -> dict[str, str]:
    """Return the tables `load`, `profiles` and `stores` as CSV text. They are the same every time."""
    rng, areas = np.random.default_rng(2030), len(case.areas)
    heat, wind, cloud = (_regional(rng, areas, memory_h) for memory_h in (96, 18, 30))
    peak_mw = np.bincount(case.buses.area, case.buses.load_mw.clip(min=0))
    load = {f"area:{case.areas[a]}": (peak_mw[a] * _load_pu(heat[a])).round(1) for a in np.flatnonzero(peak_mw)}
    profiles, units = {}, case.generators
    for name, fuel, a in zip(units.name, units.category, case.buses.area[units.bus], strict=True):
        if fuel == "wind":
            profiles[f"{name}:capacity_pu"] = _wind_pu(_at_site(rng, wind[a]), heat[a]).round(3)
        elif fuel == "solar":
            profiles[f"{name}:capacity_pu"] = _solar_pu(_at_site(rng, cloud[a])).round(3)
    time = {"time": np.char.replace(_TIME.astype(str), "T", " ")}
    return {"load": _csv(time | load), "profiles": _csv(time | profiles), "stores": _csv(_batteries(rng, case))}


def _wandering(rng: np.random.Generator, memory_h: float) -> Floats:
    """By hour: standard normal, and correlated over about `memory_h`."""
    kept = np.exp(-1 / memory_h)
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.standard_normal(len(_TIME)))


def _regional(rng: np.random.Generator, areas: int, memory_h: float) -> list[Floats]:
    """The weather of each area, most of which all areas share."""
    shared = _wandering(rng, memory_h)
    return [0.85 * shared + 0.53 * _wandering(rng, memory_h) for _ in range(areas)]


def _at_site(rng: np.random.Generator, of_area: Floats) -> Floats:
    return 0.92 * of_area + 0.39 * _wandering(rng, 4)


def _yearly(highest_day: float) -> Floats:
    return np.cos(2 * np.pi * (_DAY - highest_day) / 365)


def _daily(highest_hour: float) -> Floats:
    return np.cos(2 * np.pi * (_HOUR - highest_hour) / 24)


def _load_pu(heat: Floats) -> Floats:
    """With a peak of 1."""
    celsius = 20.5 + 9.5 * _yearly(208) + 5 * _daily(16) + (3.2 - 1.6 * _yearly(208)) * heat
    habit = 1 + 0.11 * _daily(16) + 0.06 * np.exp(-(((_HOUR - 20) / 2) ** 2))
    habit *= np.where(np.is_busday(_TIME.astype("datetime64[D]")), 1, 0.95)
    load = habit + 0.046 * (celsius - 21).clip(min=0) + 0.03 * (12 - celsius).clip(min=0)
    return load / load.max()


def _wind_pu(wind: Floats, heat: Floats) -> Floats:
    speed_m_s = 7.6 + 0.9 * _yearly(95) + 0.9 * _daily(0) + 2.5 * wind - 0.4 * heat * _yearly(208).clip(min=0)
    return 0.94 * ((speed_m_s - 3) / 9).clip(0, 1) ** 1.8


def _solar_pu(cloud: Floats) -> Floats:
    """Of panels that track the sun."""
    declination, hour_angle = np.radians(23.44) * _yearly(172), 2 * np.pi * (_HOUR - _SOLAR_NOON_H) / 24
    height = np.sin(_LATITUDE) * np.sin(declination) + np.cos(_LATITUDE) * np.cos(declination) * np.cos(hour_angle)
    return height.clip(min=0) ** 0.6 * (0.84 + 0.06 * _yearly(208) - 0.22 * cloud).clip(0.15, 1)


def _batteries(rng: np.random.Generator, case: Case) -> dict[str, np.ndarray]:
    """Of one size, at buses that are drawn in proportion to their load."""
    load_mw = case.buses.load_mw.clip(min=0)
    buses = np.sort(rng.choice(len(load_mw), _BATTERIES, replace=False, p=load_mw / load_mw.sum()))
    bus, mw = np.array(case.buses.name)[buses], round(_BATTERY_PART_OF_PEAK * load_mw.sum() / _BATTERIES)
    figures = {
        "class": "battery",
        "discharge_mw": mw,
        "energy_mwh": _BATTERY_H * mw,
        "initial_mwh": _BATTERY_H * mw,
        "charge_efficiency": 0.87,
        "forced_outage_rate": 0.02,
        "mttr_h": 24,
    }
    names = {"name": np.char.add("battery-", bus), "bus": bus}
    return names | {column: np.full(_BATTERIES, value) for column, value in figures.items()}


def _csv(columns: dict[str, np.ndarray]) -> str:
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return "".join(",".join(map(str, row)) + "\n" for row in (columns, *rows))
