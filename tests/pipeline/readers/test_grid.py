"""Buses, generators, branches, their outage data, and the lists that refer to them."""

import fsspec
import numpy as np
import pytest

from gridrisk.pipeline.readers import read_case
from tests.pipeline.readers.cases import (
    SMALL,
    assert_invariants,
    assert_one,
    assert_same,
    distribution,
    faults_of,
    places,
    read,
    refused,
    write,
)
from tests.support import example


def unit(columns, values):
    return f"name,bus,capacity_mw,{columns}\nG1,1,100,{values}\n"


@pytest.mark.parametrize(
    ("name", "buses", "capacity_mw", "peak_mw"),
    [("rbts", 6, 240, 185), ("rts79", 24, 3405, 2850), ("mrts", 24, 6810, 5130), ("seven-area", 7, 54900, 44050)],
)
def test_examples_have_their_published_totals(name, buses, capacity_mw, peak_mw):
    case = example(name)
    assert_invariants(case)
    assert (len(case.buses.name), case.generators.capacity_mw.sum(), case.warnings) == (buses, capacity_mw, ())
    assert case.buses.load_mw.sum() == pytest.approx(peak_mw)


def test_names_stay_text_and_sort_naturally(tmp_path):
    case = read(tmp_path, buses="bus,load_mw\n10,1\nNA,2\n2,3\n01,4\n1,5\n3,6\n1e3,7\n#4,8\n")
    assert case.buses.name == ("01", "1", "1e3", "2", "3", "10", "#4", "NA")
    assert case.buses.load_mw.tolist() == [4, 5, 7, 3, 6, 1, 8, 2]
    assert [case.buses.name[b] for b in case.generators.bus] == ["1", "10"]


def test_without_areas_a_network_is_one_and_an_area_model_has_one_a_bus(tmp_path):
    buses = "bus,load_mw\n1,0\n2,60\n3,20\n10,40\n"
    assert read(tmp_path, buses=buses).areas == ("all",)
    assert read(tmp_path, buses=buses, branches=None).areas == ("1", "2", "3", "10")


def test_branch_defaults(tmp_path):
    header = "name,from_bus,to_bus,rating_mw,reverse_rating_mw,tap,shift_deg\n"
    case = read(tmp_path, branches=header + "A,1,2,inf,,0,\nB,2,3,30,0,1.05,-5\nC,2,10,0,,,\n")
    assert case.branches.rating_mw.tolist() == [np.inf, 30, 0]
    assert case.branches.reverse_rating_mw.tolist() == [np.inf, 0, 0]
    assert (case.branches.tap.tolist(), case.branches.shift_deg.tolist()) == ([1, 1.05, 1], [0, -5, 0])
    assert_one(case.warnings, 4, "rating_mw", "open")


@pytest.mark.parametrize(
    ("columns", "values", "states", "mttr_h"),
    [
        ("forced_outage_rate", "0.1", {1: 0.9, 0: 0.1}, np.nan),
        ("forced_outage_rate", "0", {1: 1}, np.nan),
        ("forced_outage_rate", "1", {0: 1}, np.nan),
        ("forced_outage_rate", "", {1: 1}, np.nan),
        ("mttr_h,mttf_h", "50,450", {1: 0.9, 0: 0.1}, 50),
        ("mttr_h,failures_per_year", "10,876", {1: 0.5, 0: 0.5}, 10),
        ("mttr_h,failures_per_year", "0,0", {1: 1}, np.nan),
        ("forced_outage_rate,mttf_h", "0.1,450", {1: 0.9, 0: 0.1}, 50),
        ("forced_outage_rate,derated_mw,derated_rate", "0.1,60,0.2", {1: 0.7, 0.6: 0.2, 0: 0.1}, np.nan),
        ("forced_outage_rate,derated_mw,derated_rate", "0.1,0,0.2", {1: 0.7, 0: 0.3}, np.nan),
        ("forced_outage_rate,derated_mw,derated_rate", "0.3,60,0.7", {0.6: 0.7, 0: 0.3}, np.nan),
        ("mttr_h,derated_mw,derated_rate", "5,60,0.2", {1: 0.8, 0.6: 0.2}, 5),
    ],
)
def test_outage_data(tmp_path, columns, values, states, mttr_h):
    case = read(tmp_path, generators=unit(columns, values))
    assert distribution(case, "G1") == pytest.approx(states)
    assert case.states.mttr_h[0] == pytest.approx(mttr_h, nan_ok=True)


