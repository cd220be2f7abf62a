"""Local times in a named zone, whose clocks may change for summer time."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridrisk.pipeline.arrays import Floats
from gridrisk.pipeline.readers.cells.times import Times


def is_zone(name: str) -> bool:
    try:
        offsets_s(np.zeros(1), name)
    except pa.ArrowException:
        return False
    return True


def offsets_s(utc_s: Floats, zone: str) -> Floats:
    """How far the zone's clock is ahead of UTC at some moments."""
    whole_s = np.round(utc_s).astype(np.int64)
    local = pc.local_timestamp(pa.array(whole_s).cast(pa.timestamp("s", zone)))
    return (local.cast(pa.int64()).to_numpy() - whole_s).astype(np.float64)


def in_zone(times: Times, zone: str, back_s: Floats) -> Times:
    """The times on the zone's clock, with the offsets that hold `back_s` earlier, when their periods start.

    A time without an offset that the clock skips gets none. One that it shows twice is summer time at first, and
    winter time when it comes again.
    """
    start_s = times.local_s - back_s
    if not np.isnan(times.offset_s).any():
        offset_s = offsets_s(start_s - times.offset_s, zone)
        return replace(times, local_s=times.local_s - times.offset_s + offset_s, offset_s=offset_s)
    naive = pa.array(np.round(start_s).astype(np.int64)).cast(pa.timestamp("s"))
    early_s, late_s = (
        pc.assume_timezone(naive, zone, ambiguous=way, nonexistent=way).cast(pa.int64()).to_numpy().astype(np.float64)
        for way in ("earliest", "latest")
    )
    again = np.ones(len(start_s), np.bool_)
    again[np.unique(start_s, return_index=True)[1]] = False
    utc_s = np.where(again, late_s, early_s)
    offset_s = offsets_s(utc_s, zone)
    skipped = (np.abs(utc_s + offset_s - start_s) > 0.5) | (late_s - early_s == 1)
    return replace(times, offset_s=np.where(skipped, np.nan, offset_s))
