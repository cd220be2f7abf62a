"""What went into a run: a hash of its inputs, and the software that ran it."""

import hashlib
import json
import platform
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import is_dataclass
from functools import cache
from importlib import metadata
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

import gridrisk
from gridrisk.pipeline.arrays import Floats, row_slices
from gridrisk.pipeline.case import chronology, model
from gridrisk.pipeline.case.periods import Periods
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.results.junctions import with_junctions

_LIBRARIES = ("numpy", "scipy", "numba", "highspy", "pyarrow", "dask", "distributed", "prefect")

HASHED: dict[type, str] = {
    Problem: "case periods",
    Periods: "calendar constant_mw daily_peaks load source step_factor step_probability",
    model.Case: "areas branches buses calendar common_modes contingencies generators interface_limits interfaces "
    "load priorities states stores varying_outages",
    model.Buses: "area base_kv load_mvar load_mw name shunt_mvar voll",
    model.Generators: "bus capacity_mw category cost_per_mwh name voltage_pu",
    model.Branches: "category charging_pu from_bus links name rating_mw reactance_pu resistance_pu reverse_rating_mw "
    "shift_deg tap to_bus",
    model.CapacityStates: "fraction mttr_h probability start",
    model.Load: "column day duration_h label series_mw share timestamp timezone years",
    model.Calendar: "component epoch factor",
    model.Priorities: "area neighbour rank",
    model.Contingencies: "component name start",
    chronology.WeatherYears: "name probability start",
    chronology.Series: "by_period value varying",
    chronology.Stores: "bus category charge_efficiency charge_mw demand_response discharge_efficiency discharge_mw "
    "energy_mwh fill_mw inflow_mw initial_mwh interest_per_h mttr_h name outage_rate payback_h release_mw "
    "repaid_by_storage self_discharge_per_h",
    chronology.VaryingOutages: "asset failure probability repair",
    chronology.CommonModes: "asset mttr_h name outage_rate start",
    chronology.Interfaces: "branch limit_mw name reverse_limit_mw sign=weight start",
    model.InterfaceLimits: "branch limit name of_limit start way weight",
}
"""The labels that each record's fields are hashed under. A label never changes: after a rename, write `label=field`."""


def inputs_hash(problem: Problem) -> str:
    """SHA-256 of all that decides the figures, apart from when to stop.

    It is of the content as read, so it stays the same when files move or rows change places. A stored run resumes only
    under its own hash, so a setting at its default and a figure that was not given are left out: a later release may
    have more of both. The order of a study's named entries counts, as a checkpoint refers to plans by number.
    """
    problem = with_junctions(problem)
    unhashed = {"case", "tables", "columns", "network", "stop"}
    digest = hashlib.sha256(json.dumps(problem.study.model_dump(exclude=unhashed, exclude_defaults=True)).encode())
    for label, field in labelled_fields(Problem):
        for chunk in _content(label, attrgetter(field)(problem)):
            digest.update(chunk)
    digest.update(problem.network.encode())
    return digest.hexdigest()


def labelled_fields(record: type) -> list[tuple[str, str]]:
    """Return the label and the name of each hashed field, in the order of the labels."""
    return sorted((entry.partition("=")[0], entry.rpartition("=")[2]) for entry in HASHED[record].split())


def _content(name: str, value: Any) -> Iterator[bytes]:
    if is_dataclass(value):
        for label, field in labelled_fields(type(value)):
            yield from _content(f"{name}.{label}", attrgetter(field)(value))
    elif isinstance(value, np.ndarray):
        table, is_float = np.atleast_1d(value), value.dtype.kind == "f"
        parts = [table[some] for some in row_slices(len(table), table[:1].size)]
        if value.size and not (is_float and all(np.isnan(part).all() for part in parts)):
            yield f"{name}:{value.dtype.str}{value.shape}".encode()
            yield from ((_settled(part) if is_float else part).tobytes() for part in parts)
    elif value is not None and value != ():
        yield f"{name}={json.dumps(value)}".encode()


def _settled(value: Floats) -> Floats:
    """To 11 digits, as processors can differ in the last ones. NaN has many bit patterns, and zero has two."""
    mantissa, exponent = np.frexp(value)
    return np.where(np.isnan(value), np.nan, np.ldexp(np.rint(np.ldexp(mantissa, 36)), exponent - 36) + 0.0)


@cache
def build() -> str:
    """The version with a hash of the science, since installs from two commits can have one version number."""
    root = Path(gridrisk.__file__).parent
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(root).as_posix() for path in root.glob("pipeline/**/*.py")):
        digest.update(name.encode() + (root / name).read_bytes().replace(b"\r\n", b"\n"))
    return f"{gridrisk.__version__}+{digest.hexdigest()[:10]}"


def versions() -> dict[str, str]:
    found = {"gridrisk": build(), "python": platform.python_version()}
    for library in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found[library] = metadata.version(library)
    return found
