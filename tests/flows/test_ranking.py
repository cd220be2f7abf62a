"""`gridrisk rank`, `confirm` and `compare`, as a planner uses them."""

import json
import re

import pytest

from gridrisk import read_result, read_study
from gridrisk.cli.main import status_of
from gridrisk.pipeline.readers import read_problem
from gridrisk.pipeline.registry import method_for
from gridrisk.runs.ranking import confirming_study
from tests.flows.commands import gridrisk, write_study
from tests.support import figure

RANKING = {"candidates": {"G2/4": {"cost_per_mw": 1}, "[red]CT": {"bus": "6", "cost": 40}, "L9-11": {}}}


@pytest.mark.slow
def test_a_plan_is_ranked_as_a_flow_then_confirmed_and_compared(tmp_path, capsys):
    study = write_study(tmp_path, "mrts", method="fuzzy", fuzzy={"cuts": 2}, stop={"samples": 600}, ranking=RANKING)
    ranked, confirmed, compared = (str(tmp_path / name) for name in ("ranked", "confirmed", "compared"))
    done = gridrisk("rank", study, "--out", ranked, "--workers", 2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "[red]CT" in done.stdout
    assert json.loads((tmp_path / "ranked" / "run.json").read_text())["flow_run_id"]
    plans = read_result(ranked).table("plans").drop_columns("run_id")
    assert plans == method_for(read_problem(study)).finish_here().tables["plans"]

    done = gridrisk("confirm", ranked, "[red]CT", "--out", confirmed, "--workers", 1, "--no-track", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    (plan,) = (row for row in plans.to_pylist() if row["plan"] == "[red]CT")
    copy, after = read_study(f"{confirmed}/study.toml"), read_result(confirmed).index("exposure")
    assert (copy.seed, copy.ranking, copy.build["[red]CT"].mw) == (2, None, plan["mw"])
    assert abs(float(after) - plan["after"]) < 4 * (after.std_error**2 + plan["after_std_error"] ** 2) ** 0.5

    assert status_of(["compare", ranked, confirmed, "--out", compared]) == 0
    assert re.search(r"^Exposure.* lower *$", capsys.readouterr().out, re.MULTILINE)
    assert (tmp_path / "compared" / "report.html").exists()
    for arguments, words in (
        ([ranked, "G2/5"], "no plan 'G2/5'; the best are .*'G2/4'"),
        ([ranked, "L9-11"], "give one with --mw"),
        ([ranked, "G2/4", "--mw", "0"], "must be greater than 0"),
        ([confirmed, "G2/4"], "ranked no plans"),
    ):
        assert status_of(["confirm", *arguments]) == 2
        assert re.search(words, capsys.readouterr().err)


@pytest.mark.slow
def test_more_of_a_built_unit_is_confirmed_but_only_on_the_same_case(tmp_path, capsys):
    (tmp_path / "buses.csv").write_text("bus,load_mw\n1,100\n")
    (tmp_path / "generators.csv").write_text("name,bus,capacity_mw\nold,1,70\n")
    build, ranking = '[build]\nnew = {bus = "1", mw = 10}', "[ranking.candidates]\nnew = {mw = 5, cost = 2e6}"
    (tmp_path / "study.toml").write_text(f'case = "."\n[stop]\nsamples = 100\n{build}\n{ranking}\n')
    ranked = str(tmp_path / "ranked")
    assert status_of(["rank", str(tmp_path / "study.toml"), "--out", ranked, "--workers", "1", "--no-track"]) == 0
    assert "21,900" in capsys.readouterr().out  # MWh for a million
    confirmed = method_for(read_problem(confirming_study(read_result(ranked), "new"))).finish_here()
    assert float(figure(confirmed, "edns")) == pytest.approx(15)
    (tmp_path / "buses.csv").write_text("bus,load_mw\n1,90\n")
    assert status_of(["confirm", ranked, "new"]) == 2
    assert "the case has changed" in " ".join(capsys.readouterr().err.split())


def test_an_unknown_candidate_stops_the_command_before_it_starts(tmp_path, capsys):
    study = write_study(tmp_path, "mrts", ranking={"candidates": {"L78": {}}})
    assert status_of(["rank", study, "--out", str(tmp_path / "out")]) == 2
    assert "did you mean 'L7-8'" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
