""".pras files and the RTS-GMLC folder: small ones made here, and the published ones where they are at hand."""

import contextlib
import random
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm

from gridrisk.pipeline.errors import InputError
from gridrisk.pipeline.readers import read_case
from tests.pipeline.readers.cases import assert_invariants, bus_loads, distribution, faults_of, places
from tests.pipeline.readers.foreign import NO_LIMIT, published, write_pras, write_rts_gmlc


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_odd_pras_figures_are_refused_or_give_a_sound_case(tmp_path):
    chance = random.Random(1)
    members = {"regions/load": 2, "lines/forwardcapacity": 2, "generators/capacity": 3, "storages/energycapacity": 1}
    members |= {"generators/failureprobability": 3, "lines/repairprobability": 2, "interfaces/backwardcapacity": 1}
    for name in list(members) * 4:
        values = [
            chance.choices([0, 1, 0.5, NO_LIMIT, -1, np.nan], [9, 9, 9, 2, 1, 1], k=3) for _ in range(members[name])
        ]
        with contextlib.suppress(InputError):
            assert_invariants(read_case(write_pras(tmp_path, {name: values})))


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_damaged_rts_gmlc_folder_is_refused_or_gives_a_sound_case(tmp_path):
    chance = random.Random(1)
    for file in sorted(Path(write_rts_gmlc(tmp_path)).rglob("*.csv")):
        whole, cuts = file.read_text(), [chance.random() for _ in range(2)]
        texts = [
            whole[: int(cut * len(whole))] + chance.choice('",-9\n') + whole[int(cut * len(whole)) + 1 :]
            for cut in cuts
        ]
        for text in (whole.partition("\n")[0], *texts):
            file.write_text(text)
            with contextlib.suppress(InputError):
                assert_invariants(read_case(str(tmp_path)))
        file.write_text(whole)


def test_a_pras_system_in_other_units(tmp_path):
    case = read_case(write_pras(tmp_path))
    assert_invariants(case)
    load, stores = case.load, case.stores
    assert (case.areas, case.buses.name) == (("01", "East"),) * 2
    assert (load.timestamp[1], load.timezone) == (np.datetime64("2030-01-01T07:30"), "-07:00")
    assert load.duration_h.tolist() == [0.5] * 3
    assert bus_loads(case).tolist() == [[40, 90], [50, 100], [45, 80]]
    assert (case.generators.name, case.generators.capacity_mw.tolist()) == (("Coal", "Gas", "Wind"), [100, 30, 20])
    assert case.calendar.factor[case.calendar.epoch].T.tolist() == [[0.5, 1, 0], [1, 0.5, 1]]
    assert stores.name == ("Dam", "Mill", "Wind (storages)")
    assert "Wind" in case.warnings[0].cause
    assert (stores.energy_mwh.value.tolist(), stores.initial_mwh.tolist()) == ([2000, 1000, 3000], [0, 1000, 0])
    assert (stores.discharge_mw.value.tolist(), stores.charge_mw.value.tolist()) == ([14, 4, 6], [3, 2, 5])
    assert (stores.release_mw.value[0], stores.fill_mw.value[0]) == (12, 11)
    assert stores.inflow_mw.dense(3)[:, 0].tolist() == [1, 0, 2]
    assert (stores.charge_efficiency.value[2], stores.discharge_efficiency.value[2]) == (0.9, 0.8)
    assert (1 - stores.self_discharge_per_h.value[2]) ** 0.5 == pytest.approx(0.99)
    assert (stores.payback_h.value[1], (1 + stores.interest_per_h.value[1]) ** 0.5) == pytest.approx((2, 1.1))


def test_pras_steps_between_states_are_kept_exactly(tmp_path):
    case = read_case(write_pras(tmp_path))
    rate, repairs_per_h = distribution(case, "Coal")[0], 1 / case.states.mttr_h[0]
    failures_per_h = repairs_per_h * rate / (1 - rate)
    moves = expm(0.5 * np.array([[-failures_per_h, failures_per_h], [repairs_per_h, -repairs_per_h]]))
    assert (moves[0, 1], moves[1, 0]) == pytest.approx((0.01, 0.2), rel=1e-12)
    outages = case.varying_outages
    assert [case.asset_names[a] for a in outages.asset] == ["Gas"]
    assert (outages.failure[:, 0].tolist(), outages.repair[:, 0].tolist()) == ([0.1, 0.5, 0.1], [0.4] * 3)
    assert outages.probability[:, 0] == pytest.approx([0.2, 0.52, 0.52 * 0.6 + 0.48 * 0.1])


