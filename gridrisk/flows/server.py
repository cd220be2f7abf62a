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


def _notice() -> Path:
    return get_current_settings().home / "gridrisk-ui.json"


def running_server() -> str | None:
    """The API that Prefect is set to use, or else the one that a running `gridrisk ui` has posted."""
    if context := SyncClientContext.get():  # inside someone's own flow
        return str(context.client.api_url).rstrip("/")
    if configured := get_current_settings().api.url:
        return configured
    return posted_server()


def posted_server() -> str | None:
    with suppress(OSError, ValueError, KeyError, psutil.Error):
        notice = json.loads(_notice().read_text())
        process = psutil.Process(notice["pid"])
        if abs(process.create_time() - notice["created"]) < 5 and process.status() != psutil.STATUS_ZOMBIE:
            return str(notice["api_url"])
    return None


@contextmanager
def posted(api_url: str) -> Iterator[None]:
    """Let this user's other commands find a server."""
    notice = {"api_url": api_url, "pid": os.getpid(), "created": psutil.Process().create_time()}
    _notice().parent.mkdir(parents=True, exist_ok=True)
    _notice().write_text(json.dumps(notice))
    try:
        yield
    finally:
        _notice().unlink(missing_ok=True)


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
    """Starts without being waited for. With or without a UI, it keeps its history in Prefect's home folder."""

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
        """Gives the address of its API."""
        watchdog = threading.Timer(START_S, self._child.process.kill)
        watchdog.start()
        try:
            api_url = self._child.ready()
        finally:
            watchdog.cancel()
        if api_url is None:
            raise RunError(f"the Prefect server did not start: {self._child.last_words()}")
        self._port = urlsplit(api_url).port or 0
        return api_url

    def revive(self) -> None:
        """If it has died, start it again at the same address."""
        if self._child.process.poll() is not None:
            self._child.stop()
            self._child = self._start()
            with suppress(RunError):  # the caller tries again
                self.wait()
