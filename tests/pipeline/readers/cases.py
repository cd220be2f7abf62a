"""A small case to vary, and ways to compare cases and to read faults."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from gridrisk.pipeline.errors import InputError
from gridrisk.pipeline.readers import read_case

SEEDED = settings(
    derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)

SMALL = {
    "buses": "bus,area,load_mw\n1,North,0\n2,North,60\n3,North,20\n10,South,40\n",
    "generators": "name,bus,capacity_mw,forced_outage_rate\nG1,1,100,0.07\nG2,10,50,0.1\n",
    "branches": "name,from_bus,to_bus,rating_mw,reactance_pu\nL1,1,2,90,0.1\nL2,2,3,30,0.2\nL3,2,10,40,0.2\n",
}

# With these, the small case has something in every table that turns on time.
FULL = {
    "generators": ("name,bus,capacity_mw,forced_outage_rate,mttr_h\nG1,1,100,0.07,40\nG2,10,50,,20\nWind,3,40,,\n"),
    "branches": (
        "name,from_bus,to_bus,rating_mw,reactance_pu,kind\n"
        "L1,1,2,90,0.1,\nL2,2,3,30,0.2,\nL3,2,10,40,0.2,ac\nLink,10,1,25,,dc\n"
    ),
    "load": (
        "weather_year,time,system\n"
        "wet,2030-01-01 23:00,100\n"
        "wet,2030-01-02 00:00,120\n"
        "wet,2030-01-02 01:00,90\n"
        "dry,2030-01-01 23:00,130\n"
        "dry,2030-01-02 00:00,140\n"
        "dry,2030-01-02 01:00,110\n"
    ),
    "profiles": (
        "weather_year,time,Wind,Dam:inflow_mw,G2:forced_outage_rate,South:limit_mw\n"
        "wet,2030-01-01 23:00,40,7,0.1,45\n"
        "wet,2030-01-02 00:00,20,8,0.1,45\n"
        "wet,2030-01-02 01:00,30,9,0.2,45\n"
        "dry,2030-01-01 23:00,10,1,0.1,30\n"
        "dry,2030-01-02 00:00,0,2,0.3,30\n"
        "dry,2030-01-02 01:00,20,3,0.05,20\n"
    ),
    "weather_years": "weather_year,weight\nwet,3\ndry,1\n",
    "calendar": "component,event,start,end\nL2,maintenance,2030-01-02 00:00,2030-01-02 00:00\n",
    "stores": (
        "name,bus,kind,discharge_mw,energy_mwh,charge_efficiency,initial_mwh,payback_h,forced_outage_rate,mttr_h\n"
        "Dam,10,,30,300,,150,,,\nBattery,2,storage,20,80,0.9,,,0.02,24\nMill,3,demand-response,5,10,,,6,,\n"
    ),
    "common_modes": "group,component,forced_outage_rate,mttr_h\nFlood,Battery,0.001,12\nFlood,G1,,\n",
    "interfaces": "interface,branch,direction,limit_mw,weight\nSouth,L3,forward,45,\nSouth,Link,reverse,45,0.8\n",
}


def write(folder, **tables):
    """The small case, with these tables added, replaced, or taken out by None."""
    folder.mkdir(exist_ok=True)
    for old in folder.glob("*.csv"):
        old.unlink()
    for name, text in (SMALL | tables).items():
        if text is not None:
            (folder / f"{name}.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return str(folder)


def read(folder, **tables):
    case = read_case(write(folder, **tables))
    assert_invariants(case)
    return case


def faults_of(path, tables=None):
    with pytest.raises(InputError) as raised:
        read_case(str(path), tables)
    return raised.value.faults


def refused(folder, **tables):
    return faults_of(write(folder, **tables))


def places(faults):
    return [(Path(fault.file).name, fault.row, fault.column) for fault in faults]


def assert_one(faults, row, column, words):
    assert [(fault.row, fault.column) for fault in faults] == [(row, column)], faults
    assert words in faults[0].cause


def assert_same(case, other, ignore=("warnings",)):
    for field in dataclasses.fields(case):
        mine, theirs = getattr(case, field.name), getattr(other, field.name)
        if dataclasses.is_dataclass(mine):
            assert_same(mine, theirs, ignore)
        elif field.name not in ignore:
            np.testing.assert_array_equal(mine, theirs, field.name)


def distribution(case, name):
    c = case.component_names.index(name)
    part = slice(*case.states.start[c : c + 2])
    return dict(zip(case.states.fraction[part].tolist(), case.states.probability[part].tolist(), strict=True))


def bus_loads(case):
    """Periods × buses."""
    return case.load.series_mw[:, case.load.column] * case.load.share


def assert_invariants(case):
    """What the comments of the case model promise."""
    states, names = case.states, case.component_names
    assert len(set(names)) == len(names) == len(states.start) - 1 == len(states.mttr_h)
    assert (states.probability > 0).all()
    assert ((states.fraction >= 0) & (states.fraction <= 1)).all()
    np.testing.assert_allclose(np.bincount(states.component, states.probability, len(names)), 1, rtol=1e-12)
    assert (np.diff(states.fraction)[np.diff(states.component) == 0] < 0).all()
    assert (case.branches.from_bus != case.branches.to_bus).all()
    assert (case.buses.voll > 0).all()
    assert np.isfinite(np.r_[case.buses.load_mw, case.generators.capacity_mw, case.branches.tap]).all()
    for index in (case.generators.bus, case.branches.from_bus, case.branches.to_bus):
        assert index.dtype == np.int64
        assert ((index >= 0) & (index < len(case.buses.name))).all()
    if case.load is not None:
        assert np.isfinite(bus_loads(case)).all()
        assert (np.diff(case.load.day) >= 0).all()
        assert (case.load.duration_h > 0).all()
    if case.calendar is not None:
        assert (np.diff(case.calendar.component) > 0).all()
        assert len(case.calendar.epoch) == len(case.load.label)
        assert (
            len(np.unique(case.calendar.factor, axis=0)) == len(case.calendar.factor) == case.calendar.epoch.max() + 1
        )
