"""`gridrisk ui` and `gridrisk submit`: serving the deployments, and starting a run of one."""

import time
from contextlib import ExitStack, suppress
from typing import Any

import httpx
from prefect.exceptions import PrefectException
from prefect.settings import get_current_settings

from gridrisk.flows.deployments import connected, find, register
from gridrisk.flows.runner import Runner
from gridrisk.flows.server import OwnServer, advertised, page, running_server, ui_server
from gridrisk.pipeline.errors import RunError
from gridrisk.pipeline.study.model import Study
from gridrisk.runs.inputs import parameters
from gridrisk.runs.ranking import with_ranking
from gridrisk.runs.terminal import say, warn

_POLL_S = 1.0
_SERVER_ERRORS = (httpx.HTTPError, PrefectException)


def serve(study: Study, port: int, api_url: str | None, limit: int) -> None:
    """Serve the deployments until interrupted. Start a server, unless `api_url` or Prefect's settings name one."""
    if other := ui_server():
        raise RunError(f"`gridrisk ui` is running already, at {page(other)}")
    api_url, own = (api_url or get_current_settings().api.url or "").rstrip("/"), None
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        if not api_url:
            say("Starting the Prefect server...", stderr=True)
            own = stack.enter_context(OwnServer(port, ui=True))
            api_url = own.wait()
        client = stack.enter_context(connected(api_url))
        defaults = parameters(study, None, None)
        sweep = {**defaults, "vary": [{"key": "load.scale", "values": "1.0, 1.05"}]}
        forms = {"study": defaults, "sweep": sweep, "rank": parameters(with_ranking(study), None, None)}
        deployments = {register(client, name, form): name for name, form in forms.items()}
        runner = Runner(client, deployments, limit, say)
        stack.callback(runner.close)
        stack.enter_context(advertised(api_url))
        say(f"The UI is at {page(api_url, 'deployments')} (Ctrl-C stops it)")
        is_down = False
        while True:
            try:
                runner.poll()
                is_down = False
            except _SERVER_ERRORS as error:
                if not is_down:
                    warn(f"the Prefect server does not answer ({error}); runs go on without it")
                is_down = True
            if own:
                own.restart_if_dead()
            time.sleep(_POLL_S)


def submit_run(settings: dict[str, Any], wait: bool) -> None:
    if (api_url := running_server()) is None:
        raise RunError("no Prefect server is running; start `gridrisk ui`, or set PREFECT_API_URL")
    with connected(api_url) as client:
        if (deployment := find(client, "study")) is None:
            raise RunError(f"{api_url} has no gridrisk deployment; serve it with `gridrisk ui --server {api_url}`")
        flow_run = client.create_flow_run_from_deployment(deployment, parameters=settings)
        say(f"Submitted. Follow it at {page(api_url, f'runs/flow-run/{flow_run.id}')}")
        if not wait:
            return
        while not ((state := client.read_flow_run(flow_run.id).state) and state.is_final()):
            time.sleep(_POLL_S)
        if not state.is_completed():
            raise RunError(f"the run ended as {state.name}: {state.message}")
        say(state.message)
