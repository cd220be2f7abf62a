"""A page or a terminal must not claim more than its run knows, nor leave out what its figures are over."""

import re

import pytest

from gridrisk import Study, read_result
from gridrisk.runs import summary
from tests.pipeline.report.folders import Reading, study_of, write_case

UNITS = [("name", "bus", "capacity_mw", "forced_outage_rate", "mttr_h"), ("g", "1", 100, 0.25, 5)]


@pytest.fixture
def one_unit(tmp_path):
    """It loses 80 MW a quarter of the time, for 48 hours."""
    load = [("hour", "system"), *((hour + 1, 80) for hour in range(48))]
    return write_case(tmp_path / "case", buses=[("bus", "load_mw"), ("1", 80)], generators=UNITS, load=load)


def test_a_period_called_base_is_not_a_year(run, tmp_path):
    load = [("period", "duration_h", "system"), ("base", 100, 80)]
    case = write_case(tmp_path / "case", buses=[("bus", "load_mw"), ("1", 80)], generators=UNITS, load=load)
    page = Reading(run(Study(case=case, method="convolution")))
    assert page.answer == "Expect to lose load for 25 hours over the 100 hours studied, with 2,000 MWh not served."


def test_totals_have_their_span_whatever_the_answer(run, one_unit):
    folder = run(Study(case=one_unit, method="contingency-list"))
    assert "Totals are for the 48 hours studied." in Reading(folder).head
    assert "Totals are for the 48 hours studied." in summary.answer(read_result(folder))
    assert summary.worst_rows(read_result(folder))[0] == [{"Worst contingency": "g", "Load shed (MW)": "80"}]


def test_daily_peaks_and_hours_are_not_like_for_like(command, run, one_unit):
    folder = run(Study(case=one_unit, method="convolution"), {"load.periods": ["all", "daily-peak"]})
    status, text = command("compare", folder / "point-001", folder / "point-002", "--out", "both")
    for said in (text, Reading("both").head, Reading(folder).head):
        assert "not like for like: for the 48 hours studied; and for the 2 days studied, on daily peaks" in said
    assert (status, command("export", "both", "--format", "csv")[0]) == (0, 0)
    with open("both/csv/about.csv", encoding="utf-8-sig") as about:
        assert "not like for like" in about.read()


def test_a_difference_of_truncated_sums_has_bounds(command, run, one_unit):
    """The intact state alone gives 0 to 960 MWh, and the truth is 960 MWh."""
    study = Study(case=one_unit, method="enumeration")
    folder = run(study, {"enumeration.generators": [0, 1]})
    text = command("compare", folder / "point-001", folder / "point-002", "--out", "both")[1]
    (row,) = (row for row in Reading("both").rows("Side by side") if row[0] == "EENS")
    assert row[2:5] == ["none found (at most 960)", "960", "960 (0 to 960)"]
    assert "960 (0 to 960)" in text
    assert "Wide bounds in 1 run" in Reading("both").head
    assert "Wide bounds in 1 point" in Reading(folder).head


def test_a_few_samples_are_rough_even_if_no_more_were_asked_for(run, one_unit):
    folder = run(Study(case=one_unit, monte_carlo={"sampling": "crude"}, stop={"samples": 200}))
    result = read_result(folder)
    assert (result.record["target_met"], result.index("eens").relative_error > 0.1) == (True, True)
    assert "Rough" in Reading(folder).head


@pytest.mark.slow
def test_a_peak_that_rests_on_few_samples_is_called_luck(run, folder_of, one_unit):
    """Every hour has the same risk, so whichever comes top does so by chance."""
    few = run(Study(case=one_unit, method="sequential", stop={"samples": 8}))
    assert "may be luck" in Reading(few).source
    assert "may be luck" not in Reading(folder_of("monte-carlo")).source


def test_buses_named_like_areas_are_still_shown(run, tmp_path):
    buses = [("bus", "area", "load_mw"), ("1", "2", 60), ("2", "1", 20)]
    case = write_case(tmp_path / "case", buses=buses, generators=UNITS)
    folder = run(Study(case=case, method="convolution", network="copperplate"))
    assert Reading(folder).rows("Energy not served, by bus") == [["1", "131,400"], ["2", "43,800"]]
    assert [next(iter(rows[0].items())) for rows in summary.worst_rows(read_result(folder))] == [
        ("Worst area", "2"),
        ("Worst bus", "1"),
    ]


def test_the_terminal_ranks_outages_as_the_page_does(folder_of):
    folder = folder_of("monte-carlo")
    (rows,) = (rows for rows in summary.worst_rows(read_result(folder)) if "Worst generator" in rows[0])
    assert list(rows[0])[1] == "EENS saved if it never failed (MWh)"
    assert [list(row.values()) for row in rows] == Reading(folder).rows("Generators")[:5]


@pytest.mark.slow
def test_credits_of_one_area_can_be_swept_and_compared(command, run, tmp_path):
    generators = [*UNITS, ("firm", "1", 30, 0, 5)]
    load = [("hour", "system"), *((hour + 1, 60 + hour) for hour in range(48))]
    case = write_case(tmp_path / "case", buses=[("bus", "load_mw"), ("1", 80)], generators=generators, load=load)
    credit = {"resources": ["firm"], "area": "1", "measures": ["elcc"]}
    study = Study(case=case, method="capacity-credit", capacity_credit=credit, stop={"samples": 200})
    folder = run(study, {"seed": [1, 2]})
    assert re.match(r"Effective load-carrying capability (is|ranges from) (about )?30", Reading(folder).answer)
    assert list(summary.headline(read_result(folder / "point-001"))) == ["ELCC (MW)"]
    assert command("compare", folder / "point-001", folder / "point-002", "--out", "both")[0] == 0
    assert Reading("both").answer.startswith("Effective load-carrying capability")


@pytest.mark.slow
def test_a_search_of_corners_proves_nothing(run):
    fuzzy = {"state": [], "corners": "search"}
    page = Reading(run(Study(case=study_of("plans").case, method="fuzzy", fuzzy=fuzzy, load={"scale": 0.5})))
    assert page.answer == "No loss of load was found at the loads of the forecast that were tried."
    assert "Lower bound" in page.head


@pytest.mark.slow
def test_one_state_at_every_corner_is_exact(run):
    page = Reading(run(Study(case=study_of("plans").case, method="fuzzy", network="transport", fuzzy={"state": []})))
    assert "Exact" in page.head
