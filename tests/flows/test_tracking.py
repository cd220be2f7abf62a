"""Runs with a real Prefect server, seen through its API."""

import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import httpx
import psutil
import pytest

import gridrisk as api
from tests.flows.commands import (
    GRIDRISK,
    gridrisk,
    is_alive,
    record,
    running,
    serving,
    tables,
    until_it_saves,
    wait_for,
    write_study,
)
from tests.support import EXAMPLES

pytestmark = pytest.mark.slow


class Server:
    def __init__(self, ui, folder):
        self.ui, self.folder, self.url = ui, folder, f"{ui.root}/api"

    def post(self, path, **body):
        def answer():  # 503 says that the database is busy, and that nothing was done
            response = httpx.post(f"{self.url}/{path}", json=body, timeout=120)
            return response.status_code != 503 and response

        return wait_for(answer).raise_for_status().json()

    def get(self, path):
        return httpx.get(f"{self.url}/{path}", timeout=60).raise_for_status().json()

    def answers(self):
        with suppress(httpx.TransportError):
            return self.get("health")

    def of_run(self, kind, flow_run_id):
        if kind == "logs":
            return self.post("logs/filter", logs={"flow_run_id": {"any_": [flow_run_id]}})
        return self.post(f"{kind}/filter", flow_runs={"id": {"any_": [flow_run_id]}})

    def start(self, flow, **parameters):
        deployment = self.get(f"deployments/name/gridrisk-{flow}/{flow}")["id"]
        return self.post(f"deployments/{deployment}/create_flow_run", parameters=parameters)["id"]

    def set_state(self, flow_run_id, kind, name):
        assert self.post(f"flow_runs/{flow_run_id}/set_state", state={"type": kind, "name": name})["status"] == "ACCEPT"

    def end_of(self, flow_run_id):
        def final():
            state = self.get(f"flow_runs/{flow_run_id}")["state"]
            return state["type"] in ("COMPLETED", "FAILED", "CRASHED", "CANCELLED") and state

        return self.ui.until(final)


@pytest.fixture(scope="module")
def embedded(tmp_path_factory):
    """A run before there is any server."""
    folder = tmp_path_factory.mktemp("embedded")
    study = write_study(folder, "rbts", stop={"relative_error": 0.02})
    return study, folder / "out", gridrisk("run", study, "--out", folder / "out", "--workers", 1)


@pytest.fixture(scope="module")
def server(embedded, tmp_path_factory):
    folder = tmp_path_factory.mktemp("ui")
    with serving(write_study(folder, method="convolution"), cwd=folder) as ui:
        yield Server(ui, folder)
        assert ui.stop(signal.SIGINT) == 0
        assert "Traceback" not in ui.output


@pytest.fixture
def address(cluster):
    return cluster.client.scheduler.address


def test_the_embedded_server_is_silent_and_changes_no_figure(embedded, address, tmp_path):
    study, out, done = embedded
    assert done.returncode == 0, done.stderr
    assert [line for line in done.stderr.splitlines() if "states" not in line and "EENS" not in line] == []
    assert "±" in done.stdout
    assert tables(out) == tables(api.run(study, out=tmp_path, cluster=address, track=False).folder)


def test_without_a_server_submit_says_so_and_run_goes_on(address, tmp_path, monkeypatch):
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path / "home"))
    study = write_study(tmp_path, method="convolution")
    done = gridrisk("submit", study)
    assert (done.returncode, "start `gridrisk ui`" in done.stderr) == (1, True)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("PREFECT_API_URL", f"http://127.0.0.1:{closed.getsockname()[1]}/api")
        done = gridrisk("run", study, "--cluster", address, cwd=tmp_path)
    assert (done.returncode, "cannot reach the Prefect server" in done.stderr) == (0, True)


def test_a_run_outlives_its_embedded_server(long_study, tmp_path):
    with running(*GRIDRISK, "run", long_study.file, "--workers", 1, "--out", tmp_path) as run:
        run.until(lambda: "flow_run_id" in record(tmp_path))
        until_it_saves(run, tmp_path)
        (prefect,) = run.family("server_process")
        prefect.kill()
        assert run.status() == 0, run.output
        assert "goes on without" in run.output
        assert "Traceback" not in run.output
    assert tables(tmp_path) == long_study.tables


def test_an_embedded_run_shows_in_the_history_with_its_stages_logs_and_indices(server, embedded):
    result = api.read_result(embedded[1])
    flow_run_id = result.record["flow_run_id"]
    flow_run = server.get(f"flow_runs/{flow_run_id}")
    assert (flow_run["state_type"], flow_run["name"]) == ("COMPLETED", result.record["run_id"])
    stages = {task["name"]: task["state_type"] for task in server.of_run("task_runs", flow_run_id)}
    assert stages == dict.fromkeys([*result.record["timings"]["stages_s"], "write results"], "COMPLETED")
    assert f"Results are in {result.folder}" in [log["message"] for log in server.of_run("logs", flow_run_id)]
    artifacts = {artifact["type"]: artifact["data"] for artifact in server.of_run("artifacts", flow_run_id)}
    assert artifacts["progress"] == 100
    assert f"| eens | {result.index('eens')} | MWh |" in artifacts["markdown"]


