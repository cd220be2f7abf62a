"""Outage statistics as utilities have them, and figures that only stand in for real ones."""

import csv

import pytest

from gridrisk.cli.main import status_of
from gridrisk.pipeline.readers import read_case
from tests.pipeline.readers.cases import assert_one, faults_of, read, refused, write
from tests.pipeline.readers.foreign import write_pras
from tests.support import figure, solve

GRID = {
    "buses": "bus,load_mw,base_kv\nA,0,400\nB,80,220\nC,0,110\nD,0,110\n",
    "generators": "name,bus,capacity_mw,class\nS,A,99,Coal\nM,A,100,coal\nL,A,700,coal\nW,B,100,wind\n",
    "branches": (
        "name,from_bus,to_bus,rating_mw,class,length_km\n"
        "T,B,A,90,transformer,\nHigh,B,C,90,line,250\nLow,C,D,90,line,50\nLost,C,D,90,line,\n"
    ),
}
HEADER = "component,class,min_kv,max_kv,min_mw,max_mw,eford,failures_per_year,failures_per_100km_year,mttr_h\n"


def rates(case):
    return dict(zip(case.component_names, case.states.outage_probability.tolist(), strict=True))


def test_eford_is_the_forced_outage_rate(tmp_path):
    units = "name,bus,capacity_mw,forced_outage_rate,EFORd\nG1,A,60,0.05,\nG2,A,60,,0.071\n"
    case = read(tmp_path, buses="bus,load_mw\nA,80\n", generators=units, branches=None)
    assert figure(solve(case, method="convolution"), "lolp").value == pytest.approx(1 - 0.95 * 0.929)
    assert case.warnings == ()
    both = read(tmp_path, generators="name,bus,capacity_mw,forced_outage_rate,EFORd (%)\nG1,1,60,0.05,7\n")
    assert rates(both)["G1"] == 0.05
    assert_one(both.warnings, 2, "EFORd (%)", "has another value")


def test_a_blank_rate_among_others_is_named_and_a_zero_is_not(tmp_path):
    case = read(tmp_path, generators="name,bus,capacity_mw,eford\nG1,1,60,0.05\nG3,1,60,0\nG2,1,60,\n")
    assert_one(case.warnings, 4, "forced_outage_rate", "never fail: 'G2';")


def test_classes_by_size_voltage_and_length(tmp_path):
    classes = HEADER + (
        "generator,coal,,,100,400,0.06,,,\ngenerator,coal,,,,100,0.04,,,\ngenerator,coal,,,,,0.09,,,\n"
        "generator,*,200,300,,,0.01,,,\nbranch,line,200,,,,,0.5,0.4,10\nbranch,line,110,110,,,,,2,20\n"
        "branch,*,400,400,,,0.002,,,\nbranch,*,,,,,0.001,,,\n"
    )
    case = read(tmp_path, **GRID, outage_classes=classes)
    expected = {"S": 0.04, "M": 0.06, "L": 0.09, "W": 0.01, "T": 0.002, "High": 15 / 8775, "Low": 20 / 8780}
    assert rates(case) == pytest.approx(expected | {"Lost": 0.001})
    assert_one(case.warnings, 1, None, "1 branch ('Lost')")


@pytest.mark.parametrize(
    ("lines", "row", "column", "words"),
    [
        ("generator,coal,,,0,200,0.1,,,\ngenerator,coal,,,100,,0.1,,,", 3, "class", "also in row 2"),
        ("branch,line,220,220,,,0.01,,,\nbranch,line,220,400,,,0.01,,,", 3, "class", "also in row 2"),
        ("branch,line,400,220,,,0.01,,,", 2, "max_kv", "below min_kv"),
        ("branch,line,,,,,,,1,", 2, "mttr_h", "repair time"),
        ("branch,line,,,,,0.01,,1,10", 2, "eford", "one or the other"),
        ("generator,coal,,,,,,,1,10", 2, "failures_per_100km_year", "only for branches"),
    ],
)
def test_classes_that_could_mean_two_things_are_refused(tmp_path, lines, row, column, words):
    assert_one(refused(tmp_path, **GRID, outage_classes=HEADER + lines), row, column, words)


def test_check_writes_classes_that_cover_the_case_once_they_are_filled_in(tmp_path, capsys):
    folder, study, out = write(tmp_path / "grid", **GRID), tmp_path / "study.toml", tmp_path / "rates.csv"
    study.write_text('case = "grid"')
    assert status_of(["check", str(study)]) == 0
    assert "--write-classes" in capsys.readouterr().out
    assert [status_of(["check", str(study), "--write-classes", str(out)]) for _ in range(2)] == [0, 2]
    assert "a class needs outage data" in faults_of(folder, {"outage_classes": str(out)})[0].cause
    rows = list(csv.DictReader(out.read_text(encoding="utf-8-sig").splitlines()))
    lines = [",".join((row | {"forced_outage_rate": f"0.0{k}"}).values()) for k, row in enumerate(rows, 1)]
    out.write_text("\n".join([",".join(rows[0]), *lines]))
    case = read_case(folder, {"outage_classes": str(out)})
    assert rates(case) == {
        "L": 0.01,
        "M": 0.01,
        "S": 0.01,
        "W": 0.02,
        "Lost": 0.03,
        "Low": 0.03,
        "High": 0.04,
        "T": 0.05,
    }
    assert case.warnings == ()


@pytest.mark.parametrize(
    ("mw", "is_named"),
    [(1e9, True), (9999, True), (99999.9, True), (999, True), (1e4, True), (1000, False), (9500, False)],
)
def test_a_stand_in_capacity_is_named(tmp_path, mw, is_named):
    case = read(tmp_path, generators=f"name,bus,capacity_mw,eford\nSlack,1,{mw},0.05\n")
    assert ["'Slack'" in warning.cause and warning.row == 2 for warning in case.warnings] == [True] * is_named


def test_pras_stores_start_with_their_initial_charge(tmp_path):
    path = write_pras(tmp_path, {"storages/novelty": [1]})
    with pytest.importorskip("h5py").File(path, "a") as file:
        file["storages/initialsoc"], file["generatorstorages/initialsoc"] = [0.5], [1.0]
        file["demandresponses/initialborrowedload"] = [0.2]
    case = read_case(path)
    assert dict(zip(case.stores.name, case.stores.initial_mwh, strict=True)) == {
        "Dam": 2000,
        "Mill": 1000,
        "Wind (storages)": 1500,
    }
    assert all(words in str(case.warnings) for words in ("not read: 'storages/novelty'", "owing nothing: 'Mill'"))


def test_classes_that_no_component_takes_are_warned_of(tmp_path):
    case = read(
        tmp_path,
        buses="bus,load_mw\nB1,100\n",
        generators="name,bus,capacity_mw,forced_outage_rate\nG1,B1,150,0.1\n",
        branches=None,
        outage_classes="component,class,forced_outage_rate\ngenerator,*,0.2\nbranch,*,0.01\n",
    )
    assert [warning.cause for warning in case.warnings] == [
        "every generator has outage data of its own, so none takes its class's"
    ]
