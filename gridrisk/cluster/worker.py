"""The program of a local or SSH worker: one Dask worker with one thread, or a supervisor of several of them."""

import asyncio
import sys
import time
from typing import Any

from gridrisk.cluster.children import Supervisor, announce, python_module, settings_from_parent

MODULE = "gridrisk.cluster.worker"


async def _work(settings: dict[str, Any]) -> None:
    import dask
    from distributed import Security, Worker

    dask.config.set({"distributed.worker.profile.enabled": False})  # it samples the stack a hundred times a second
    async with Worker(
        settings["scheduler"],
        security=Security(**settings["security"]),
        nthreads=1,
        memory_limit=0,  # Dask could free nothing: a worker's memory is its method
        death_timeout=60,
        dashboard_address="127.0.0.1:0",
    ) as worker:
        announce()
        await worker.finished()


def main() -> None:
    settings = settings_from_parent()
    if not (count := settings.pop("count", None)):
        return asyncio.run(_work(settings))
    supervisor = Supervisor([python_module(MODULE)] * count, settings)
    announce()
    while len(supervisor.failures) < count:
        time.sleep(0.5)
    sys.exit(supervisor.failures[0])


if __name__ == "__main__":
    main()
