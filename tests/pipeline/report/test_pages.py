"""What the pages of real runs say, against the runs' own tables and published figures."""

import json
import re
import shutil
from datetime import datetime, timedelta

import numpy as np
import pyarrow as pa
import pytest

import gridrisk
from gridrisk import Estimate, Study, read_result
from gridrisk.pipeline.methods.base import Figures
from gridrisk.pipeline.report import publish
from gridrisk.pipeline.results.folder import Folder
from gridrisk.pipeline.results.tables import indices_table, parquet_bytes
from tests.pipeline.report.folders import Reading, study_of, write_case


def test_a_sampled_year(folder_of):
    folder = folder_of("monte-carlo")
    page, result = Reading(folder), read_result(folder)
    said = re.fullmatch(r"Expect .* about (\S+) hours a year, with about (\S+) MWh not served\.", page.answer)
    for text, metric in zip(said.groups(), ("lolh", "eens"), strict=True):
        assert float(text.replace(",", "")) == pytest.approx(float(result.index(metric)), rel=0.05)
    assert "Target met" in page.head
    assert ["Expected energy not served (EENS)", str(result.index("eens")), "MWh"] in page.rows("Indices")
    assert page.rows("Energy not served, by bus")[0] == ["18", str(result.index("eens", "bus", "18"))]
    assert {name for name, _ in page.rows("Generators")[:2]} == {"G18/1", "G21/1"}
    by_week = result.table("periods")["eens"].to_numpy().reshape(52, 168).sum(axis=1)
    assert f"51: {100 * by_week[50] / by_week.sum():.0f}%" in page.tooltips


def test_nothing_seen_is_never_a_plain_zero(folder_of):
    page = Reading(folder_of("nothing-seen"))
    assert "under 30 hours a year, with 95% confidence" in page.answer  # 8736 × 3 / 900, rounded up
    assert "Target not met" in page.head
    assert page.texts["li"] == read_result(folder_of("nothing-seen")).record["warnings"] != []
    assert all(row[1].startswith("none seen (95% bound") for row in page.rows("Indices"))


def test_a_truncated_sum_is_given_as_a_bound(folder_of):
    page = Reading(folder_of("enumeration"))
    assert "at least 131 MWh" in page.answer
    assert "Wide bounds" in page.head
    assert "certainly at most 166 MWh" in page.head
    assert page.rows("Branches")[0][0] == "L9"


def test_contingencies_lead_their_page(folder_of):
    page = Reading(folder_of("contingency-list"))
    # 3,405 MW less a unit of 400 MW, against 1.1 × 2,850 MW.
    assert page.answer == "3 contingencies shed load, of the 71 tried. The worst, G18/1, sheds 130 MW."
    assert "base load all year" in page.head
    assert page.rows("Most load shed") == [["G18/1", "130"], ["G21/1", "130"], ["G23/3", "80"]]


def test_daily_peaks_are_told_in_days(folder_of):
    page = Reading(folder_of("daily-peaks"))
    assert page.answer == "Expect to lose load on 1.37 days a year."
    assert "Exact" in page.head
    assert "MWh" not in page.head


def test_what_a_tie_is_worth(folder_of):
    page = Reading(folder_of("ties"))
    assert "over the 8,640 hours studied" in page.answer
    assert page.rows("Energy not served, by area")[0] == ["Roorkee", "87.34"]
    assert "Roorkee, at 25: 4.356" in page.tooltips
    assert {"Peak load that can be carried at the target risk", "How much capacity can be out at once"} < {*page.cards}


@pytest.mark.slow
def test_flows(folder_of):
    page = Reading(folder_of("flow"))
    assert "7 of 38 branches can overload. The likeliest is L7-8, with a probability of 0.88" in page.answer
    assert "Heuristic" in page.head
    assert page.rows("The most stressed branches")[0][:5] == ["L7-8", "7 to 8", "140", "205", "0.885"]
    assert "Flow distributions" in page.cards


