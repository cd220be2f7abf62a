"""Finishes a job as a Prefect flow run, on a running server or else on an embedded one."""

from contextlib import ExitStack
from typing import Any

from gridrisk.flows.server import OwnServer, page, running_server
from gridrisk.runs.job import Job, T, Watcher


def finish_tracked(job: Job[T], parameters: dict[str, Any], watcher: Watcher) -> T:
    """Finish the job as a flow run. If Prefect fails at any point, finish it without Prefect."""
    with ExitStack() as stack:
        source = running_server() or stack.enter_context(OwnServer())
        watcher.stage("starting workers", job.head_start)  # they compile and compute while the server starts

        from prefect.states import Pending

        from gridrisk.flows.deployments import connected, execute, find, register
        from gridrisk.flows.studies import FLOWS, HANDOVER, Handover

        handover, problem = Handover(job, watcher), "the flow run was not started"
        stack.callback(HANDOVER.reset, HANDOVER.set(handover))
        try:
            api_url = source if isinstance(source, str) else watcher.stage("starting Prefect", source.wait)
            client = stack.enter_context(connected(api_url))
            # Only a deployment's runs can be copied or retried in the UI.
            deployment = find(client, job.flow) if isinstance(source, str) else register(client, job.flow, parameters)
            details: dict[str, Any] = {"name": job.name, "parameters": parameters, "state": Pending()}
            if deployment:
                flow_run = client.create_flow_run_from_deployment(deployment, **details)
            else:
                flow_run = client.create_flow_run(FLOWS[job.flow], **details)
            if isinstance(source, str):
                watcher.say(f"Follow it at {page(api_url, f'runs/flow-run/{flow_run.id}')}")
            execute(client, job.flow, flow_run)
        except Exception as error:
            problem = str(error)
    if handover.outcome is not None:
        return handover.outcome
    if handover.failure:
        raise handover.failure
    watcher.warn(f"{problem}; the run goes on without Prefect")
    return job.finish(watcher)
