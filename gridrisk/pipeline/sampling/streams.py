"""Random numbers that depend on the seed, a name and a year alone.

Each source of chance has a stream of its own in each year, so two studies share the history of every component that
they have in common, whatever else is added or removed. A stream is SplitMix64 (Steele, Lea and Flood 2014), which needs
no set-up and can be entered anywhere.
"""

import hashlib
from collections.abc import Iterable

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.jit import inner


def stream_keys(seed: int, kind: str, names: Iterable[str]) -> Ints:
    digests = (hashlib.blake2b(f"{seed}/{kind}/{name}".encode(), digest_size=8).digest() for name in names)
    return np.frombuffer(b"".join(digests), "<i8").astype(np.int64)


@inner
def bits(key: int, n: int) -> int:
    """The `n`-th 64 bits of a stream. Those of a name's stream are the keys of its years."""
    z = np.uint64(key) + np.uint64(n) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(z ^ (z >> np.uint64(31)))  # type: ignore[return-value]


@inner
def uniform(key: int, n: int) -> float:
    """Strictly between 0 and 1."""
    return ((bits(key, n) & (2**52 - 1)) + 0.5) * 2.0**-52


@inner
def pick(cumulative: Floats, first: int, last: int, chance: float) -> int:
    """The first entry of `cumulative[first:last]` that is above `chance`, or `last` if there is none."""
    while first < last:
        middle = (first + last) // 2
        if cumulative[middle] > chance:
            last = middle
        else:
            first = middle + 1
    return first