def test_a_copy_of_that_run_gets_a_folder_beside_it(server, embedded, address):
    before = tables(embedded[1])
    parameters = server.get(f"flow_runs/{record(embedded[1])['flow_run_id']}")["parameters"]
    parameters["study"]["seed"] = 2
    state = server.end_of(server.start("study", **parameters | {"cluster": address, "workers": 0}))
    folder = state["message"].removeprefix("Results are in ")
    assert folder.startswith(f"{embedded[1]}-")
    assert api.read_study(f"{folder}/study.toml").seed == 2
    assert tables(embedded[1]) == before != tables(folder)


def test_a_case_made_in_python_is_run_again_from_its_copy(server, address, tmp_path):
    # In a process of its own: this one may have read Prefect's settings before the tests gave it a home.
    code = (
        "import sys, gridrisk; study = gridrisk.Study(case=gridrisk.read_case(sys.argv[1]), method='convolution'); "
        "gridrisk.run(study, out=sys.argv[2], cluster=sys.argv[3], progress=False)"
    )
    subprocess.run([sys.executable, "-c", code, EXAMPLES / "two-area", tmp_path / "first", address], check=True)
    first = api.read_result(tmp_path / "first")
    parameters = server.get(f"flow_runs/{first.record['flow_run_id']}")["parameters"]
    state = server.end_of(server.start("study", **parameters))
    again = api.read_result(state["message"].removeprefix("Results are in "))
    assert again.folder != first.folder
    assert again.record["inputs_hash"] == first.record["inputs_hash"]


def test_run_and_submit_use_the_running_server(server, address, tmp_path):
    study = write_study(tmp_path, method="convolution")
    for command in (["run"], ["submit", "--wait"]):
        done = gridrisk(*command, study, "--cluster", address, "--out", command[0], cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        flow_run_id = record(tmp_path / command[0])["flow_run_id"]
        assert f"{server.ui.root}/v2/runs/flow-run/{flow_run_id}" in done.stdout + done.stderr
        assert server.end_of(flow_run_id)["type"] == "COMPLETED"


def test_bad_input_from_the_form_fails_with_its_cause(server):
    state = server.end_of(server.start("study", study={"case": "nowhere"}))
    assert (state["type"], "no such file or folder" in state["message"]) == ("FAILED", True)


def test_the_sweep_flow(server, address):
    flow_run_id = server.start("sweep", vary=[{"key": "load.scale", "values": "1, 1.01"}], cluster=address)
    folder = Path(server.end_of(flow_run_id)["message"].removeprefix("Results are in "))
    assert (folder.parent, (folder / "sweep.parquet").exists()) == (server.folder / "runs", True)
    wait_for(lambda: "load.scale = 1.01" in [task["name"] for task in server.of_run("task_runs", flow_run_id)], 30)


def test_cancelled_then_killed_then_cut_off_a_retried_run_ends_with_the_same_tables(server, long_study, tmp_path):
    study = api.read_study(long_study.file).model_dump(mode="json")
    flow_run_id = server.start("study", study=study, out=str(tmp_path), workers=1)
    until_it_saves(server.ui, tmp_path)
    workers = server.ui.family("gridrisk.cluster.worker")
    assert workers
    server.set_state(flow_run_id, "CANCELLING", "Cancelling")
    assert server.end_of(flow_run_id)["type"] == "CANCELLED"
    assert not any(map(is_alive, workers))
    assert record(tmp_path)["status"] == "interrupted"

    server.set_state(flow_run_id, "SCHEDULED", "AwaitingRetry")
    until_it_saves(server.ui, tmp_path)
    (driver,) = server.ui.family("flows.runner")
    driver.kill()
    assert server.end_of(flow_run_id)["type"] == "CRASHED"

    server.set_state(flow_run_id, "SCHEDULED", "AwaitingRetry")
    until_it_saves(server.ui, tmp_path)
    (prefect,) = server.ui.family("server_process")
    prefect.kill()
    server.ui.until(lambda: record(tmp_path)["status"] == "complete")
    assert record(tmp_path)["resumed_from_unit"] > 0
    assert tables(tmp_path) == long_study.tables
    wait_for(lambda: server.answers())


def test_serving_against_an_existing_server(server, tmp_path, monkeypatch):
    assert "running already" in gridrisk("ui", write_study(tmp_path)).stderr
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path / "home"))
    first = psutil.Process(server.ui.process.pid)
    with serving(write_study(tmp_path, method="convolution"), "--server", server.url, cwd=tmp_path) as second:
        assert (second.root, second.family("server_process")) == (server.ui.root, [])
        first.suspend()  # its server goes on, but only the second can take the run
        try:
            assert str(tmp_path / "runs") in server.end_of(server.start("study", workers=1))["message"]
        finally:
            first.resume()
