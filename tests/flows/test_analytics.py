"""Run folders in other people's tools: the manual's queries, and S3."""

import re
import signal
import sys
from datetime import datetime
from pathlib import Path

import fsspec
import pyarrow.parquet as pq
import pytest

import gridrisk
from tests.flows.commands import GRIDRISK, free_port, running, tables
from tests.support import EXAMPLES

pytestmark = pytest.mark.slow
MANUAL = re.findall(r"(?s)```python\n(.*?)```", (Path(__file__).parents[2] / "docs/results.md").read_text())
METHODS = {"base": "convolution", "b": "enumeration", "c": "monte-carlo", "d": "decomposition"}


@pytest.fixture(scope="module")
def runs(cluster, tmp_path_factory):
    """One case with timestamps, by each method."""
    folder = tmp_path_factory.mktemp("analytics")
    (folder / "load.csv").write_text("time,system\n2030-01-01 17:00,855\n2030-01-01 18:00,800\n")
    settings = {"case": str(EXAMPLES / "two-area"), "tables": {"load": str(folder / "load.csv")}}
    settings["stop"] = {"relative_error": 0.05}
    where = {"cluster": cluster.client.scheduler.address, "track": False}
    studies = {name: gridrisk.Study(method=method, **settings) for name, method in METHODS.items()}
    return folder, [gridrisk.run(study, out=folder / "runs" / name, **where) for name, study in studies.items()]


@pytest.mark.parametrize("table", ["indices", "periods", "convergence"])
def test_schemas_are_the_same_across_methods(runs, table):
    first, *others = (pq.read_schema(f"{result.folder}/{table}.parquet") for result in runs[1])
    assert [other.equals(first, check_metadata=True) for other in others] == [True] * 3


def answer(library, runs, monkeypatch):
    (code,) = (code for code in MANUAL if f"import {library}" in code)
    monkeypatch.chdir(runs[0])
    exec(code, names := {})
    return names["answer"]


def test_periods_have_real_timestamps(runs):
    periods = gridrisk.read_result(runs[0] / "runs" / "base").table("periods")
    assert periods["timestamp"].to_pylist() == [datetime(2030, 1, 1, 17), datetime(2030, 1, 1, 18)]


@pytest.mark.parametrize("library", ["duckdb", "pandas", "polars"])
def test_the_manual_queries_many_runs(runs, monkeypatch, library):
    found = answer(library, runs, monkeypatch)
    rows = found if library == "duckdb" else found.to_numpy()
    assert {row[0]: row[-2] for row in rows} == {run.record["run_id"]: float(run.index("eens")) for run in runs[1]}


@pytest.fixture
def s3(monkeypatch):
    port = free_port()
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{port}")
    with running(sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port) as server:
        server.says("Running on")
        store = fsspec.filesystem("s3", use_listings_cache=False)
        store.mkdir("planning")
        yield store
    type(store).clear_instance_cache()


def test_case_study_and_run_folder_on_s3(s3, long_study, cluster):
    study = Path(long_study.file).read_text().replace(str(EXAMPLES / "mrts"), "mrts")
    s3.put(str(EXAMPLES / "mrts"), "planning/mrts", recursive=True)
    s3.pipe("planning/study.toml", study.encode())
    url, out, address = "s3://planning/study.toml", "s3://planning/runs/a", cluster.client.scheduler.address
    with running(*GRIDRISK, "run", url, "--out", out, "--no-track", "--workers", 1) as run:
        run.until(lambda: s3.exists(f"{out}/checkpoint.zip"))
        with pytest.raises(gridrisk.InputError, match="another run is writing"):
            gridrisk.run(url, out=out, cluster=address, track=False, resume=True)
        run.stop(signal.SIGKILL)
    assert gridrisk.run(url, out=out, cluster=address, track=False, resume=True).record["resumed_from_unit"] > 0
    assert tables(out) == long_study.tables
    assert [name for name in s3.ls(out) if "/." in name] == []
    for place, cause in {out: "already holds a run", "s3://no-such-bucket/a": "cannot write"}.items():
        with pytest.raises(gridrisk.InputError, match=cause):
            gridrisk.run(url, out=place, cluster=address, track=False)
    assert s3.ls("") == ["planning"]
