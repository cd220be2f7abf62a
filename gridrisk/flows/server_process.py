"""The program of a Prefect server on loopback that ends with its parent."""

import asyncio
import gc
import os
import socket
import sys
import threading
import time

from gridrisk.cluster.children import announce, settings_from_parent
from gridrisk.flows.retries import with_retries


def _settings(origin: str, ui: bool) -> dict[str, str]:
    return {
        "PREFECT_API_URL": f"{origin}/api",
        "PREFECT_SERVER_UI_ENABLED": str(ui),
        "PREFECT_SERVER_UI_API_URL": "/api",
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        # Prefect's default would let any web page that is open in a browser here start runs.
        "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": origin,
        # Stages reach the database in batches, which an embedded server must write before it ends.
        "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "0.2",
        "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_FLUSH_INTERVAL": "0.2",
        "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": str(ui),
    }


def main() -> None:
    orphaned = threading.Event()

    def leave() -> None:
        orphaned.set()
        time.sleep(5)
        os._exit(0)

    settings = settings_from_parent(leave)
    try:
        listener = socket.create_server(("127.0.0.1", settings["port"]))
    except OSError as error:
        sys.exit(f"cannot listen on port {settings['port']}: {os.strerror(error.errno or 0)}")
    origin = f"http://127.0.0.1:{listener.getsockname()[1]}"
    os.environ.update(_settings(origin, settings["ui"]))

    gc.disable()  # a sixth of Prefect's start goes on looking for garbage among its own classes
    import locket
    import uvicorn
    from prefect.server.api.server import create_app
    from prefect.settings import get_current_settings

    home = get_current_settings().home
    home.mkdir(parents=True, exist_ok=True)
    app = with_retries(create_app(ephemeral=not settings["ui"], final=True))
    gc.freeze()
    gc.enable()
    server = uvicorn.Server(uvicorn.Config(app, log_level="warning", lifespan="on", timeout_graceful_shutdown=1))

    async def serve() -> None:
        with locket.lock_file(str(home / "gridrisk-start.lock")):  # two servers must not both create the database
            serving = asyncio.create_task(server.serve([listener]))
            while not (server.started or serving.done()):
                await asyncio.sleep(0.02)
        if server.started:
            announce(f"{origin}/api")
        while not (orphaned.is_set() or serving.done()):
            await asyncio.sleep(0.05)
        server.should_exit = True
        await serving

    asyncio.run(serve())


if __name__ == "__main__":
    main()
