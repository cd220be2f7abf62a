"""`gridrisk credit`, on real workers."""

import pytest

from gridrisk import read_result, read_study
from gridrisk.cli.main import status_of


@pytest.fixture
def study(tmp_path):
    (tmp_path / "buses.csv").write_text("bus,load_mw\ntown,150\n")
    (tmp_path / "generators.csv").write_text(
        "name,bus,capacity_mw,forced_outage_rate,mttr_h,class\nold,town,200,0.1,50,coal\nnew,town,100,0,,firm\n"
    )
    (tmp_path / "study.toml").write_text('case = "."\nnetwork = "copperplate"\n[capacity_credit]\nresources = ["old"]')
    return str(tmp_path / "study.toml")


@pytest.mark.slow
def test_the_command_writes_a_run_folder(study, cluster, tmp_path, capsys):
    where = "--out", str(tmp_path / "out"), "--cluster", cluster.client.scheduler.address, "--no-track"
    assert status_of(["credit", study, "--class", "firm", "--measure", "efc", *where]) == 0
    assert "100.0 to 100.0" in capsys.readouterr().out
    assert float(read_result(str(tmp_path / "out")).index("efc")) == 100
    assert read_study(str(tmp_path / "out" / "study.toml")).capacity_credit.resources == ()


def test_an_unknown_resource_is_bad_input(study, capsys):
    assert status_of(["credit", study, "neww"]) == 2
    assert "did you mean 'new'" in capsys.readouterr().err
