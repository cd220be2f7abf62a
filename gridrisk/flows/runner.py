"""Serves the deployments: each flow run that falls due gets a process of its own.

Prefect's own runner ends its flow runs when the server has been away for a minute or so. This one waits for it.
"""

import _thread
import signal
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from uuid import UUID

import psutil
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.client.schemas.responses import SetStateStatus
from prefect.states import Cancelled, Crashed, Pending

from gridrisk.cluster.children import Child, announce, python_module, settings_from_parent, stop_all
from gridrisk.flows.deployments import connected, execute, process_address

_UNDER_WAY = FlowRunFilter(state={"type": {"any_": [StateType.PENDING, StateType.RUNNING, StateType.CANCELLING]}})


class Runner:
    def __init__(
        self, client: SyncPrefectClient, deployments: dict[UUID, str], limit: int, say: Callable[[str], None]
    ) -> None:
        self._client, self._deployments, self._limit, self._say = client, deployments, limit, say
        self._children: dict[UUID, Child] = {}

    def poll(self) -> None:
        """Clear up ended runs and start those that are due. Raises the client's errors if the server is down."""
        for flow_run_id, child in list(self._children.items()):
            if child.process.poll() is not None:
                flow_run = self._client.read_flow_run(flow_run_id)
                self._mark_stopped(flow_run, child.exit_message())
                self._children.pop(flow_run_id).stop()
                if (state := flow_run.state) and state.is_final():
                    self._say(f"{flow_run.name}: {state.name}. {state.message or ''}")
        self._mark_orphans()
        due = self._client.get_scheduled_flow_runs_for_deployments(list(self._deployments), datetime.now(UTC))
        for run in due:
            if len(self._children) < self._limit and run.id not in self._children and run.deployment_id:
                self._start(run.id, self._deployments[run.deployment_id])

    def _start(self, flow_run_id: UUID, flow: str) -> None:
        if self._client.set_flow_run_state(flow_run_id, Pending()).status != SetStateStatus.ACCEPT:
            return  # another runner has it
        settings = {"api_url": str(self._client.api_url).rstrip("/"), "flow": flow, "id": str(flow_run_id)}
        child = self._children[flow_run_id] = Child(python_module(__spec__.name), settings)
        self._client.update_flow_run(flow_run_id, infrastructure_pid=process_address(child.process.pid))

    def _mark_orphans(self) -> None:
        """Mark as stopped the runs whose process was killed, which would stay Running and could not be retried."""
        ours = DeploymentFilter(id={"any_": list(self._deployments)})
        for flow_run in self._client.read_flow_runs(flow_run_filter=_UNDER_WAY, deployment_filter=ours):
            pid = (flow_run.infrastructure_pid or "").rpartition(":")[2]
            is_here = pid.isdigit() and flow_run.infrastructure_pid == process_address(int(pid))
            if is_here and flow_run.id not in self._children and not psutil.pid_exists(int(pid)):
                self._mark_stopped(self._client.read_flow_run(flow_run.id), "its process has ended")

    def _mark_stopped(self, flow_run: FlowRun, cause: str) -> None:
        if (state := flow_run.state) and not (state.is_final() or state.is_scheduled()):
            message = f"The run stopped ({cause}). A retry continues from its last checkpoint."
            flow_run.state = (Cancelled if state.is_cancelling() else Crashed)(message=message)
            self._client.set_flow_run_state(flow_run.id, flow_run.state, force=True)

    def close(self) -> None:
        """Interrupt the runs, each of which saves a checkpoint."""
        stop_all(self._children.values(), 60)


def main() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    settings = settings_from_parent(_thread.interrupt_main)
    announce()
    with suppress(KeyboardInterrupt), connected(settings["api_url"]) as client:
        execute(client, settings["flow"], client.read_flow_run(UUID(settings["id"])))


if __name__ == "__main__":
    main()