@pytest.mark.slow
def test_the_transfer_matrix_runs_from_rows_to_columns(folder_of):
    page = Reading(folder_of("decomposition"))
    assert {"B, D: 98", "D, B: <1"} < set(page.tooltips)
    assert page.rows("The most useful additions")[0][0] == "Generation in D"
    assert "The estimate as the run went on" in page.cards


def test_dated_periods_fall_in_their_own_month_hour_and_year(run, tmp_path):
    peaks = {datetime(2031, 3, 5, 17): 130, datetime(2030, 11, 30, 23): 110}
    times = (datetime(2030, 2, 1) + timedelta(hours=hour) for hour in range(24 * 400))
    case = write_case(
        tmp_path / "case",
        buses=[("bus", "load_mw"), ("a", 100)],
        generators=[("name", "bus", "capacity_mw"), ("firm", "a", 100)],
        load=[("time", "system"), *((time.isoformat(), peaks.get(time, 50)) for time in times)],
    )
    page = Reading(run(Study(case=case, method="convolution")))
    expected = ["Mar: 75%", "Nov: 25%", "17:00, Mar: 75%", "23:00, Nov: 25%", "2030: 25%", "2031: 75%"]
    assert [text for text in page.tooltips if not text.endswith(": 0%")] == expected
    assert page.answer == "Expect to lose load for 2 hours over the 9,600 hours studied, with 40 MWh not served."


def test_weather_years_count_by_their_weight(run, tmp_path):
    peaks = {("mild", 30): 110, ("cold", 66): 130}
    hours = ((year, hour) for year in ("mild", "cold") for hour in range(72))
    case = write_case(
        tmp_path / "case",
        buses=[("bus", "load_mw"), ("a", 100)],
        generators=[("name", "bus", "capacity_mw"), ("firm", "a", 100)],
        load=[("hour", "weather_year", "system"), *((h + 1, year, peaks.get((year, h), 50)) for year, h in hours)],
        weather_years=[("weather_year", "weight"), ("mild", 9), ("cold", 1)],
    )
    page = Reading(run(Study(case=case, method="convolution")))
    assert page.answer == "Expect to lose load for 1 hour over the 72 hours studied, with 12 MWh not served."
    assert page.rows("Risk by weather year") == [["mild", "75"], ["cold", "25"]]
    assert {"06:00, 2: 75%", "18:00, 3: 25%"} < set(page.tooltips)


@pytest.mark.slow
def test_years_and_events(folder_of):
    page, result = Reading(folder_of("sequential")), read_result(folder_of("sequential"))
    events = result.table("events")
    assert f"Load is lost in {len(events['year'].unique()) / 400:.0%} of the years" in page.source
    assert f"2: {100 * np.mean(events['duration_h'].to_numpy() <= 2):.0f}%" in page.tooltips
    assert ["1 year in 20", str(result.index("eens_p95"))] in [row[:2] for row in page.rows("Bad years")]
    largest_mwh = float(page.rows("The largest events")[0][-1].replace(",", ""))
    assert largest_mwh == pytest.approx(events["energy_mwh"].to_numpy().max(), rel=1e-3)


@pytest.mark.slow
def test_capacity_credit(folder_of):
    page, result = Reading(folder_of("credit")), read_result(folder_of("credit"))
    said = re.fullmatch(
        r"The capacity credit of 'G18/1' .* about (\d+) MW \(ELCC\), out of 400 MW installed.", page.answer
    )
    assert float(said[1]) == pytest.approx(float(result.index("elcc")), abs=5)
    assert [row[2] for row in page.rows("The result")] == [str(result.index(metric)) for metric in ("elcc", "efc")]


@pytest.mark.slow
def test_plans_under_a_fuzzy_forecast(folder_of):
    page, result = Reading(folder_of("plans")), read_result(folder_of("plans"))
    plans = result.table("plans").to_pylist()
    assert page.answer.startswith(f"Of 20 plans, {plans[0]['plan']} (")
    assert f"{max(plans, key=lambda plan: plan['benefit_per_cost'] or 0)['plan']} gains most for its" in page.answer
    assert [row[1] for row in page.rows("The ranking")] == [plan["plan"] for plan in plans]
    dots = {text.partition(", at ")[0] for text in page.tooltips if ", at " in text}
    assert dots == {"Build nothing", *(plan["plan"] for plan in plans if plan["cost"] is not None)}
    widest = result.table("pns_membership").to_pylist()[0]
    most = Estimate.of(widest["high_mw"], widest["high_mw_std_error"])
    assert page.rows("Its range at each possibility")[-1][::2] == ["0", str(most)]


