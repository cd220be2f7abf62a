"""Finds a running Prefect server, or starts one."""

import json
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

import httpx
import psutil
from prefect.context import SyncClientContext
from prefect.settings import get_current_settings

from gridrisk.cluster.children import Child, python_module
from gridrisk.pipeline.errors import RunError

START_S = 300.0


def _address_file() -> Path:
    return get_current_settings().home / "gridrisk-ui.json"


def running_server() -> str | None:
    """The URL of the API that Prefect is set to use, or else that of a running `gridrisk ui`."""
    if context := SyncClientContext.get():  # inside someone's own flow
        return str(context.client.api_url).rstrip("/")
    return get_current_settings().api.url or ui_server()


def ui_server() -> str | None:
    with suppress(OSError, ValueError, KeyError, psutil.Error):
        record = json.loads(_address_file().read_text())
        process = psutil.Process(record["pid"])
        if abs(process.create_time() - record["created"]) < 5 and process.status() != psutil.STATUS_ZOMBIE:
            return str(record["api_url"])
    return None


@contextmanager
def advertised(api_url: str) -> Iterator[None]:
    """Write the server's address where this user's other commands look for it, and remove it afterwards."""
    record = {"api_url": api_url, "pid": os.getpid(), "created": psutil.Process().create_time()}
    _address_file().parent.mkdir(parents=True, exist_ok=True)
    _address_file().write_text(json.dumps(record))
    try:
        yield
    finally:
        _address_file().unlink(missing_ok=True)


def page(api_url: str, path: str = "") -> str:
    """The address in a browser of a page of the UI."""
    settings = get_current_settings()
    root = settings.ui_url if settings.ui_url and settings.api.url == api_url else api_url.removesuffix("/api")
    if not path:
        return root
    with suppress(httpx.HTTPError, ValueError, LookupError):  # a server may have two UIs, and redirects only its root
        ui = httpx.get(f"{root}/ui-settings", timeout=2).json()
        root += ui[f"{ui['default_ui']}_base_url"].rstrip("/")
    return f"{root}/{path}"


class OwnServer:
    """A Prefect server in a child process, which starts in the background. Its history is in Prefect's home folder."""

    def __init__(self, port: int = 0, ui: bool = False) -> None:
        self._port, self._ui = port, ui
        self._child = self._start()

    def _start(self) -> Child:
        # Prefect would unpack the UI beside its own code, which may be read-only.
        env = {"PREFECT_SERVER_UI_STATIC_DIRECTORY": str(get_current_settings().home / "gridrisk-ui")}
        return Child(python_module(f"{__package__}.server_process"), {"port": self._port, "ui": self._ui}, env)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._child.stop()

    def wait(self) -> str:
        """Wait for the server to start, and return the URL of its API."""
        watchdog = threading.Timer(START_S, self._child.process.kill)
        watchdog.start()
        try:
            api_url = self._child.ready()
        finally:
            watchdog.cancel()
        if api_url is None:
            raise RunError(f"the Prefect server did not start: {self._child.exit_message()}")
        self._port = urlsplit(api_url).port or 0
        return api_url

    def restart_if_dead(self) -> None:
        """The new server has the same address."""
        if self._child.process.poll() is not None:
            self._child.stop()
            self._child = self._start()
            with suppress(RunError):  # the caller tries again
                self.wait()
