"""Helper processes that end with their parent, however it ends.

A child reads its settings as one line from its standard input, and stops when that pipe closes. This works through ssh
too. Unlike `multiprocessing`, it never imports the user's script, which therefore needs no `__main__` guard.
"""

import json
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from typing import Any

ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1", "MALLOC_ARENA_MAX": "1"}
"""For a process that computes in one thread. With one arena, that thread can use the memory that others have freed."""
_READY = "gridrisk ready "


def python_module(module: str, python: str = sys.executable) -> list[str]:
    """The command that runs a module as a child. -P stops files in the working folder from shadowing libraries."""
    return [python, "-P", "-m", module]


class Child:
    def __init__(self, command: Sequence[str], settings: dict[str, Any], env: dict[str, str] | None = None) -> None:
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 (closed by stop)
        self.process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=None if os.environ.get("GRIDRISK_DEBUG") else self._log,
            env={**os.environ, **ONE_THREAD, "PYTHONPATH": os.pathsep.join(map(str, sys.path)), **(env or {})},
            bufsize=0,
            start_new_session=True,  # Ctrl-C is for the parent, which has work to save first
        )
        assert self.process.stdin
        with suppress(OSError):  # it has died already, as `ready` will tell
            self.process.stdin.write(json.dumps(settings).encode() + b"\n")

    def ready(self) -> str | None:
        """Wait for the child to `announce` itself, and return its text; None if it ends first."""
        assert self.process.stdout
        with self.process.stdout as lines:
            for line in lines:  # a login shell may print lines of its own
                if (text := line.decode(errors="replace").strip() + " ").startswith(_READY):
                    return text.removeprefix(_READY).strip()
        return None

    def exit_message(self) -> str:
        status = self.process.wait()
        self._log.seek(0)
        lines = self._log.read().decode(errors="replace").strip().splitlines()
        return lines[-1] if lines else f"it ended with status {status}"

    def stop(self) -> None:
        stop_all([self], 5)
        self._log.close()


def stop_all(children: Collection[Child], timeout_s: float) -> None:
    """Ask all the children to stop before waiting for any, and kill those that do not."""
    for child in children:
        assert child.process.stdin
        child.process.stdin.close()
    for child in children:
        try:
            child.process.wait(timeout_s)
        except subprocess.TimeoutExpired:
            child.process.kill()
            child.process.wait()


def settings_from_parent(on_parent_gone: Callable[[], object] = lambda: os._exit(0)) -> dict[str, Any]:
    """In a child: read the settings, and call `on_parent_gone` when the parent closes the pipe. Call it once."""
    pipe = os.fdopen(os.dup(0), "rb", buffering=0)
    line = pipe.readline()
    if not line:
        sys.exit(0)

    def watch() -> None:
        with suppress(OSError):
            pipe.read()
        on_parent_gone()

    threading.Thread(target=watch, daemon=True).start()
    return dict(json.loads(line))


def announce(text: str = "") -> None:
    """Tell the parent that this child is ready. Whatever it prints later goes to its log."""
    print(_READY + text, flush=True)
    os.dup2(2, 1)


class Supervisor:
    """Keeps one child running for each command, and gives up on a command that keeps failing to start."""

    def __init__(self, commands: Sequence[Sequence[str]], settings: dict[str, Any]) -> None:
        self._settings, self._closed, self._guard = settings, threading.Event(), threading.Lock()
        self._children: dict[int, Child] = {}
        self.failures: dict[int, str] = {}  # by the command's position
        self._threads = [threading.Thread(target=self._watch, args=slot, daemon=True) for slot in enumerate(commands)]
        for thread in self._threads:
            thread.start()

    def _watch(self, slot: int, command: Sequence[str]) -> None:
        failed_starts, message = 0, ""
        while failed_starts < 3:
            with self._guard:
                if self._closed.is_set():
                    return
                try:
                    child = self._children[slot] = Child(command, self._settings)
                except OSError as error:
                    message = str(error)
                    break
            failed_starts = failed_starts + 1 if child.ready() is None else 0
            message = child.exit_message()
            child.stop()
            self._closed.wait(failed_starts)
        self.failures[slot] = message

    def close(self) -> None:
        with self._guard:
            self._closed.set()
        stop_all(self._children.values(), 2)
        for thread in self._threads:
            thread.join(5)
