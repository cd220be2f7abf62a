import time
from dataclasses import dataclass

import pytest

import gridrisk
from gridrisk.pipeline.readers import read_problem
from gridrisk.pipeline.registry import method_for
from tests.flows.commands import tables, write_study


@dataclass(frozen=True)
class LongStudy:
    file: str
    tables: dict  # of an unbroken run


@pytest.fixture(scope="session")
def long_study(cluster, tmp_path_factory):
    """One that keeps a worker of this machine busy for about ten seconds."""
    folder = tmp_path_factory.mktemp("long")

    def study(samples):
        return write_study(
            folder, "mrts", monte_carlo={"sampling": "crude"}, load={"periods": "base"}, stop={"samples": samples}
        )

    def seconds(samples):
        method, started = method_for(read_problem(study(samples))), time.thread_time()
        method.finish_here()
        return time.thread_time() - started

    seconds(20_000)  # compiles
    file = study(int(10 * 200_000 / seconds(200_000)))
    result = gridrisk.run(file, out=folder / "unbroken", cluster=cluster.client.scheduler.address, track=False)
    return LongStudy(file, tables(result.folder))
