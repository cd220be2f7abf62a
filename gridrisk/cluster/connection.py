"""A cluster that starts when it is first needed, and raises RunError where Dask would hang."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import cached_property
from typing import TYPE_CHECKING, Self

from gridrisk.cluster.spec import Address, Spec
from gridrisk.pipeline.errors import RunError

if TYPE_CHECKING:
    from distributed import Client, Security

    from gridrisk.cluster.launch import Launched


async def _handshake(address: str, security: "Security", limit_s: float) -> None:
    """Connect once, with a time limit. Dask's own limit ends once connected, so a silent port would hang it."""
    from distributed.comm import connect

    connecting = connect(address, limit_s, **security.get_connection_args("client"))
    (await asyncio.wait_for(connecting, limit_s * 1.2)).abort()


class Cluster:
    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.case_gb = 0.0  # the size of the case's numbers, which counts if it is set before the cluster starts
        self._stack = ExitStack()
        self._empty_since: float | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        with suppress(Exception):  # a cluster that has already gone must not hide the run's own outcome
            self._stack.close()

    @cached_property
    def _launched(self) -> "Launched":
        from gridrisk.cluster.launch import launch

        try:
            return launch(self.spec, self._stack, self.case_gb)
        except RunError:
            raise
        except Exception as error:  # each launcher has errors of its own
            raise RunError(f"cannot start the {self.spec.kind} cluster: {error.__cause__ or error}") from error

    @cached_property
    def client(self) -> "Client":
        from distributed import Client

        address, security = self._launched.address, self._launched.security
        limit_s = self.spec.connect_timeout_s if isinstance(self.spec, Address) else 60
        if address.startswith("tls://") and not security.get_tls_config_for_role("client")["ca_file"]:
            raise RunError(f"{address} needs a certificate: name it in the [tls] section of a cluster file")
        try:
            with ThreadPoolExecutor(1) as thread:  # a notebook's own thread has an event loop already
                thread.submit(asyncio.run, _handshake(address, security, limit_s)).result()
            client = Client(address, security=security, timeout=limit_s, set_as_default=False, name="gridrisk")
        except Exception as error:  # a refused certificate can show as any of several
            advice = "check that it is running" + (", and that it accepts this certificate" * address.startswith("tls"))
            cause = str(error.__cause__ or error) or "no answer"
            raise RunError(f"cannot reach the Dask scheduler at {address} ({cause}); {advice}") from error
        self._stack.callback(client.close, timeout=5)
        return client

    @property
    def size(self) -> int:
        """The most workers that the cluster can have; 0 if not known."""
        return self._launched.size

    def check(self, workers: int) -> None:
        """Raise RunError if there are no workers, and none can come or none has for too long."""
        if workers:
            self._empty_since = None
            return
        if failure := self._launched.failure():
            raise RunError(f"cannot start workers: {failure}")
        self._empty_since = self._empty_since or time.monotonic()
        if time.monotonic() - self._empty_since > self.spec.timeout_s:
            raise RunError(f"the cluster has had no workers for {self.spec.timeout_s:g} s; {self._launched.advice}")
