import copy

import numpy as np
import pytest

import gridrisk
from gridrisk.pipeline.readers import read_case
from tests.pipeline.readers.cases import assert_invariants, assert_one, assert_same, faults_of
from tests.pipeline.readers.foreign import published
from tests.pipeline.readers.load_flow import assert_twins, dc_flows
from tests.support import matpower_file


@pytest.fixture(scope="module")
def pp():
    return pytest.importorskip("pandapower")


@pytest.fixture(scope="module")
def net(pp):
    """Something of each kind, in a mesh, on a base other than 100 MVA and with indices that are not places."""
    net = pp.create_empty_network(sn_mva=7)
    for index, kv in {9: 110, 3: 110, 4: 110, 20: 20, 21: 20, 22: 20, 10: 10, 30: 110}.items():
        pp.create_bus(
            net, kv, index=index, name=f"Bus {index}", zone="Bay", geodata=(9.5, index), in_service=index != 30
        )
    pp.create_ext_grid(net, 9)
    pp.create_gen(net, 4, 12, max_p_mw=30, type="gas", name="Peaker")
    pp.create_poly_cost(net, 0, "gen", 40, cp2_eur_per_mw2=0.5)
    pp.create_sgen(net, 21, 4, scaling=0.5, type="PV")
    pp.create_sgen(net, 21, -1)
    pp.create_load(net, 22, 20, scaling=0.9)
    pp.create_load(net, 22, 99, in_service=False)
    pp.create_motor(net, 10, 1.8, 0.9, efficiency_percent=90, loading_percent=50)
    pp.create_ward(net, 3, 5, 0, 1, 0)
    pp.create_shunt(net, 20, -2, p_mw=0.1, step=2, max_step=2)
    pp.create_storage(net, 21, 0, 10, soc_percent=50, min_e_mwh=1, min_p_mw=-3, max_p_mw=2)
    for near, far, km, count in (9, 3, 10, 1), (3, 4, 20, 2), (9, 4, 15, 1), (9, 4, 30, 1), (4, 30, 5, 1):
        pp.create_line(net, near, far, km, "149-AL1/24-ST1A 110.0", parallel=count, df=0.8)
    pp.create_switch(net, 9, 3, "l", closed=False)
    pp.create_transformer(net, 3, 20, "25 MVA 110/20 kV", tap_pos=3)
    pp.create_transformer3w(net, 4, 21, 10, "63/25/38 MVA 110/20/10 kV", tap_pos=-2)
    net.trafo3w["shift_mv_degree"] = 148.0
    pp.create_switch(net, 20, 22, "b")
    pp.create_switch(net, 21, 22, "b", closed=False)
    pp.create_impedance(net, 21, 22, 0.01, 0.05, 40)
    pp.create_dcline(net, 9, 21, 0, 1, 0, 1, 1, max_p_mw=8)
    return net


def assert_own_flows(pp, net, case):
    """Those of pandapower's DC load flow. Only the reference's output comes from there; the loads are the case's."""
    net, units = copy.deepcopy(net), case.generators
    pp.rundcpp(net, numba=False)
    output_mw = [
        net.res_ext_grid.p_mw[int(name[9:])] if name.startswith("ext") else mw
        for name, mw in zip(units.name, units.output_mw, strict=True)
    ]
    net_mw = np.bincount(units.bus, output_mw, len(case.buses.name)) - case.buses.load_mw
    flows = dc_flows(case, dict(zip(case.buses.name, net_mw, strict=True)))
    columns = {"line": "p_from_mw", "trafo": "p_hv_mw", "impedance": "p_from_mw"}
    theirs = {f"{table}-{i}": mw for table, column in columns.items() for i, mw in net[f"res_{table}"][column].items()}
    for side, sign in ("hv", 1), ("mv", -1), ("lv", -1):
        theirs |= {f"trafo3w-{i}-{side}": sign * mw for i, mw in net.res_trafo3w[f"p_{side}_mw"].items()}
    assert {name: flows.get(name, 0.0) for name in theirs} == pytest.approx(
        {k: np.nan_to_num(v) for k, v in theirs.items()}, abs=0.01
    )