def test_capacity_states_are_merged_sorted_and_possible(tmp_path):
    states = "name,capacity_mw,probability\nG1,0,0.1\nL1,45,0.25\nG1,80,0.5\nG1,100,0\nG1,80,0.4\nL1,90,0.75\n"
    case = read(tmp_path, generators=unit("mttr_h", "20"), capacity_states=states)
    assert distribution(case, "G1") == {0.8: 0.9, 0: 0.1}
    assert distribution(case, "L1") == {1: 0.75, 0.5: 0.25}


def test_classes_serve_only_components_without_data_of_their_own(tmp_path):
    generators = "name,bus,capacity_mw,class,forced_outage_rate\nA,1,1,Coal,\nB,1,1,gas,\nC,1,1,coal,0\nD,1,1,coal,\n"
    case = read(
        tmp_path,
        generators=generators,
        capacity_states="name,capacity_mw,probability\nD,1,0.6\nD,0,0.4\n",
        outage_classes="component,class,forced_outage_rate\ngenerator,coal,0.08\nGenerator,*,0.05\nbranch,*,0.001\n",
    )
    assert case.states.outage_probability.tolist() == [0.08, 0.05, 0, 0.4, 0.001, 0.001, 0.001]


def test_every_fault_is_reported_at_once_in_its_place(tmp_path):
    faults = refused(
        tmp_path,
        buses=SMALL["buses"] + "\n2,North,5\n",
        generators="name,bus,capacity_mw,forced_outage_rate\nG1,7,100,0.1\nG2,1,-5,2\nG3,1,10,\n",
        branches="name,from_bus,to_bus\nL1,1,2\n",
        capacity_states="name,capacity_mw,probability\nG3,10,0.5\nG3,0,0.4\n",
        load="hour,system\n1,100\n2,lots\n",
        contingencies="contingency,component\nfirst,G9\n",
    )
    assert sorted(places(faults)) == [
        ("branches.csv", 1, "rating_mw"),
        ("buses.csv", 7, "bus"),
        ("capacity_states.csv", 2, "probability"),
        ("contingencies.csv", 2, "component"),
        ("generators.csv", 2, "bus"),
        ("generators.csv", 3, "capacity_mw"),
        ("generators.csv", 3, "forced_outage_rate"),
        ("load.csv", 3, "system"),
    ]


def test_an_unreadable_table_hides_no_other_fault_and_causes_none(tmp_path):
    faults = refused(tmp_path, buses="", generators=unit("mttr_h", "-1"), load="hour,North\n1,5\n")
    assert places(faults) == [("buses.csv", None, None), ("generators.csv", 2, "mttr_h")]


def test_repeats_of_one_fault_are_counted(tmp_path):
    faults = refused(tmp_path, generators="name,bus,capacity_mw\n" + "".join(f"G{i},x,1\n" for i in range(500)))
    assert [fault.row for fault in faults] == list(range(2, 12))
    assert "490 more" in faults[-1].cause


STATES, CLASSES = "name,capacity_mw,probability\n", "component,class,forced_outage_rate\n"
BRANCH, PRIORITY = "name,from_bus,to_bus,rating_mw\n", "area,neighbour,priority\n"


