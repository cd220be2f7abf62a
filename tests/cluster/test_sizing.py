import pytest

from gridrisk.cluster.sizing import local_workers, sized
from gridrisk.cluster.spec import Local, Queue


@pytest.mark.parametrize(("case_gb", "workers"), [(0.0, 16), (0.43, 10), (2.0, 2), (9.0, 1)])
def test_a_larger_case_gets_fewer_workers(case_gb, workers):
    assert local_workers(case_gb, cores=64, memory_gb=16) == workers
    assert local_workers(case_gb, cores=2, memory_gb=16) == min(workers, 2)


def test_only_what_the_user_left_open_is_sized():
    assert sized(Local(), 1e6).workers == 1
    assert sized(Local(workers=5), 1e6).workers == 5
    assert sized(Queue(kind="slurm", workers=3), 0.43).memory_gb_per_worker == 2
    assert sized(Queue(kind="slurm", workers=3), 1.5).memory_gb_per_worker == 4
    assert sized(Queue(kind="slurm", workers=3, memory_gb_per_worker=2), 1.5).memory_gb_per_worker == 2