def test_every_element_means_what_it_does_in_pandapower(pp, net, tmp_path):
    before = pp.to_json(net)
    made = gridrisk.Case.from_pandapower(net)
    case = made._case
    assert pp.to_json(net) == before
    assert_invariants(case)
    assert_own_flows(pp, net, case)
    units = {row["name"]: row for row in made.table("generators").to_pylist()}
    assert {name: row["capacity_mw"] for name, row in units.items()} == {
        "ext_grid-0": 1e6,
        "gen-0": 30,
        "sgen-0": 2,
        "sgen-1": 0,
    }
    assert [units["gen-0"][column] for column in ("class", "label", "cost_per_mwh")] == ["gas", "Peaker", 55]
    ratings = dict(zip(case.branches.name, case.branches.rating_mw, strict=True))
    assert ratings["line-1"] == pytest.approx(3**0.5 * 110 * 0.47 * 0.8 * 2)
    assert [ratings.get(name) for name in ("trafo-0", "trafo3w-0-mv", "dcline-0", "switch-1", "line-3")] == [
        25,
        25,
        8,
        np.inf,
        None,
    ]
    (store,) = made.table("stores").select(["discharge_mw", "charge_mw", "energy_mwh", "initial_mwh"]).to_pylist()
    assert list(store.values()) == [3, 2, 9, 4]
    assert (case.buses.label[0], case.buses.latitude[0], case.buses.longitude[0]) == ("Bus 3", 3, 9.5)
    said = str(made.warnings)
    assert all(
        name in said for name in ("without limit: 'ext_grid-0'", "'ward-0'", "'dcline-0'", "'sgen-1'", "'line-1'")
    )
    (tmp_path / "net.json").write_text(before)
    assert_same(
        read_case(str(tmp_path / "net.json")), case, ("warnings", "reactance_pu", "resistance_pu", "charging_pu")
    )


@pytest.mark.slow
def test_what_is_wrong_or_not_modelled_is_named(pp, net, tmp_path):
    net = copy.deepcopy(net)
    pp.create_tcsc(net, 3, 4, 1, -10, 5, 140)
    assert "'tcsc'" in str(gridrisk.Case.from_pandapower(net).warnings)
    net.load.loc[1, "bus"] = 77
    with pytest.raises(gridrisk.InputError, match="net, load, row 1, column bus: unknown bus '77'"):
        gridrisk.Case.from_pandapower(net)
    with pytest.raises(gridrisk.InputError, match="not dict"):
        gridrisk.Case.from_pandapower({})
    for text, words in ("{}", "no table bus"), ('{"bus": ', "cannot be read as a pandapower network"):
        (tmp_path / "net.json").write_text(text)
        assert_one(faults_of(tmp_path / "net.json"), None, None, words)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["pandapower/case9", "pandapower/case24_ieee_rts", "pandapower/case118", "rts-gmlc/pandapower_net"]
)
def test_published_networks_have_their_own_flows_under_outages(pp, name):
    path, rng = published(f"formats/{name}.json"), np.random.default_rng(1)
    net = pp.from_json(path)
    assert_own_flows(pp, net, read_case(path))
    for line in rng.choice(net.line.index, 4, replace=False):
        net.line["in_service"] = net.line.index != line
        case = gridrisk.Case.from_pandapower(net)._case
        if not case.islands(case.closed_branches).any():
            assert_own_flows(pp, net, case)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["case9", "case24_ieee_rts"])
def test_a_network_sheds_as_its_matpower_twin_does(pp, name):
    case, twin = read_case(published(f"formats/pandapower/{name}.json")), read_case(str(matpower_file(f"{name}.m")))
    assert_twins(case, twin, lambda one, b: one.buses.label[b] or one.buses.name[b])


def test_a_unit_that_draws_power_and_can_give_none_is_load(pp):
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 110))
    pp.create_sgen(net, 0, -40, controllable=True, min_p_mw=-40, max_p_mw=0)
    pp.create_gen(net, 0, -10, scaling=0.5, min_p_mw=-10, max_p_mw=0)
    pp.create_gen(net, 0, 0, max_p_mw=0)
    case = gridrisk.Case.from_pandapower(net)
    assert case.table("buses")["load_mw"].to_pylist() == [45]
    assert sum("only consume" in warning.cause for warning in case.warnings) == 2