@pytest.mark.parametrize(
    ("table", "text", "row", "column", "words"),
    [
        ("generators", unit("forced_outage_rate", "7"), 2, "forced_outage_rate", "write 7% or 0.07"),
        ("generators", unit("mttr_h", "50"), 2, "forced_outage_rate", "mttr_h needs"),
        ("generators", unit("mttf_h", "50"), 2, "mttr_h", "mttr_h is needed"),
        ("generators", unit("mttf_h,mttr_h", "50,0"), 2, "mttr_h", "above 0"),
        ("generators", unit("derated_mw", "50"), 2, "derated_rate", "needs derated_rate"),
        ("generators", unit("derated_rate", "0.1"), 2, "derated_mw", "needs derated_mw"),
        ("generators", unit("derated_mw,derated_rate", "150,0.1"), 2, "derated_mw", "above the capacity"),
        ("generators", unit("forced_outage_rate,derated_mw,derated_rate", ".4,5,.7"), 2, "derated_rate", "more than 1"),
        ("generators", unit("Capacity MW", "5"), 1, "Capacity MW", "two columns"),
        ("generators", "name,bus,capacity_kw\nG1,1,5\n", 1, "capacity_mw", "is it 'capacity_kw'"),
        ("generators", "name,bus,capacity_mw\nG1,01,5\n", 2, "bus", "did you mean '1'"),
        ("generators", "name,bus,capacity_mw\nG1,1.0,5\n", 2, "bus", "did you mean '1'"),
        ("generators", unit("class", "#N/A"), 2, "class", "formula that has failed"),
        ("generators", "name,bus,capacity_mw\n,,pu\nG1,1,5\n", 1, "capacity_mw", "row of units"),
        ("generators", "name,bus,capacity_mw\nG1,1,inf\n", 2, "capacity_mw", "finite"),
        ("generators", "name,bus,capacity_mw\nG1,1,1e200\n", 2, "capacity_mw", "limit"),
        ("generators", "name,bus,capacity_mw\n", 1, None, "no rows"),
        ("generators", None, None, None, "no table generators"),
        ("buses", SMALL["buses"] + "4,,5\n", 6, "area", "needs one"),
        ("buses", "bus,load_mw,voll\n1,0,1\n2,1,0\n3,1,1\n10,1,1\n", 3, "voll", "not above 0"),
        ("branches", BRANCH + "L1,1,2,\n", 2, "rating_mw", "write inf"),
        ("branches", BRANCH + "L1,2,2,5\n", 2, "to_bus", "both ends"),
        ("branches", BRANCH + "G1,1,2,5\n", 2, "name", "name of a generator"),
        ("capacity_states", STATES + "L1,95,1\n", 2, "capacity_mw", "above the 90 MW"),
        ("capacity_states", STATES + "G1,100,1\n", 2, "forced_outage_rate", "one or the other"),
        ("outage_classes", CLASSES + "line,*,0.01\n", 2, "component", "generator, branch"),
        ("outage_classes", CLASSES + "branch,*,\n", 2, "forced_outage_rate", "needs outage data"),
        ("outage_classes", CLASSES + "branch,a,0\nbranch,A,0\n", 3, "class", "also in row 2"),
        ("priorities", PRIORITY + "North,Suoth,1\n", 2, "neighbour", "did you mean 'South'"),
        ("priorities", PRIORITY + "North,North,1\n", 2, "neighbour", "own neighbour"),
        ("priorities", PRIORITY + "North,South,1\nNorth,South,2\n", 3, "neighbour", "also in row 2"),
    ],
)
def test_faults(tmp_path, table, text, row, column, words):
    assert_one(refused(tmp_path, **{table: text}), row, column, words)


def test_an_unlimited_branch_has_no_capacity_states(tmp_path):
    faults = refused(tmp_path, branches=BRANCH + "L1,1,2,inf\n", capacity_states=STATES + "L1,5,1\n")
    assert_one(faults, 2, "name", "unlimited")


@pytest.mark.parametrize(
    ("table", "text", "row", "column", "words"),
    [
        ("generators", unit("forced_outage_rate", "0.8"), 2, "forced_outage_rate", "write 0.8%"),
        ("generators", unit("forced_outage_rate,mttr_h,mttf_h", "0.02,50,450"), 2, "mttf_h", "disagrees"),
        ("generators", unit("forced_outage_rate,mtr_h", "0.02,50"), 1, "mtr_h", "did you mean 'mttr_h'"),
        ("generators", unit("forced_outage_rate,in service,Notes", "0.02,no,x"), 1, None, "not read: 'in service'"),
        (
            "generators",
            unit("forced_outage_rate,mttf_h,failures_per_year", ".1,450,2"),
            2,
            "failures_per_year",
            "disagrees",
        ),
        ("generators", "G0,1,5,0.1\n" + SMALL["generators"], 1, None, "above the header"),
        ("generators", SMALL["generators"] + "G3,1,1,0,\n", 4, None, "5 cells"),
        ("generators_new", SMALL["generators"], None, None, "not the name of a table"),
        ("outage_classes", CLASSES + "branch,line,0.001\n", 1, None, "no row covers 3 branches"),
        ("outage_classes", CLASSES + "branch,line,0.001\nbranch,*,0.002\n", 1, None, "no branch has a class"),
        ("generators", unit("class", "gas"), None, None, "nothing in the case can fail"),
        ("branches", "name,from_bus,to_bus,rating_mw,FOR\nL1,1,2,5,0.1\n", 1, "FOR", "'forced_outage_rate'"),
        ("buses", SMALL["buses"] + "11,south,5\n", 6, "area", "two areas"),
        ("buses", "bus,load_mw,voll\n1,0,\n2,1,\n3,1,900\n10,1,900\n", 3, "voll", "counts as 1"),
        ("loads", "hour,system\n1,5\n", None, None, "if it is the table load"),
        ("tariffs", "name\nB1\n", None, None, "not the name of a table"),
    ],
)
def test_warnings(tmp_path, table, text, row, column, words):
    assert_one(read(tmp_path, **{table: text}).warnings, row, column, words)


