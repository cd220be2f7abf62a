"""The lines, switches, DC lines and series devices of a PSS/E case, as branches."""

from collections.abc import Sequence

import numpy as np

from gridrisk.pipeline.arrays import Bools
from gridrisk.pipeline.case.model import BASE_MVA
from gridrisk.pipeline.readers.psse.buses import PsseBuses
from gridrisk.pipeline.readers.psse.records import PsseFile, PsseRecords
from gridrisk.pipeline.readers.source import Columns, TablePart

_SETS_CURRENT = 2  # a two-terminal line's mode
_SETS_POWER = 2  # a voltage source converter's type
_BYPASSED, _FIXED_IMPEDANCE = 2, 3  # a series device's modes


def branch_parts(file: PsseFile, buses: PsseBuses) -> list[TablePart]:
    grids = file["ntermdc"]
    grids.warn_once(
        grids.numbers("mdc", 0.0) != 0,
        "multi-terminal DC lines are not modelled, and are left out",
        grids.words("name"),
    )
    return [read(file, buses) for read in (_lines, _switches, _two_terminal, _voltage_source, _series_devices)]


def _part(
    records: PsseRecords, buses: PsseBuses, ends: Sequence[str], category: str, is_on: Bools, figures: Columns
) -> TablePart:
    """Lines and switches are named by their ends and circuit, and the rest by their own names."""
    near, far = (buses.find(records, field) for field in ends)
    from_bus, to_bus, labels = buses.names(near), buses.names(far), records.words("name")
    if category in ("line", "switch"):
        names = ["branch-" + "-".join(key) for key in zip(from_bus, to_bus, records.identifiers("ckt"), strict=True)]
    else:
        names = [f"{category}-{label or f'{i}-{j}'}" for label, i, j in zip(labels, from_bus, to_bus, strict=True)]
    records.warn_once(
        is_on & (near == far), "branches with both ends at one bus carry nothing, and are left out", names
    )
    is_on = is_on & (near != far) & buses.is_live[near] & buses.is_live[far]
    columns: Columns = {"name": names, "from_bus": from_bus, "to_bus": to_bus, "label": labels}
    columns |= {"class": [category] * len(names), "kind": ["dc" if category == "dcline" else "ac"] * len(names)}
    return TablePart(records.file, records.lines, columns | figures, is_on)


def _ratings(records: PsseRecords) -> Columns:
    return {"rating_mw": records.limits("rate1", np.inf), "emergency_rating_mw": records.limits("rate2", np.nan)}


def _lines(file: PsseFile, buses: PsseBuses) -> TablePart:
    lines, scale = file["acline"], BASE_MVA / file.base_mva
    figures: Columns = {
        "reactance_pu": lines.numbers("xpu") * scale,
        "resistance_pu": lines.numbers("rpu", 0.0) * scale,
        "charging_pu": lines.numbers("bpu", 0.0) / scale,
        "length_km": lines.limits("len", np.nan),
    }
    part = _part(lines, buses, ("ibus", "jbus"), "line", lines.is_on(), figures | _ratings(lines))
    for end in "ij":
        shunt_mw, shunt_mvar = (lines.numbers(f"{figure}{end}", 0.0) * file.base_mva for figure in "gb")
        buses.add(buses.find(lines, f"{end}bus"), part.in_service, shunt_mw, shunt_mvar)
    return part


def _switches(file: PsseFile, buses: PsseBuses) -> TablePart:
    switches, zeros = file["sysswd"], np.zeros(len(file["sysswd"]))
    figures: Columns = {"reactance_pu": switches.numbers("xpu", 1e-4) * BASE_MVA / file.base_mva}
    figures |= {"resistance_pu": zeros, "charging_pu": zeros}
    is_closed = switches.codes("stat", 1, range(3)) > 0  # 2 is stuck closed
    return _part(switches, buses, ("ibus", "jbus"), "switch", is_closed, figures | _ratings(switches))


def _two_terminal(file: PsseFile, buses: PsseBuses) -> TablePart:
    links = file["twotermdc"]
    mode, order = links.codes("mdc", 0, range(3)), np.abs(links.numbers("setvl", 0.0))
    rating_mw = np.where(mode == _SETS_CURRENT, order * links.numbers("vschd", 0.0) / 1000, order)
    figures: Columns = {"rating_mw": rating_mw, "reverse_rating_mw": np.zeros(len(links))}
    part = _part(links, buses, ("ipr", "ipi"), "dcline", mode > 0, figures)
    cause = "two-terminal DC lines have no rating, so these carry up to their scheduled power, one way and without loss"
    links.warn_once(part.in_service, cause, part.names)
    return part


def _voltage_source(file: PsseFile, buses: PsseBuses) -> TablePart:
    links = file["vscdc"]
    kind = np.array([links.codes(f"type{n}", 1, range(3)) for n in (1, 2)])
    size_mva = np.minimum(links.limits("smax1", np.inf), links.limits("smax2", np.inf))
    scheduled_mw = np.abs([links.numbers(f"dcset{n}", 0.0) for n in (1, 2)] * (kind == _SETS_POWER)).max(axis=0)
    figures: Columns = {"rating_mw": np.where(np.isinf(size_mva), scheduled_mw, size_mva)}
    part = _part(links, buses, ("ibus1", "ibus2"), "dcline", links.is_on("mdc") & (kind > 0).all(axis=0), figures)
    cause = "these DC lines have no SMAX, so they carry up to their scheduled power"
    links.warn_once(part.in_service & np.isinf(size_mva), cause, part.names)
    return part


def _series_devices(file: PsseFile, buses: PsseBuses) -> TablePart:
    devices = file["facts"]
    in_series = devices.buses("jbus", 0) > 0
    cause = "shunt FACTS devices are left out, which matters only to AC flow"
    devices.warn_once(~in_series & (devices.numbers("mode", 1.0) != 0), cause, devices.words("name"))
    devices = devices.only(in_series)
    mode, zeros = devices.numbers("mode", 1.0), np.zeros(len(devices))
    fixed = [mode == _BYPASSED, mode == _FIXED_IMPEDANCE]
    reactance_pu = np.select(fixed, [zeros, devices.numbers("set2", 0.0)], devices.numbers("linx", 0.05))
    figures: Columns = {
        "reactance_pu": reactance_pu * BASE_MVA / file.base_mva,
        "rating_mw": devices.limits("imx", np.inf),
    }
    part = _part(
        devices, buses, ("ibus", "jbus"), "facts", mode != 0, figures | {"resistance_pu": zeros, "charging_pu": zeros}
    )
    devices.warn_once(part.in_service, "series FACTS devices are fixed reactances, and control no flow", part.names)
    return part