def test_pras_interfaces_and_lines_that_vary_one_way(tmp_path):
    limits = read_case(write_pras(tmp_path)).interfaces
    assert (limits.name, limits.branch.tolist(), limits.weight.tolist()) == (
        ("East to 01", "line B"),
        [0, 1, 1],
        [1, -1, 1],
    )
    assert limits.limit_mw.dense(3).T.tolist() == [[25, 25, 15], [10, 10, 10]]
    assert limits.reverse_limit_mw.dense(3).T.tolist() == [[np.inf] * 3, [8, 2, 8]]
    unlimited = read_case(write_pras(tmp_path, {"interfaces/forwardcapacity": [[NO_LIMIT] * 3]}))
    assert unlimited.interfaces.name == ("line B",)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"pras_dataversion": "v0.9.0"}, "versions 0.5 to 0.8"),
        ({"power_unit": "hp"}, "must be one of kW"),
        ({"start_timestamp": "soon"}, "'soon'"),
        ({"timestep_count": 4}, "regions/load must be 4 × 2 numbers"),
        ({"timestep_length": None}, "timestep_length is missing"),
        ({"lines/repairprobability": None}, "lines/repairprobability is missing"),
        ({"storages/chargeefficiency": [[0.9, 1.5, 0.9]]}, "1.5 in time step 2 is not between 0 and 1"),
        ({"storages/repairprobability": [0]}, "neither fail nor be repaired"),
        ({"storages/_core": [("S", "", "West")]}, "unknown bus 'West'"),
        ({"demandresponses/borrowefficiency": [0.9]}, "not modelled"),
    ],
)
def test_pras_faults(tmp_path, changes, words):
    (fault,) = faults_of(write_pras(tmp_path, changes))
    assert words in fault.cause


def test_a_pras_file_must_be_whole_and_hold_its_own_data(tmp_path):
    path = write_pras(tmp_path, {"regions/load": None})
    (tmp_path / "other").write_bytes(bytes(48))
    with pytest.importorskip("h5py").File(path, "a") as file:
        file.create_dataset("regions/load", (3, 2), "i8", external=[(str(tmp_path / "other"), 0, 48)])
    assert "stored in the file itself" in faults_of(path)[0].cause
    Path(path).write_bytes(Path(path).read_bytes()[:3000])
    assert "cannot be read as a .pras file" in faults_of(path)[0].cause


@pytest.mark.parametrize("inner", ["", "RTS_Data", "RTS_Data/SourceData"])
def test_a_folder_laid_out_as_rts_gmlc(tmp_path, inner):
    write_rts_gmlc(tmp_path / "RTS_Data")
    case = read_case(str(tmp_path / inner))
    assert_invariants(case)
    assert (case.warnings, case.load.label) == ((), ("2020-02-29 23:00", "2020-03-01 00:00"))
    assert bus_loads(case).tolist() == [[60, 20], [75, 25]]
    assert (case.generators.name, distribution(case, "steam")) == (("pv", "steam"), {1: 0.98, 0: 0.02})
    assert case.generators.cost_per_mwh[1] == pytest.approx((0.5 * 10 + 0.5 * 8) * 2 + 1)
    assert case.calendar.factor.tolist() == [[0.25], [0.5]]
    assert (case.branches.name, case.branches.links.tolist()) == (("A1", "DC1"), [1])
    assert distribution(case, "DC1")[0] == pytest.approx(2 / 8762)
    stores = case.stores
    assert (stores.energy_mwh.value.tolist(), stores.initial_mwh.tolist()) == ([40, 100], [20, 0])
    assert (stores.charge_mw.value.tolist(), stores.charge_efficiency.value.tolist()) == ([10, 0], [0.8, 1])
    assert stores.inflow_mw.dense(2)[:, 1].tolist() == [3, 4]


def test_rts_gmlc_faults_name_their_file(tmp_path):
    write_rts_gmlc(tmp_path)
    series = tmp_path / "timeseries_data_files" / "Solar" / "sun.csv"
    text = series.read_text()
    series.write_text(text.replace(",10,", ",x,"))
    assert places(faults_of(tmp_path))[0] == ("sun.csv", 3, "pv")
    series.write_text(text.replace("2020,3,1", "2020,3,2"))
    assert "its periods are not those of" in faults_of(tmp_path)[0].cause


def test_the_published_rts_gmlc():
    case = read_case(published("RTS-GMLC"))
    system_mw = bus_loads(case).sum(axis=1)
    assert (len(case.buses.name), len(case.branches.name), len(case.branches.links)) == (73, 121, 1)
    assert (len(system_mw), round(system_mw.max(), 2), round(system_mw.sum())) == (8784, 8191.84, 37_655_799)
    assert case.warnings == ()


def test_the_published_pras_systems():
    case, path = read_case(published("pras/rts.pras")), published("pras/rts.pras")
    planned = np.ones((8784, len(case.component_names)))
    planned[:, case.calendar.component] = case.calendar.factor[case.calendar.epoch]
    expected_mw = planned[:, :153] @ (case.generators.capacity_mw * (1 - case.states.outage_probability[:153]))
    with pytest.importorskip("h5py").File(path) as file:
        mw, failure, repair = (
            file["generators"][k][()] for k in ("capacity", "failureprobability", "repairprobability")
        )
    np.testing.assert_allclose(expected_mw, (mw * repair / (failure + repair)).sum(axis=1), rtol=1e-12)
    assert (case.stores.name, case.interfaces, case.warnings) == (("212_CSP_1", "313_STORAGE_1"), None, ())
    assert read_case(published("pras/toymodel.pras")).load.duration_h.sum() == pytest.approx(24)
