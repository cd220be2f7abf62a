"""The flows' deployments on a server, and the running of their flow runs in this process."""

import os
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.filters import FlowRunFilter, FlowRunFilterId
from prefect.client.schemas.objects import FlowRun
from prefect.events.worker import EventsWorker
from prefect.exceptions import ObjectNotFound
from prefect.flow_engine import run_flow
from prefect.logging.handlers import APILogWorker
from prefect.settings import PREFECT_API_URL, PREFECT_CLIENT_MAX_RETRIES, temporary_settings

import gridrisk
from gridrisk.flows.studies import FLOWS
from gridrisk.pipeline.errors import RunError
from gridrisk.runs.quiet import silence

_FLUSH_S = 10.0


@contextmanager
def connected(api_url: str) -> Iterator[SyncPrefectClient]:
    """Make a server the one that Prefect uses. Raises RunError if it does not answer."""
    silence()  # importing Prefect has set up its logging
    with temporary_settings({PREFECT_API_URL: api_url, PREFECT_CLIENT_MAX_RETRIES: 1}):
        try:
            with get_client({"timeout": 10}, sync_client=True) as probe:
                probe.hello().raise_for_status()
        except Exception as error:
            raise RunError(f"cannot reach the Prefect server at {api_url} ({error})") from error
        with get_client(sync_client=True) as client:
            yield client


def register(client: SyncPrefectClient, name: str, defaults: dict[str, Any]) -> UUID:
    """Create or update a flow's deployment. `defaults` fill its form."""
    flow = FLOWS[name]
    return client.create_deployment(
        client.create_flow(flow),
        name,
        version=gridrisk.__version__,
        description=flow.description.partition("\n")[0],
        entrypoint=f"{flow.fn.__module__}.{flow.fn.__name__}",
        parameters=defaults,
        parameter_openapi_schema=flow.parameters.model_dump_for_openapi(),
        enforce_parameter_schema=True,
    )


def find(client: SyncPrefectClient, name: str) -> UUID | None:
    try:
        return client.read_deployment_by_name(f"{FLOWS[name].name}/{name}").id
    except ObjectNotFound:
        return None


def process_address(pid: int) -> str:
    return f"{socket.gethostname()}:{pid}"


def execute(client: SyncPrefectClient, name: str, flow_run: FlowRun) -> None:
    """Run a flow run in this process, and see that its logs and states have reached the server."""
    client.update_flow_run(flow_run.id, infrastructure_pid=process_address(os.getpid()))
    try:
        run_flow(FLOWS[name], flow_run, dict(flow_run.parameters), return_type="state")
    finally:
        with suppress(Exception):
            _flush(client, flow_run.id)


def _flush(client: SyncPrefectClient, flow_run_id: UUID) -> None:
    """Wait for logs and task states, which travel in the background, since an embedded server is about to end."""
    if client.api_healthcheck() is not None:
        return
    APILogWorker.drain_all(timeout=_FLUSH_S)
    EventsWorker.drain_all(timeout=_FLUSH_S)
    deadline, ours = time.monotonic() + _FLUSH_S, FlowRunFilter(id=FlowRunFilterId(any_=[flow_run_id]))
    before = None
    while time.monotonic() < deadline:
        time.sleep(0.25)
        finished = [bool(task.state and task.state.is_final()) for task in client.read_task_runs(flow_run_filter=ours)]
        if all(finished) and finished == before:
            return
        before = finished
