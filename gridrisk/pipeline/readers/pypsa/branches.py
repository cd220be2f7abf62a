"""A PyPSA network's lines, transformers and links between buses that carry electricity."""

from typing import Any

import numpy as np

from gridrisk.pipeline.case.model import BASE_MVA
from gridrisk.pipeline.readers.pypsa.network import PypsaTables
from gridrisk.pipeline.readers.source import Columns, TablePart


def branch_parts(tables: PypsaTables) -> list[TablePart]:
    worked_out = _with_impedances(tables.network)
    return [_passive(tables, worked_out, "lines"), _passive(tables, worked_out, "transformers"), _links(tables)]


def _with_impedances(network: Any) -> Any:
    """A network of only the passive branches, whose per-unit figures PyPSA has worked out, from types too."""
    import pypsa

    bare = pypsa.Network()
    for kind in ("buses", "line_types", "transformer_types", "lines", "transformers"):
        setattr(bare, kind, getattr(network, kind).copy())
    bare.calculate_dependent_values()
    return bare


def _passive(tables: PypsaTables, worked_out: Any, kind: str) -> TablePart:
    branches = tables[kind]
    branches.frame = getattr(worked_out, kind)
    is_on, tap = branches.flags("active", True), branches.numbers("tap_ratio", 1.0)
    size_mw = tables.sizes(kind)
    if kind == "transformers":  # a standard type sets the size too
        size_mw = np.where(branches.flags("s_nom_extendable", False), size_mw, branches.numbers("s_nom"))
    # Within a DC grid, resistances share the flow out as reactances do elsewhere.
    is_dc = np.array([carrier == "DC" for carrier in tables.buses.words("carrier")], np.bool_)[
        tables.bus_places(branches, "bus0")
    ]
    impedance_pu = np.where(is_dc, branches.numbers("r_pu_eff"), branches.numbers("x_pu_eff"))
    cause = "a component's parallel circuits fail as one; make each a component to part them"
    branches.warn_once(is_on & (branches.numbers("num_parallel", 1.0) > 1), cause)
    has_angle_limit = np.isfinite(branches.numbers("v_ang_min")) | np.isfinite(branches.numbers("v_ang_max"))
    branches.warn_once(is_on & has_angle_limit, "limits on angles are not modelled")
    length_km = branches.numbers("length", 0.0)
    columns: Columns = {
        "from_bus": branches.words("bus0"),
        "to_bus": branches.words("bus1"),
        "class": [kind.removesuffix("s")] * len(branches),
        "rating_mw": tables.capacity(branches.names, size_mw, tables.by_snapshot(kind, "s_max_pu", 1.0), is_on),
        "reactance_pu": impedance_pu / tap * BASE_MVA,
        "resistance_pu": branches.numbers("r_pu") * BASE_MVA,
        "charging_pu": branches.numbers("b_pu") / BASE_MVA,
        "tap": tap,
        "shift_deg": branches.numbers("phase_shift", 0.0),
        "length_km": np.where(length_km > 0, length_km, np.nan),
    }
    return branches.part(columns, is_on)


def _links(tables: PypsaTables) -> TablePart:
    links = tables["links"]
    is_on, size_mw = tables.is_on(links, "bus0", "bus1"), tables.sizes("links")
    forward, reverse = (
        tables.by_snapshot("links", "p_max_pu").clip(min=0),
        0.0 - tables.by_snapshot("links", "p_min_pu").clip(max=0),
    )
    # A profile scales both ways alike, so it is that of the forward way, and the other is held within its own limit.
    most = forward.max(axis=0)
    share = np.where(most > 0, forward / most, 1.0)
    most_back = np.where(share > 0, reverse / share, np.inf).min(axis=0)
    cause = "the two ways of these links vary out of proportion, so the reverse is taken as less than it is"
    links.warn_once(is_on & ~np.isclose(share * most_back, reverse).all(axis=0), cause)
    tables.highest(links.names, "capacity_pu", share, is_on & (size_mw > 0))
    links.warn_once(
        is_on & (tables.by_snapshot("links", "efficiency") != 1).any(axis=0), "the losses of links are not modelled"
    )
    has_more_buses = np.array([bool(bus) for bus in links.words("bus2")], np.bool_)
    links.warn_once(links.flags("active", True) & has_more_buses, "only bus0 and bus1 of a link are modelled")
    length_km = links.numbers("length", 0.0)
    columns: Columns = {
        "from_bus": links.words("bus0"),
        "to_bus": links.words("bus1"),
        "class": ["link"] * len(links),
        "kind": ["dc"] * len(links),
        "rating_mw": np.where(most > 0, size_mw * most, 0.0),
        "reverse_rating_mw": np.where(most_back > 0, size_mw * most_back, 0.0),
        "length_km": np.where(length_km > 0, length_km, np.nan),
    }
    return links.part(columns, is_on)