def test_a_comparison(command, folder_of, run):
    ties = study_of("ties")
    stronger = run(Study(**ties.model_dump(exclude={"branches"}), branches={"rating_mw": {"tie": 50}}))
    assert command("compare", folder_of("ties"), stronger, "--out", "both")[0] == 0
    page = Reading("both")
    assert page.answer.startswith("Expected energy not served is lower in the second run: ")
    assert page.rows("Areas")[0] == ["Roorkee", "−65.5"]  # 21.847 less 87.344
    assert ["branches.rating_mw.tie", "not set", "50"] in page.rows("What differs between the runs")
    assert command("export", "both")[0] == 0


def test_a_comparison_warns_of_what_makes_it_unfair(command, folder_of):
    assert command("compare", folder_of("contingency-list"), folder_of("nothing-seen"), "--out", "both")[0] == 0
    page = Reading("both")
    assert "Target not met" in page.head
    assert page.texts["li"][0].startswith("The runs cover different periods")
    assert [cell[:4] for cell in page.rows("Side by side")[0][1:3]] == ["≥ 0.", "none"]


@pytest.mark.slow
def test_a_page_stays_light_for_10_000_buses_and_30_years(folder_of, tmp_path):
    folder, rng = Folder(shutil.copytree(folder_of("monte-carlo"), tmp_path / "run")), np.random.default_rng(1)
    names, hours = tuple(map(str, range(10_000))), 30 * 8766
    figures = [
        Figures(scope, names[: 1 if scope == "system" else None], metric, "MWh", Estimate.of(values, 0.01))
        for scope in ("system", "area", "bus", "generator", "branch")
        for metric in ("eens", "lolh", "eens_avoidable")
        for values in [rng.random(1 if scope == "system" else len(names))]
    ]
    time = np.datetime64("1990", "us") + np.arange(hours) * np.timedelta64(1, "h")
    periods = {"timestamp": time, "duration_h": np.ones(hours), "load_mw": rng.random(hours), "eens": rng.random(hours)}
    folder.write("indices.parquet", parquet_bytes(indices_table(figures)))
    folder.write("periods.parquet", parquet_bytes(pa.table(periods)))
    publish.write_report(folder.url)
    page = Reading(folder.url)
    assert {"Risk by year", "Risk by month and hour"} < {*page.cards}
    assert "The top 10 of 10,000." in page.source
    assert len(page.source.encode()) < 100_000


@pytest.mark.parametrize("method", ["convolution", "enumeration", "contingency-list"])
def test_a_system_with_no_risk(run, tmp_path, method):
    generators = [("name", "bus", "capacity_mw"), ("firm", "a", 100), ("spare", "a", 100)]
    case = write_case(tmp_path / "case", buses=[("bus", "load_mw"), ("a", 90)], generators=generators)
    page = Reading(run(Study(case=case, method=method)))
    assert page.answer in ("No load is lost.", "No contingency sheds load, of the 2 tried.")
    assert "base load all year" in page.head
    assert str(tmp_path) not in page.source


def test_samples_that_all_agree_are_still_samples(run, tmp_path):
    generators = [("name", "bus", "capacity_mw"), ("firm", "a", 64)]
    case = write_case(tmp_path / "case", buses=[("bus", "load_mw"), ("a", 96)], generators=generators)
    page = Reading(run(Study(case=case, monte_carlo={"sampling": "crude"}, stop={"samples": 256})))
    assert "After 256 samples, EENS shows no sampling error." in page.head


