"""One writer to a folder at a time, with no lock left to clear by hand after a crash."""

import json
import os
import socket
import threading
import time
from contextlib import suppress
from uuid import uuid4

import locket
import psutil

from gridrisk.pipeline.errors import Fault, InputError, RunError
from gridrisk.pipeline.results.folder import Folder

LEASE_S = 60.0
_LEASE = ".lock-"


def lock(folder: Folder) -> "_FileLock | _Lease":
    """Create the folder if need be, and take it. Raises InputError if another run has it."""
    if folder.is_local:
        os.makedirs(folder.path, exist_ok=True)
        with suppress(OSError):  # some network file systems have no locks
            return _FileLock(folder)
    return _Lease(folder)


def _taken(folder: Folder, advice: str = "") -> InputError:
    return InputError([Fault(f"another run is writing to this folder{advice}", folder.url)])


class _FileLock:
    """The operating system's lock, which ends with the process."""

    def __init__(self, folder: Folder) -> None:
        self._lock = locket.lock_file(folder.file(".lock"), timeout=0)
        try:
            self._lock.acquire()
        except locket.LockError:
            raise _taken(folder) from None

    def check(self) -> None:
        """Nothing can take this lock from a live process."""

    def release(self) -> None:
        self._lock.release()


class _Lease:
    """A numbered file that its owner keeps renewing.

    A lapsed lease is taken over by creating the next number, which only one of several rivals can do. An owner that
    was only asleep sees that number before its next write.
    """

    def __init__(self, folder: Folder) -> None:
        self._folder, self._token = folder, uuid4().hex
        last = self._last()
        if last and self._is_live(last):
            raise _taken(folder, f"; if that run has died, its hold ends within {LEASE_S:.0f} s")
        self._number = last + 1
        with suppress(FileExistsError):
            if not folder.fs.isdir(folder.path) and "s3" not in folder.fs.protocol:  # on S3 this would make a bucket
                folder.fs.makedirs(folder.path)
        try:
            with folder.fs.open(folder.file(f"{_LEASE}{self._number}"), "xb") as file:
                file.write(self._stamp())
        except FileExistsError:
            raise _taken(folder) from None
        self._released = threading.Event()
        self._renewer = threading.Thread(target=self._renew, daemon=True)
        self._renewer.start()

    def _last(self) -> int:
        names = self._folder.names()
        return max((int(name.removeprefix(_LEASE)) for name in names if name.startswith(_LEASE)), default=0)

    def _stamp(self) -> bytes:
        stamp = {"token": self._token, "host": socket.gethostname(), "pid": os.getpid(), "time": time.time()}
        return json.dumps(stamp).encode()

    def _is_live(self, number: int) -> bool:
        name = f"{_LEASE}{number}"
        if (data := self._folder.read(name)) is None:
            return False
        if not data:  # created, and not yet filled
            return bool(time.time() - self._folder.fs.modified(self._folder.file(name)).timestamp() < LEASE_S)
        stamp = json.loads(data)
        has_died = stamp["host"] == socket.gethostname() and not psutil.pid_exists(stamp["pid"])
        return not has_died and time.time() - stamp["time"] < LEASE_S

    def _renew(self) -> None:
        while not self._released.wait(LEASE_S / 6):
            with suppress(Exception):  # the next write reports whatever is wrong
                self.check()
                self._folder.write(f"{_LEASE}{self._number}", self._stamp())

    def check(self) -> None:
        """Raise RunError if the folder is no longer ours."""
        stamp = self._folder.read(f"{_LEASE}{self._number}") or b""
        if self._last() != self._number or self._token.encode() not in stamp:
            raise RunError(f"another run has taken over {self._folder}")

    def release(self) -> None:
        self._released.set()
        self._renewer.join()
        with suppress(Exception):  # it lapses by itself
            self.check()
            for number in range(1, self._number + 1):
                self._folder.remove(f"{_LEASE}{number}")
