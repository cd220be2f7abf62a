import numpy as np
import pytest

from gridrisk.tasks import pool as pool_module
from gridrisk.tasks.parcel import PIECE_BYTES, Parcel, Recipient
from gridrisk.tasks.pool import Pool, Window


class Lookup:
    """Has one array of a few pieces under two names, another in Fortran's order, and a small one."""

    def __init__(self):
        rng = np.random.default_rng(1)
        self.large = self.again = rng.random(PIECE_BYTES * 5 // 16 + 3)
        self.by_column = np.asfortranarray(rng.random((PIECE_BYTES // 16, 3)))
        self.small = rng.random(10)

    def proceed(self, unit, pause=None):
        arrays = self.large, self.by_column, self.small
        return (
            self.large.tobytes()[-(2**21) :],
            [(hash_of(array), array.flags.writeable) for array in arrays],
            self.large is self.again,
        )


def hash_of(array):
    return float(array.ravel() @ np.arange(array.size))


def test_packing_copies_no_large_array_and_threads_share_one_copy():
    method = Lookup()
    parcel = Parcel.of(method)
    pickled, large, by_column = parcel.parts
    assert len(pickled) < 10_000
    assert np.shares_memory(large, method.large)
    assert np.shares_memory(by_column, method.by_column)
    recipient = Recipient(parcel.sizes, parcel.pieces().__getitem__)
    received = recipient.unpacked()
    assert received.proceed(0) == method.proceed(0)
    for_another_thread = recipient.unpacked()
    assert np.shares_memory(for_another_thread.large, received.large)
    assert not np.shares_memory(for_another_thread.small, received.small)


@pytest.mark.parametrize("scheduler", ["in this process", "elsewhere"])
def test_large_arrays_reach_the_workers(cluster, monkeypatch, scheduler):
    if scheduler == "elsewhere":  # nothing on offer in its process
        lending = pool_module.lending
        monkeypatch.setattr(pool_module, "lending", lambda run, pieces: lending("another run", pieces))
    method = Lookup()
    pool = Pool(cluster.client, method, cluster.size, cluster.check)
    try:
        found = [partial for _, partial in Window(pool, range(8)).results(lambda: None)]
    finally:
        pool.close()
    assert found == [method.proceed(0)] * 8
