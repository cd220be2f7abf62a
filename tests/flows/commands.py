"""Running gridrisk as its users do, and watching what it leaves behind."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import urljoin

import psutil

from gridrisk import Study, read_result
from gridrisk.pipeline.study.file import study_text
from tests.support import EXAMPLES

GRIDRISK = [sys.executable, "-P", "-m", "gridrisk"]
PATIENCE_S = 400  # generous, since a cold start compiles, and CI's machine may be busy


def write_study(folder, example="two-area", **settings):
    path = Path(folder) / "study.toml"
    path.write_text(study_text(Study(case=str(EXAMPLES / example), **settings)))
    return str(path)


def tables(folder):
    """All of a run's tables, without its id."""
    result = read_result(folder)
    return {name: result.table(name).drop_columns("run_id") for name in result.record["tables"]}


def gridrisk(*arguments, **options):
    command = [*GRIDRISK, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S, **options)


def wait_for(condition, seconds=PATIENCE_S):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.05)
    return found


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Running:
    """A program in the background."""

    def __init__(self, process, log):
        self.process, self._log = process, log

    @property
    def output(self):
        return Path(self._log).read_text()

    def until(self, condition):
        """Wait for something, which must come while the program is running."""

        def holds():
            has_ended = self.process.poll() is not None
            found = condition()
            assert found or not has_ended, self.output
            return found

        return wait_for(holds)

    def says(self, pattern):
        return self.until(lambda: re.search(pattern, self.output))

    def family(self, word=""):
        """Its descendants that have a word in their command line."""
        found = []
        with suppress(psutil.NoSuchProcess):
            for child in psutil.Process(self.process.pid).children(recursive=True):
                with suppress(psutil.NoSuchProcess):
                    found += [child] if word in " ".join(child.cmdline()) else []
        return found

    def status(self):
        return self.process.wait(PATIENCE_S)

    def stop(self, number=signal.SIGTERM):
        """Send a signal, and check that nothing it started outlives it. Gives the exit status."""
        family = self.family()
        self.process.send_signal(number)
        status = self.status()
        wait_for(lambda: not any(map(is_alive, family)), 60)
        return status


@contextmanager
def running(*command, env=None, **options):
    def hears_ctrl_c():  # a shell starts its background jobs deaf to it
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with tempfile.NamedTemporaryFile() as log:
        process = subprocess.Popen(
            list(map(str, command)),
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            env={**os.environ, **(env or {})},
            preexec_fn=hears_ctrl_c,
            **options,
        )
        program = Running(process, log.name)
        try:
            yield program
        finally:
            family = program.family()
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(20)
            for member in filter(is_alive, family):
                with suppress(psutil.NoSuchProcess):
                    member.kill()
            process.kill()
            process.wait()


def record(folder):
    """A run's record as it stands, or nothing."""
    file = Path(folder) / "run.json"
    return json.loads(file.read_text()) if file.exists() else {}


def checkpoint(folder):
    file = Path(folder) / "checkpoint.zip"
    return file.read_bytes() if file.exists() else None


def until_it_saves(program, folder):
    before = checkpoint(folder)
    program.until(lambda: checkpoint(folder) != before)


@contextmanager
def serving(*arguments, **options):
    """`gridrisk ui`, with its address as `root`."""
    with running(*GRIDRISK, "ui", "--port", 0, *arguments, **options) as ui:
        ui.root = ui.says(r"The UI is at (http://127\.0\.0\.1:\d+)")[1]
        yield ui


def follow(link):
    """Go where a link of the UI leads. A click is lost if the UI draws it afresh between press and release."""
    link.page.goto(urljoin(link.page.url, link.get_attribute("href")))