def test_a_sweep(run):
    folder = run(study_of("daily-peaks"), {"load.scale": [1.1, 1.0, 0.9], "load.uncertainty": [0, 0.02]})
    page = Reading(folder)
    assert "lowest at load.scale = 0.9, load.uncertainty = 0, and highest at load.scale = 1.1" in page.head
    assert {"load.uncertainty = 0, at 1: 1.369", "load.uncertainty = 0.02, at 1: 1.451"} < set(page.tooltips)
    assert len(page.rows("System figures")) == 6
    assert Reading(folder / "point-003").answer == "Expect to lose load on 1.37 days a year."


@pytest.mark.slow
def test_a_sweep_of_words_keeps_its_points_warnings(run):
    page = Reading(
        run(study_of("nothing-seen"), {"network": ["dc", "copperplate"], "load.scale": [0.4, 1.3]}, grid=False)
    )
    assert "Target not met in 1 point" in page.head
    assert page.texts["li"][0].startswith("Point 1: No shortfall was")
    assert page.rows("Expected energy not served")[0][1].startswith("none seen")


def test_the_command_writes_the_same_page_again(command, folder_of, tmp_path):
    folder = shutil.copytree(folder_of("ties"), tmp_path / "moved")
    (folder / "report.html").unlink()
    assert command("report", "moved") == (0, f"The report is in {folder}/report.html\n")
    assert Reading(folder).source == Reading(folder_of("ties")).source
    assert study_of("ties").case not in Reading(folder).source


@pytest.mark.parametrize("name", ["report", "export"])
def test_a_folder_without_finished_results_is_refused(command, folder_of, tmp_path, name):
    assert command(name, "nowhere") == (
        2,
        f"error: {tmp_path}/nowhere: this is not a folder of results: it has no run.json or sweep.json\n",
    )
    folder = shutil.copytree(folder_of("ties"), tmp_path / "run")
    (folder / "periods.parquet").write_bytes(b"cut short")
    assert command(name, folder) == (2, f"error: {folder}/periods.parquet: the file is missing or damaged\n")
    (folder / "run.json").write_text(json.dumps(read_result(folder).record | {"status": "interrupted"}))
    status, text = command(name, folder)
    assert (status, "not complete" in text) == (2, True)


def test_a_report_that_fails_loses_no_results(cluster, tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(publish._PAGES, "run", lambda run: 1 / 0)
    result = gridrisk.run(study_of("ties"), out=tmp_path, cluster=cluster.client.scheduler.address, track=False)
    assert float(read_result(tmp_path).index("eens")) == float(result.index("eens")) > 0
    assert not (tmp_path / "report.html").exists()
    assert "report could not be made" in " ".join(capsys.readouterr().err.split())


def test_a_year_with_stores_period_by_period(run, tmp_path):
    settings = {"method": "sequential", "load": {"scale": 1.1}, "stop": {"samples": 400}}
    case = write_case(
        tmp_path / "case",
        buses=[("bus", "area", "load_mw"), ("A", "A", 20), ("B", "B", 60)],
        generators=[
            ("name", "bus", "capacity_mw", "forced_outage_rate", "mttr_h"),
            ("GA", "A", 70, 0.1, 3),
            ("GB", "B", 40, 0.1, 3),
        ],
        branches=[("name", "from_bus", "to_bus", "rating_mw"), ("T", "A", "B", 40)],
        stores=[
            ("name", "bus", "discharge_mw", "energy_mwh", "forced_outage_rate", "mttr_h"),
            ("S", "B", 10, 20, 0.2, 3),
        ],
        load=[("hour", "system"), (1, 40), (2, 80), (3, 70)],
    )
    folder = run(Study(case=case, sequential={"by_period": True}, **settings))
    page, result = Reading(folder), read_result(folder)
    used = result.table("tie_periods")["utilisation_pu"].to_numpy().mean()
    assert page.rows("The busiest ties") == [["A – B", f"{100 * used:.0f}"]]
    assert page.rows("Stores") == [["S", str(result.index("eens_while_out", "store", "S"))]]
    assert page.rows("Each area's own worst years")[0] == ["B", str(result.index("eens_cvar95", "area", "B"))]
    assert ["Mean duration of a loss of load (LOLD)", str(result.index("lold")), "h"] in page.rows("Indices")
