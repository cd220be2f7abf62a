"""Sends a method to workers without copying its large arrays.

A pickle holds a copy of every array, and Dask would copy that again at each hop. So large arrays are left out of it.
Each worker fetches them from the scheduler piece by piece, straight into the memory in which they will stay.
"""

import pickle
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import cloudpickle

PIECE_BYTES = 1 << 22
"""An array that is no larger stays in the pickle."""

Place = tuple[int, int]
"""Of a piece: the number of its part, and its first byte."""


@dataclass(frozen=True)
class Parcel:
    parts: list[memoryview]  # of bytes: the pickle, then views of the object's own large arrays

    @classmethod
    def of(cls, content: object) -> Self:
        arrays: list[memoryview] = []

        def stays_in_pickle(buffer: pickle.PickleBuffer) -> bool:
            if len(buffer.raw()) <= PIECE_BYTES:
                return True
            arrays.append(buffer.raw())
            return False

        pickled = cloudpickle.dumps(content, protocol=5, buffer_callback=stays_in_pickle)
        return cls([memoryview(pickled), *arrays])

    @property
    def sizes(self) -> list[int]:
        return [len(part) for part in self.parts]

    def pieces(self) -> dict[Place, memoryview]:
        return {
            (number, first): part[first : first + PIECE_BYTES]
            for number, part in enumerate(self.parts)
            for first in range(0, len(part), PIECE_BYTES)
        }


class Recipient:
    """Unpacks a parcel, given the sizes of its parts and a function that fetches one piece."""

    def __init__(self, sizes: list[int], fetch: Callable[[Place], bytes]) -> None:
        self._sizes, self._fetch = sizes, fetch
        self._arrays: list[bytearray] = []
        self._fetching = threading.Lock()

    def unpacked(self) -> Any:
        """A new copy of the object. The copies share their large arrays."""
        with self._fetching:
            self._arrays = self._arrays or [self._part(number) for number in range(1, len(self._sizes))]
        return pickle.loads(self._part(0), buffers=self._arrays)

    def _part(self, number: int) -> bytearray:
        part = bytearray(self._sizes[number])
        for first in range(0, len(part), PIECE_BYTES):
            memoryview(part)[first : first + PIECE_BYTES] = self._fetch((number, first))
        return part
