"""Small cases in other people's formats, and the way to the published ones."""

from pathlib import Path

import numpy as np
import pytest

NO_LIMIT = 2**32 - 1
_FIRM = {"failureprobability": [0], "repairprobability": [1]}
_ATTRIBUTES = {
    "pras_dataversion": "v0.8.0",
    "start_timestamp": "2030-01-01T00:00:00-07:00",
    "timestep_count": 3,
    "timestep_length": 30,
    "timestep_unit": "min",
    "power_unit": "MW",
    "energy_unit": "GWh",
}
# A dataset has, for each member, one figure or one for each of the three steps.
_GROUPS = {
    "regions": {"_core": [("East",), ("01",)], "load": [[90, 100, 80], [40, 50, 45]]},
    "generators": {
        "_core": [("Wind", "wind", "01"), ("Coal", "coal", "East"), ("Gas", "gas", "01")],
        "capacity": [[10, 20, 0], 100, 30],
        "failureprobability": [0, 0.01, [0.1, 0.5, 0.1]],
        "repairprobability": [1, 0.2, 0.4],
    },
    "storages": {
        "_core": [("Wind", "battery", "01")],
        "chargecapacity": [5],
        "dischargecapacity": [6],
        "energycapacity": [3],
        **_FIRM,
        "chargeefficiency": [0.9],
        "dischargeefficiency": [0.8],
        "carryoverefficiency": [0.99],
    },
    "generatorstorages": {
        "_core": [("Dam", "hydro", "East")],
        "chargecapacity": [11],
        "dischargecapacity": [12],
        "energycapacity": [2],
        **_FIRM,
        "chargeefficiency": [1],
        "dischargeefficiency": [1],
        "carryoverefficiency": [1],
        "inflow": [[1, 0, 2]],
        "gridinjectioncapacity": [14],
        "gridwithdrawalcapacity": [3],
    },
    "demandresponses": {
        "_core": [("Mill", "industry", "East")],
        "borrowcapacity": [4],
        "paybackcapacity": [2],
        "energycapacity": [1],
        **_FIRM,
        "borrowefficiency": [1],
        "paybackefficiency": [1],
        "borrowedenergyinterest": [0.1],
        "allowablepaybackperiod": [4],
    },
    "interfaces": {"_core": [("East", "01")], "forwardcapacity": [[25, 25, 15]], "backwardcapacity": [NO_LIMIT]},
    "lines": {
        "_core": [("A", "ac", "East", "01"), ("B", "ac", "01", "East")],
        "forwardcapacity": [[20, 10, 20], 10],
        "backwardcapacity": [[40, 20, 40], [8, 2, 8]],
        "failureprobability": [0.01, 0],
        "repairprobability": [0.5, 1],
    },
}
_FIELDS = {1: "name", 2: "region_from region_to", 3: "name category region", 4: "name category region_from region_to"}


def published(name):
    path = Path(__file__).parents[4] / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"{name} is not at hand")
    return str(path)


def write_pras(folder, changes=None):
    """`changes` replace attributes and datasets, or take them out by None."""
    datasets = {f"{group}/{name}": values for group, parts in _GROUPS.items() for name, values in parts.items()}
    with pytest.importorskip("h5py").File(folder / "system.pras", "w") as file:
        for name, values in (_ATTRIBUTES | datasets | (changes or {})).items():
            if values is None:
                continue
            if "/" not in name:
                file.attrs[name] = values
            elif name.endswith("_core"):
                file[name] = np.array(values, [(field, "S64") for field in _FIELDS[len(values[0])].split()])
            else:
                file[name] = np.column_stack([np.broadcast_to(member, 3) for member in values])
    return str(folder / "system.pras")


_COSTS = (
    "Output_pct_0,Output_pct_1,Output_pct_2,Output_pct_3,Output_pct_4,HR_avg_0,HR_incr_1,HR_incr_2,HR_incr_3,HR_incr_4"
)
_FREE = ",0" * 12
_RTS_GMLC = {
    "SourceData/bus": (
        "Bus ID,Bus Name,BaseKV,MW Load,MVAR Load,MW Shunt G,MVAR Shunt B,Area\n"
        "101,Ash,138,30,6,0,0,1\n102,Elm,138,10,2,0,0,1\n"
    ),
    "SourceData/gen": (
        "GEN UID,Bus ID,Unit Type,Category,V Setpoint p.u.,PMax MW,FOR,MTTR Hr,Pump Load MW,"
        f"Storage Roundtrip Efficiency,Fuel Price $/MMBTU,VOM,{_COSTS}\n"
        "steam,101,STEAM,Coal,1,90,0.02,40,0,0,2,1,0.5,1,NA,NA,NA,10000,8000,NA,NA,NA\n"
        f"pv,102,PV,Solar PV,1,20,0,0,0,0{_FREE}\n"
        f"tower,102,CSP,CSP,1,15,0.04,24,0,0{_FREE}\n"
        f"cell,102,STORAGE,Storage,1,10,0,0,10,80{_FREE}\n"
    ),
    "SourceData/storage": (
        "GEN UID,Storage,Max Volume GWh,Initial Volume GWh,position\n"
        "tower,salt,0.1,0,head\ncell,upper,0.04,0.02,head\ncell,lower,0.5,0.5,tail\n"
    ),
    "SourceData/branch": (
        "UID,From Bus,To Bus,R,X,B,Cont Rating,Perm OutRate,Duration,Tr Ratio\nA1,101,102,0,0.1,0,50,0.3,10,0\n"
    ),
    "SourceData/dc_branch": "UID,From Bus,To Bus,MW Load,Line FOR Perm,MTTR Line Hours\nDC1,101,102,5,0.2,10\n",
    "SourceData/timeseries_pointers": (
        "Simulation,Category,Object,Parameter,Scaling Factor,Data File\n"
        "DAY_AHEAD,Area,1,MW Load,100,../timeseries_data_files/Load/load.csv\n"
        "DAY_AHEAD,Generator,pv,PMax MW,20,../timeseries_data_files/SOLAR/sun.csv\n"
        "DAY_AHEAD,Generator,salt,Natural_Inflow,15,../timeseries_data_files/SOLAR/sun.csv\n"
        "REAL_TIME,Generator,pv,PMax MW,20,../timeseries_data_files/absent.csv\n"
    ),
    "timeseries_data_files/Load/load": "Year,Month,Day,Period,1\n2020,2,29,24,80\n2020,3,1,1,100\n",
    "timeseries_data_files/Solar/sun": "Year,Month,Day,Period,pv,tower\n2020,2,29,24,5,3\n2020,3,1,1,10,4\n",
}


def write_rts_gmlc(folder):
    for name, text in _RTS_GMLC.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / f"{name}.csv").write_text(text)
    return str(folder)
