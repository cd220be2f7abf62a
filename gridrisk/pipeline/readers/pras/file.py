"""The attributes and datasets of a .pras file, checked, and in MW, MWh and hours."""

import datetime
import io
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from gridrisk.pipeline.arrays import Floats
from gridrisk.pipeline.errors import InputError
from gridrisk.pipeline.files import read_bytes, refusal
from gridrisk.pipeline.readers.cells.table import check_size
from gridrisk.pipeline.spelling import quoted

_HOURS = {"sec": 1 / 3600, "min": 1 / 60, "h": 1.0, "d": 24.0}
_MW = {"kW": 1e-3, "MW": 1.0, "GW": 1e3, "TW": 1e6}
_MWH = {f"{unit}h": size for unit, size in _MW.items()}
_VERSIONS = range(5, 9)
_LONGEST_TEXT = 10_000  # bytes in a record of names


@contextmanager
def open_pras(path: str) -> Iterator["PrasFile"]:
    try:
        import h5py
    except ImportError:
        raise refusal('.pras files need h5py; run `pip install "gridrisk[pras]"`', path) from None
    try:
        with h5py.File(io.BytesIO(read_bytes(path)), "r") as root:
            yield PrasFile(root, path)
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError, OverflowError) as error:  # as h5py reports damage
        raise refusal(f"cannot be read as a .pras file, which is HDF5: {error}", path) from None


def _text(value: Any) -> str:
    value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    text = value.split(b"\0")[0].decode("utf-8", "replace") if isinstance(value, bytes) else str(value)
    return " ".join(unicodedata.normalize("NFC", text).split())


class PrasFile:
    def __init__(self, root: Any, path: str) -> None:
        self._root, self.path = root, path
        self._read: set[tuple[str, str]] = set()
        version = self._attribute("pras_dataversion")
        if not (found := re.fullmatch(r"v0\.(\d{1,3})\.\d+", version)) or int(found[1]) not in _VERSIONS:
            raise refusal(f"the file is of version {quoted(version)}, and versions 0.5 to 0.8 are read", path)
        self.periods = self._count("timestep_count")
        check_size(path, self.periods, 0)
        self.step_h = self._count("timestep_length") * self._unit("timestep_unit", _HOURS)
        self.mw, self.mwh = self._unit("power_unit", _MW), self._unit("energy_unit", _MWH)

    def _attribute(self, name: str) -> str:
        if name not in self._root.attrs:
            raise refusal(f"the attribute {name} is missing, which every .pras file has", self.path)
        return _text(self._root.attrs[name])

    def _count(self, name: str) -> int:
        if not re.fullmatch(r"[1-9]\d{0,8}", text := self._attribute(name)):
            raise refusal(f"{name} must be a whole number above 0, and is {quoted(text)}", self.path)
        return int(text)

    def _unit(self, name: str, sizes: dict[str, float]) -> float:
        if (unit := self._attribute(name)) not in sizes:
            raise refusal(f"{name} is {quoted(unit)}, and must be one of {', '.join(sizes)}", self.path)
        return sizes[unit]

    def times(self) -> list[str]:
        text = self._attribute("start_timestamp")
        try:
            start, step = datetime.datetime.fromisoformat(text), datetime.timedelta(hours=self.step_h)
            return [(start + t * step).isoformat(" ", "seconds") for t in range(self.periods)]
        except (ValueError, OverflowError):
            raise refusal(f"start_timestamp is {quoted(text)}, from which no times follow", self.path) from None

    def groups(self) -> list[str]:
        return [_text(name) for name in self._root]

    def unread(self) -> list[str]:
        """The datasets that nothing has asked for, in the groups that have been read."""
        groups = sorted({group for group, _ in self._read})
        return [
            f"{group}/{_text(name)}"
            for group in groups
            for name in self._root[group]
            if (group, name) not in self._read
        ]

    def fractions(self, group: str, name: str) -> Floats:
        """One number from 0 to 1 for each of the group's members; 0 if the file lacks the dataset."""
        count = len(self._dataset(group, "_core"))
        if name not in self._root[group]:
            return np.zeros(count)
        dataset = self._dataset(group, name)
        if dataset.size == count and dataset.dtype.kind in "iuf":
            values: Floats = np.ravel(dataset[()]).astype(np.float64)
            if ((values >= 0) & (values <= 1)).all():
                return values
        raise refusal(f"{group}/{name} must be {count:,} numbers from 0 to 1, one for each member", self.path)

    def _dataset(self, group: str, name: str) -> Any:
        """A dataset stored in this file. HDF5 can point to other files, which are refused."""
        import h5py

        self._read.add((group, name))
        found = self._root
        for part in (group, name):
            link = found.get(part, getlink=True) if isinstance(found, h5py.Group) else None
            if link is None:
                raise refusal(f"{group}/{name} is missing", self.path)
            found = found[part] if isinstance(link, h5py.HardLink) else None
        if not isinstance(found, h5py.Dataset) or found.external or found.is_virtual:
            raise refusal(f"{group}/{name} must be a dataset that is stored in the file itself", self.path)
        return found

    def names(self, group: str, *fields: str) -> list[list[str]]:
        """Columns of the group's list of members."""
        core = self._dataset(group, "_core")
        if core.ndim != 1 or not set(fields) <= set(core.dtype.names or ()) or core.dtype.itemsize > _LONGEST_TEXT:
            raise refusal(f"{group}/_core must be a list of records with {', '.join(fields)}", self.path)
        check_size(self.path, len(core), len(core) * core.dtype.itemsize // 8)
        records = core[()]
        return [[_text(value) for value in records[field]] for field in fields]

    def figures(self, group: str, name: str, least: float = 0.0, most: float = np.inf) -> Floats:
        """Periods × the group's members, in the file's own units."""
        dataset, shape = self._dataset(group, name), (self.periods, len(self._dataset(group, "_core")))
        if dataset.shape != shape or dataset.dtype.kind not in "iuf":
            cause = f"must be {shape[0]:,} × {shape[1]:,} numbers, one for each time step and member"
            raise refusal(f"{group}/{name} {cause}, and has the shape {dataset.shape}", self.path)
        check_size(f"{self.path}, {group}/{name}", 0, dataset.size)
        values: Floats = dataset[()].astype(np.float64)
        if (wrong := ~(np.isfinite(values) & (values >= least) & (values <= most))).any():
            step, member = np.unravel_index(wrong.argmax(), shape)
            allowed = f"{least:g} or more" if np.isinf(most) else f"between {least:g} and {most:g}"
            cause = f"{values[step, member]:g} in time step {step + 1:,} is not {allowed}"
            raise refusal(cause, f"{self.path}, {group}/{name}", int(member) + 1)
        return values