def test_a_class_that_nearly_has_a_row_is_pointed_out(tmp_path):
    classes = CLASSES + "generator,nuclear,0.1\ngenerator,*,0.2\n"
    case = read(tmp_path, generators=unit("class", "nucleer"), outage_classes=classes)
    assert_one(case.warnings, 2, "class", "'nucleer'")


def test_contingencies_keep_the_order_of_the_file(tmp_path):
    lists = read(tmp_path, contingencies="contingency,component\nz,L3\na,G2\nz,G1\nz,L3\n").contingencies
    assert (lists.name, lists.start.tolist(), lists.component.tolist()) == (("z", "a"), [0, 2, 3], [0, 4, 1])


def test_priorities_become_ranks_without_gaps(tmp_path):
    case = read(
        tmp_path,
        buses="bus,area,load_mw\n1,A,0\n2,B,60\n3,C,20\n10,D,40\n",
        priorities=PRIORITY + "D,B,7\nB,D,30\nB,C,5\nB,A,30\nD,A,9\n",
    )
    found = zip(case.priorities.area, case.priorities.neighbour, case.priorities.rank, strict=True)
    assert list(found) == [(1, 2, 0), (1, 0, 1), (1, 3, 1), (3, 1, 0), (3, 0, 1)]
    assert_one(case.warnings, 6, "neighbour", "no branch joins")


def test_tables_replace_the_folders_own(tmp_path):
    (tmp_path / "other.csv").write_text(unit("forced_outage_rate", "0.25"))
    case = read_case(write(tmp_path / "case"), {"generators": str(tmp_path / "other.csv")})
    assert distribution(case, "G1") == {1: 0.75, 0: 0.25}


def test_a_table_in_a_format_that_is_not_read_is_pointed_out(tmp_path):
    (tmp_path / "load.csv.zip").write_bytes(b"PK")
    assert_one(read(tmp_path).warnings, None, None, "if it is the table load")


def test_a_case_at_a_url(tmp_path):
    memory = fsspec.filesystem("memory")
    memory.pipe({f"/{tmp_path.name}/{name}.csv": text.encode() for name, text in SMALL.items()})
    assert_same(read_case(f"memory://{tmp_path.name}"), read(tmp_path))
    memory.rm(f"/{tmp_path.name}", recursive=True)


def test_paths_that_are_not_cases(tmp_path):
    folder = write(tmp_path / "grid")
    assert "did you mean 'grid'" in faults_of(tmp_path / "gird")[0].cause
    assert "a case is a folder" in faults_of(f"{folder}/buses.csv")[0].cause
    assert "this is a folder" in faults_of(folder, {"load": folder})[0].cause
    assert "cannot be read" in faults_of("nosuchscheme://case")[0].cause
    (tmp_path / "grid" / "Buses.txt").write_text(SMALL["buses"])
    assert "are both the table buses" in faults_of(folder)[0].cause


def test_a_bad_cell_in_a_column_that_only_describes_is_blank_and_named(tmp_path):
    buses = "bus,load_mw,label,latitude\n1,0,#REF!,52.5\n2,60,Town,52°N\n3,20,,5800000\n10,40,,\n"
    case = read(tmp_path, buses=buses)
    assert case.buses.latitude == pytest.approx([52.5, np.nan, np.nan, np.nan], nan_ok=True)
    assert places(case.warnings) == [("buses.csv", 3, "latitude"), ("buses.csv", 4, "latitude")]
