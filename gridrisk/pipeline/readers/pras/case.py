"""A PRAS system as case tables: regions are buses, and what varies in time is a profile."""

import numpy as np

from gridrisk.pipeline.arrays import Floats
from gridrisk.pipeline.errors import Fault
from gridrisk.pipeline.files import refusal
from gridrisk.pipeline.readers.cells.table import Table
from gridrisk.pipeline.readers.faults import Faults
from gridrisk.pipeline.readers.pras.file import PrasFile, open_pras
from gridrisk.pipeline.readers.source import Columns, Source, stacked
from gridrisk.pipeline.readers.tables.schema import FAILURE, LARGEST, RATE, REPAIR
from gridrisk.pipeline.spelling import listed, quoted

_STORES = {"storages": "storage", "generatorstorages": "reservoir", "demandresponses": "demand-response"}
_GROUPS = ("regions", "generators", *_STORES, "interfaces", "lines")
_NO_LIMIT = 2**31 - 1  # files say "unlimited" with the largest integer of their type


def pras_source(path: str, replaced: dict[str, str], faults: Faults) -> Source:
    with open_pras(path) as file:
        system = _System(file, faults)
        tables = system.tables()
    return Source(path, {name: table.found for name, table in tables.items()})


class _System:
    def __init__(self, file: PrasFile, faults: Faults) -> None:
        self.file, self.faults, self.groups = file, faults, file.groups()
        self.profiles: Columns = {}
        self.taken: set[str] = set()
        self.interfaces: list[tuple[str, str, str, float, float]] = []

    def tables(self) -> dict[str, Table]:
        file = self.file
        if unread := [group for group in self.groups if group not in _GROUPS]:
            self.faults.warnings.append(Fault(f"these groups are not read: {listed(unread)}", file.path))
        (regions,), load_mw = file.names("regions", "name"), file.figures("regions", "load", -np.inf) * file.mw
        times: Columns = {"time": file.times(), "duration_h": np.full(file.periods, file.step_h)}
        parts: dict[str, tuple[str, Columns]] = {
            "buses": ("regions", {"bus": regions, "area": regions, "load_mw": load_mw.max(axis=0)}),
            "load": ("regions/load", times | {f"bus:{name}": mw for name, mw in zip(regions, load_mw.T, strict=True)}),
            "generators": ("generators", self._generators(regions)),
        }
        if "lines" in self.groups:
            parts["branches"] = "lines", self._lines()
        if stores := [self._stores(group) for group in _STORES if group in self.groups]:
            parts["stores"] = "storages", stacked(stores)
        if self.interfaces:
            name, branch, direction, *limits_mw = zip(*self.interfaces, strict=True)
            limits = dict(zip(("limit_mw", "reverse_limit_mw"), np.array(limits_mw), strict=True))
            parts["interfaces"] = "interfaces", {"interface": name, "branch": branch, "direction": direction, **limits}
        if unread := file.unread():
            self.faults.warnings.append(Fault(f"these datasets are not read: {listed(unread)}", file.path))
        if self.profiles:
            parts["profiles"] = "time series", {"time": times["time"], **self.profiles}
        return {
            name: Table.of(f"{file.path}, {place}", np.arange(1, len(next(iter(columns.values()))) + 1), columns)
            for name, (place, columns) in parts.items()
        }

    def _members(self, group: str, *places: str) -> list[list[str]]:
        """A group's names, categories and `places`. A name that another group has gets a suffix, as a case needs."""
        names, *others = self.file.names(group, "name", "category", *places)
        if shared := [name for name in names if name in self.taken]:
            cause = f"other groups have the names {listed(shared)} too, so in {group} they end in ({group})"
            self.faults.warnings.append(Fault(cause, self.file.path))
        names = [f"{name} ({group})" if name in self.taken else name for name in names]
        self.taken |= set(names)
        return [names, *others]

    def _highest(self, names: list[str], figure: str, values: Floats) -> Floats:
        """Each member's highest value, for its table's column. Members whose value varies also get a profile."""
        for i in np.flatnonzero(np.ptp(values, axis=0) > 0):
            self.profiles[f"{names[i]}:{figure}"] = values[:, i].copy()
        return values.max(axis=0)

    def _outages(self, group: str, names: list[str]) -> Columns:
        """The rates and repair times that give constant step probabilities. Others are left to profiles."""
        failure, repair = (self.file.figures(group, f"{way}probability", most=1) for way in ("failure", "repair"))
        moves = failure[0] + repair[0]
        firm = ~failure.any(axis=0) & (moves > 0)
        plain = (np.ptp(failure, axis=0) == 0) & (np.ptp(repair, axis=0) == 0) & (moves < 1) & (repair[0] > 0) & ~firm
        for i in np.flatnonzero(~(firm | plain)):
            self.profiles[f"{names[i]}:{FAILURE}"] = failure[:, i].copy()
            self.profiles[f"{names[i]}:{REPAIR}"] = repair[:, i].copy()
        with np.errstate(all="ignore"):
            rate, mttr_h = failure[0] / moves, -self.file.step_h * moves / (repair[0] * np.log1p(-moves))
        return {RATE: np.where(plain, rate, np.nan), "mttr_h": np.where(plain, mttr_h, np.nan)}

    def _generators(self, regions: list[str]) -> Columns:
        if "generators" not in self.groups:
            # A case needs a generator, and a system may have only reservoirs.
            return {"name": ["(no generators)"], "bus": regions[:1], "capacity_mw": np.zeros(1)}
        names, category, region = self._members("generators", "region")
        capacity_mw = self._highest(names, "capacity_mw", self.file.figures("generators", "capacity") * self.file.mw)
        columns: Columns = {"name": names, "bus": region, "class": category, "capacity_mw": capacity_mw}
        return columns | self._outages("generators", names)

    def _limits_mw(self, group: str) -> Floats:
        """A group's limits, as (forward, backward) × periods × members."""
        limits = np.stack([self.file.figures(group, f"{way}capacity") for way in ("forward", "backward")])
        unlimited = (limits >= _NO_LIMIT).all(axis=1, keepdims=True)
        return np.where(unlimited, np.inf, (limits * self.file.mw).clip(max=LARGEST))

    def _lines(self) -> Columns:
        names, category, near, far = self._members("lines", "region_from", "region_to")
        limits_mw = self._limits_mw("lines")
        highest_mw = limits_mw.max(axis=1)
        for i in np.flatnonzero((limits_mw != highest_mw[:, None]).any(axis=(0, 1))):
            both_mw, most_mw = limits_mw[:, :, i], highest_mw[:, i]
            parts = both_mw[most_mw > 0] / most_mw[most_mw > 0, None] if np.isfinite(most_mw).all() else None
            if parts is not None and np.allclose(parts[0], parts[-1], rtol=1e-12, atol=0):
                self.profiles[f"{names[i]}:capacity_pu"] = parts[0]
            else:  # a profile scales both ways alike
                self._interface(f"line {names[i]}", [(names[i], True)], both_mw)
        ends = list(zip(near, far, strict=True))
        pairs = zip(*self.file.names("interfaces", "region_from", "region_to"), strict=True)
        for pair, both_mw in zip(pairs, self._limits_mw("interfaces").transpose(2, 0, 1), strict=True):
            if np.isfinite(both_mw).any():
                lines = [(name, at == pair) for name, at in zip(names, ends, strict=True) if at in (pair, pair[::-1])]
                self._interface(" to ".join(pair), lines, both_mw)
        columns: Columns = {"name": names, "from_bus": near, "to_bus": far, "class": category}
        columns |= {"rating_mw": highest_mw[0], "reverse_rating_mw": highest_mw[1]}
        return columns | self._outages("lines", names)

    def _interface(self, name: str, lines: list[tuple[str, bool]], both_mw: Floats) -> None:
        for figure, limit_mw in zip(("limit_mw", "reverse_limit_mw"), both_mw, strict=True):
            if lines and limit_mw.min() < limit_mw.max():
                self.profiles[f"{name}:{figure}"] = limit_mw.copy()
        forward_mw, reverse_mw = both_mw.max(axis=1)
        self.interfaces += [(name, line, "forward" if on else "reverse", forward_mw, reverse_mw) for line, on in lines]

    def _stores(self, group: str) -> Columns:
        file = self.file
        names, category, region = self._members(group, "region")
        figures = self._demand_response(names) if group == "demandresponses" else self._storage(group)
        figures["energy_mwh"] = file.figures(group, "energycapacity") * file.mwh
        columns: Columns = {"name": names, "bus": region, "class": category, "kind": [_STORES[group]] * len(names)}
        if group != "demandresponses":
            columns["initial_mwh"] = file.fractions(group, "initialsoc") * figures["energy_mwh"][0].clip(max=LARGEST)
        elif (owing := file.fractions(group, "initialborrowedload") > 0).any():
            debtors = listed([names[i] for i in np.flatnonzero(owing)])
            cause = f"initialborrowedload is not modelled, so these start each year owing nothing: {debtors}"
            self.faults.warnings.append(Fault(cause, f"{file.path}, {group}"))
        columns["repayment"] = ["storage" if group == "demandresponses" else ""] * len(names)
        for figure, values in figures.items():
            columns[figure] = self._highest(names, figure, values.clip(max=LARGEST))
        return columns | self._outages(group, names)

    def _storage(self, group: str) -> dict[str, Floats]:
        file, powers = self.file, {"discharge_mw": "dischargecapacity", "charge_mw": "chargecapacity"}
        if group == "generatorstorages":
            powers = {"discharge_mw": "gridinjectioncapacity", "charge_mw": "gridwithdrawalcapacity"}
            powers |= {"release_mw": "dischargecapacity", "fill_mw": "chargecapacity", "inflow_mw": "inflow"}
        figures = {figure: file.figures(group, name) * file.mw for figure, name in powers.items()}
        for way in ("charge", "discharge"):
            figures[f"{way}_efficiency"] = file.figures(group, f"{way}efficiency", most=1)
        kept = file.figures(group, "carryoverefficiency", most=1)
        return figures | {"self_discharge_per_h": 1 - kept ** (1 / file.step_h)}

    def _demand_response(self, names: list[str]) -> dict[str, Floats]:
        file, group = self.file, "demandresponses"
        for name in ("borrowefficiency", "paybackefficiency"):
            if (lossy := (file.figures(group, name) != 1).any(axis=0)).any():
                cause = f"{quoted(names[lossy.argmax()])} has a {name} other than 1, which is not modelled"
                raise refusal(f"{cause}; express it as borrowedenergyinterest", f"{file.path}, {group}")
        return {
            "discharge_mw": file.figures(group, "borrowcapacity") * file.mw,
            "charge_mw": file.figures(group, "paybackcapacity") * file.mw,
            "payback_h": file.figures(group, "allowablepaybackperiod") * file.step_h,
            "interest_per_h": (1 + file.figures(group, "borrowedenergyinterest", -1)) ** (1 / file.step_h) - 1,
        }
