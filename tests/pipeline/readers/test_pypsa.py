import numpy as np
import pytest

import gridrisk
from gridrisk.pipeline.readers import read_case
from gridrisk.pipeline.readers.convert.folder import difference
from tests.cold_lp import ColdLP
from tests.pipeline.readers.cases import assert_invariants, bus_loads
from tests.pipeline.readers.foreign import published
from tests.pipeline.readers.load_flow import dc_flows
from tests.support import problem


@pytest.fixture(scope="module")
def pypsa():
    module = pytest.importorskip("pypsa")
    with module.option_context("general.allow_network_requests", False):
        yield module


@pytest.fixture
def network(pypsa):
    import pandas as pd

    n = pypsa.Network(snapshots=pd.date_range("2030-01-01", periods=3, freq="2h"))
    n.snapshot_weightings.loc[:, :] = 2.0
    n.add("Bus", ["a", "b", "c", "d"], v_nom=[380, 380, 220, 220], x=9.5, y=52)
    n.add("Bus", ["cells", "gas"], carrier=["battery", "gas"])
    n.add("Line", "1", bus0="a", bus1="b", type="Al/St 240/40 4-bundle 380.0", length=50, s_nom=100, s_max_pu=0.7)
    n.add("Line", "2", bus0="c", bus1="d", x=10, r=1, s_nom=80, s_max_pu=[1, 0.5, 1])
    n.add("Line", "off", bus0="c", bus1="d", x=10, s_nom=80, active=False)
    n.add("Transformer", "1", bus0="a", bus1="c", x=0.1, s_nom=200, tap_ratio=1.05)
    n.add("Transformer", "t", bus0="b", bus1="d", x=0.12, s_nom=150, phase_shift=2)
    n.add("Link", "hvdc", bus0="a", bus1="d", p_nom=30, p_min_pu=-0.5, efficiency=0.97)
    n.add("Generator", "coal", bus="a", p_nom=200, p_max_pu=0.9, carrier="coal", marginal_cost=30)
    n.add("Generator", "wind", bus="b", p_nom=50, p_max_pu=[0.2, 1, 0], carrier="wind")
    n.add("Generator", "shed", bus="d", p_nom=1e9, carrier="load")
    n.add("Load", "town", bus="d", p_set=[90, 120, 60])
    n.add("Load", ["mill", "boiler"], bus=["d", "gas"], p_set=10)
    n.add("Link", "turbine", bus0="gas", bus1="c", p_nom=100, efficiency=0.4, carrier="OCGT")
    n.add(
        "StorageUnit",
        "dam",
        bus="c",
        p_nom=20,
        max_hours=10,
        p_min_pu=0,
        efficiency_store=0,
        efficiency_dispatch=0.9,
        inflow=[10, 0, 5],
        state_of_charge_initial=100,
    )
    n.add("Store", "battery", bus="cells", e_nom=40, e_min_pu=0.1, e_initial=14)
    n.add("Link", ["in", "out"], bus0=["b", "cells"], bus1=["cells", "b"], p_nom=[10, 20], efficiency=[0.95, 0.8])
    return n


def column(table, name):
    return dict(zip(table[0].to_pylist(), table[name].to_pylist(), strict=True))


def assert_own_flows(network, case):
    """Those of PyPSA's linear load flow, from the same injections at each bus."""
    now = network.snapshots[0]
    network.links["p_set"] = 0.0
    network.lpf(now)
    theirs = {}
    for kind in ("lines", "transformers"):
        for name in getattr(network, kind).query("active").index:
            taken = f"{name} ({kind})" in case.branches.name
            theirs[f"{name} ({kind})" if taken else name] = getattr(network, f"{kind}_t").p0.at[now, name]
    flows = dc_flows(case, network.buses_t.p.loc[now].to_dict())
    assert max(map(abs, theirs.values())) > 10
    assert {name: flows[name] for name in theirs} == pytest.approx(theirs, abs=0.01)


def test_every_component_means_what_it_does_in_pypsa(network):
    made = gridrisk.Case.from_pypsa(network)
    case, stores = made._case, made.table("stores")
    assert_invariants(case)
    assert (network.lines.x["1"], case.buses.name, case.buses.latitude[0]) == (0, ("a", "b", "c", "d"), 52)
    assert (bus_loads(case)[:, 3].tolist(), case.load.duration_h.tolist()) == ([100, 130, 70], [2, 2, 2])
    assert column(made.table("generators"), "capacity_mw") == {"coal": 180, "turbine": 40, "wind": 50}
    assert column(made.table("branches"), "rating_mw") == {
        "1": 70,
        "1 (transformers)": 200,
        "2": 80,
        "hvdc": 30,
        "t": 150,
    }
    assert column(made.table("branches"), "reverse_rating_mw")["hvdc"] == 15
    profiles = made.table("profiles").drop_columns("time").to_pydict()
    assert profiles == {"wind:capacity_mw": [10, 50, 0], "2:rating_mw": [80, 40, 80], "dam:inflow_mw": [9, 0, 4.5]}
    figures = "discharge_mw", "charge_mw", "energy_mwh", "initial_mwh", "charge_efficiency", "discharge_efficiency"
    assert [column(stores, name)["battery"] for name in ("bus", *figures)] == ["b", 16, 10, 36, 10, 0.95, 0.8]
    assert [column(stores, name)["dam"] for name in figures] == [20, 0, 180, 90, None, None]
    assert all(f"'{name}'" in str(made.warnings) for name in ("shed", "boiler", "turbine", "hvdc"))
    network.remove("Load", "boiler")
    assert_own_flows(network, case)


