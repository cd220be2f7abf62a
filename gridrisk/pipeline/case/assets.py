"""Keeps what refers to assets and periods true when a study leaves some of them out."""

from dataclasses import replace
from typing import Any

import numpy as np

from gridrisk.pipeline.arrays import Ints, Names, gather, owners, starts
from gridrisk.pipeline.case.chronology import CommonModes, Interfaces, Series, Stores, VaryingOutages
from gridrisk.pipeline.case.model import Case
from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.spelling import quoted


def numbers_among(names: Names, kept: Names) -> Ints:
    """The place of each name in `kept`, or −1."""
    place = {name: i for i, name in enumerate(kept)}
    return np.array([place.get(name, -1) for name in names], np.int64)


def renumbered(case: Case, number: Ints) -> Case:
    """Asset `a` is now `number[a]`, in the same order. With −1 it is gone, or no longer fails."""
    return replace(
        case,
        varying_outages=case.varying_outages and _varying_outages(case.varying_outages, number),
        common_modes=case.common_modes and _common_modes(case.common_modes, number),
    )


def _varying_outages(outages: VaryingOutages, number: Ints) -> VaryingOutages | None:
    kept = number[outages.asset] >= 0
    tables = (np.ascontiguousarray(table[:, kept]) for table in (outages.probability, outages.failure, outages.repair))
    return VaryingOutages(number[outages.asset[kept]], *tables) if kept.any() else None


def _common_modes(modes: CommonModes, number: Ints) -> CommonModes | None:
    kept = number[modes.asset] >= 0
    counts = np.bincount(owners(modes.start)[kept], minlength=len(modes.name))
    left = np.flatnonzero(counts)
    members = starts(counts[left]), number[modes.asset[kept]]
    names = tuple(modes.name[i] for i in left)
    return CommonModes(names, *members, modes.outage_rate[left], modes.mttr_h[left]) if len(left) else None


def only_stores(case: Case, kept: Ints) -> Case:
    if case.stores is None:
        return case
    columns = {key: _rows(column, kept) for key, column in vars(case.stores).items()}
    stores = Stores(**columns) if len(kept) else None
    number = numbers_among(case.asset_names, case.component_names + columns["name"])
    return replace(renumbered(case, number), stores=stores)


def only_interfaces(interfaces: Interfaces, kept: Ints) -> Interfaces | None:
    start, rows = gather(interfaces.start, kept)
    members = start, interfaces.branch[rows], interfaces.weight[rows]
    limits = _rows(interfaces.limit_mw, kept), _rows(interfaces.reverse_limit_mw, kept)
    return Interfaces(_rows(interfaces.name, kept), *members, *limits) if len(kept) else None


def _rows(column: Any, kept: Ints) -> Any:
    """Of names, an array or a Series, if there is one."""
    if column is None:
        return None
    if isinstance(column, Series):
        varies = np.isin(column.varying, kept)
        by_period = column.by_period[:, varies] if len(varies) else column.by_period
        return Series(column.value[kept], np.searchsorted(kept, column.varying[varies]), by_period)
    return tuple(column[i] for i in kept) if isinstance(column, tuple) else column[kept]


def varies(case: Case) -> bool:
    """Whether a store, an outage rate or an interface differs between periods."""
    series = [*case.stores.series.values()] if case.stores else []
    series += [case.interfaces.limit_mw, case.interfaces.reverse_limit_mw] if case.interfaces else []
    return case.varying_outages is not None or any(len(one.varying) for one in series)


def rates_vary(case: Case) -> bool:
    """Whether an outage rate is ever below the highest, which the case's states hold; they are then not the truth."""
    if case.varying_outages is None:
        return False
    highest = np.r_[case.states.outage_probability, case.stores.outage_rate if case.stores else []]
    return bool((highest[case.varying_outages.asset] - case.varying_outages.probability).max() > 1e-14)


def in_periods(case: Case, period: Ints) -> Case:
    """Periods that do not follow each other have no probabilities of passing from one state to the next."""
    stores, outages, interfaces = case.stores, case.varying_outages, case.interfaces
    if stores:
        stores = replace(stores, **{k: v.in_periods(period) for k, v in stores.series.items()})  # type: ignore[arg-type]
    if outages:
        unknown = np.full((len(period), len(outages.asset)), np.nan)
        outages = VaryingOutages(outages.asset, outages.probability[period], unknown, unknown)
    if interfaces:
        forward, reverse = interfaces.limit_mw.in_periods(period), interfaces.reverse_limit_mw.in_periods(period)
        interfaces = replace(interfaces, limit_mw=forward, reverse_limit_mw=reverse)
    return replace(case, stores=stores, varying_outages=outages, interfaces=interfaces)


def following_merger(case: Case, merged: Case) -> Case:
    """`merged` has one bus for each area of `case`, and only the branches between areas."""
    branch, stores, interfaces = numbers_among(case.branches.name, merged.branches.name), case.stores, case.interfaces
    if interfaces:
        kept = np.add.reduceat((branch[interfaces.branch] >= 0).astype(np.int64), interfaces.start[:-1])
        if len(split := np.flatnonzero((kept > 0) & (kept < np.diff(interfaces.start)))):
            cause = 'has branches both within and between areas, so it needs resolution = "bus"'
            raise InputError(Fault(f"interface {quoted(interfaces.name[i])} {cause}", key="resolution") for i in split)
        interfaces = only_interfaces(replace(interfaces, branch=branch[interfaces.branch]), np.flatnonzero(kept))
    links = branch[case.branches.links]
    return replace(
        renumbered(merged, numbers_among(case.asset_names, merged.asset_names)),
        branches=replace(merged.branches, links=links[links >= 0]),
        stores=stores and replace(stores, bus=case.buses.area[stores.bus]),
        interfaces=interfaces,
    )