@pytest.mark.slow
def test_files_are_the_same_case(network, tmp_path):
    network.export_to_netcdf(tmp_path / "grid.nc")
    network.export_to_csv_folder(tmp_path / "grid")
    for name in ("grid.nc", "grid"):
        assert difference(gridrisk.Case.from_pypsa(network)._case, read_case(str(tmp_path / name))) is None


@pytest.mark.slow
def test_extendable_components_have_their_optimal_size_once_there_is_one(network):
    network.generators.loc["coal", "p_nom_extendable"] = True
    assert "has not been optimised: 'coal'" in str(gridrisk.Case.from_pypsa(network).warnings)
    network.generators.loc["coal", "p_nom_opt"] = 300.0
    assert column(gridrisk.Case.from_pypsa(network).table("generators"), "capacity_mw")["coal"] == 270
    network.set_investment_periods([2030, 2040])
    with pytest.raises(gridrisk.InputError, match="investment periods"):
        gridrisk.Case.from_pypsa(network)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ac-dc-meshed/ac-dc-meshed", "storage-hvdc/storage-hvdc", "scigrid-de/scigrid-de"])
def test_published_networks_flow_and_shed_as_in_pypsa(pypsa, name):
    path = published(f"formats/pypsa/{name}.nc")
    case, network = read_case(path), pypsa.Network(path)
    if "scigrid" not in name:
        assert_invariants(read_case(path.removesuffix(".nc")))
    if "storage" not in name:  # whose lines are rated 0 until they are extended
        assert_own_flows(pypsa.Network(path), case)
    posed, rng = problem(case, stores={"include": False}, load={"scale": 1.5}), np.random.default_rng(1)
    is_up = rng.random(len(case.component_names)) > 0.25 * (
        np.array([*case.generators.category, *case.branches.category]) != "transformer"
    ) / (1 + 4 * ("scigrid" in name))
    down = {name for name, up in zip(case.component_names, is_up, strict=True) if not up}
    network.remove("StorageUnit", network.storage_units.index)
    network.remove("GlobalConstraint", network.global_constraints.index)
    for kind, frame, size in (
        ("Generator", network.generators, "p_nom"),
        ("Link", network.links, "p_nom"),
        ("Line", network.lines, "s_nom"),
    ):
        frame[f"{size}_extendable"], frame["marginal_cost"] = False, 0.0
        network.remove(kind, [one for one in frame.index if one in down or (kind == "Line" and not frame[size][one])])
    network.loads_t.p_set *= 1.5
    network.loads["p_set"] *= 1.5
    now = network.snapshots[:1]
    load_mw = network.get_switchable_as_dense("Load", "p_set").iloc[0]
    network.add(
        "Generator",
        network.loads.index + " shed",
        bus=network.loads.bus.values,
        p_nom=load_mw.values,
        marginal_cost=1.0,
    )
    assert network.optimize(now, log_to_console=False)[0] == "ok"
    calendar = posed.periods.calendar
    lp = ColdLP(posed, is_up * calendar.factors(calendar.epoch[0], len(is_up)), posed.periods.bus_load_mw(0))
    shed_mw = network.generators_t.p.iloc[0].filter(like=" shed").sum()
    assert shed_mw > 1
    assert lp.least(np.ones(lp.n)) == pytest.approx(shed_mw, abs=0.01)


def test_a_generator_with_only_a_set_point_is_named(network):
    network.add("Generator", "fixed", bus="a", p_set=[0, 30, 0])
    causes = [warning.cause for warning in gridrisk.Case.from_pypsa(network).warnings]
    assert "generators with a p_set but no p_nom count as 0 MW: 'fixed'" in causes


def test_a_store_that_is_left_out_is_named(network):
    network.add("Bus", "pack", carrier="battery")
    network.add("Store", "lithium", bus="pack", e_nom=10)
    network.add("Link", "inverter", bus0="pack", bus1="a", p_nom=50, p_min_pu=-1)
    causes = [warning.cause for warning in gridrisk.Case.from_pypsa(network).warnings]
    assert any(cause.startswith("stores of other carriers") and "'lithium'" in cause for cause in causes)
