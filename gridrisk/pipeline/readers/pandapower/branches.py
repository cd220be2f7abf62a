"""A pandapower network's branches. The impedances, ratios and angles are those that pandapower itself works out."""

import copy
from typing import Any

import numpy as np

from gridrisk.pipeline.arrays import Bools, Floats
from gridrisk.pipeline.case.model import BASE_MVA
from gridrisk.pipeline.readers.elements import Elements
from gridrisk.pipeline.readers.pandapower.network import PandapowerTables
from gridrisk.pipeline.readers.source import Columns, TablePart

_ENDS = {"line": ("from_bus", "to_bus"), "trafo": ("hv_bus", "lv_bus"), "impedance": ("from_bus", "to_bus")}
_WINDINGS = ("hv", "mv", "lv")
_SWITCH_R_OVER_X = 2.0  # as pandapower's load flows take it


def branch_parts(tables: PandapowerTables) -> list[TablePart]:
    models = _models(tables.net)
    parts = [_two_ended(tables, table, models[table]) for table in _ENDS if table in models]
    parts += _windings(tables, models["trafo3w"]) if "trafo3w" in models else []
    return [*parts, _switches(tables), _dc_lines(tables)]


def _models(net: Any) -> dict[str, dict[str, Floats]]:
    """Each table's electrical columns, from a network of only its branches, all connected."""
    import pandapower
    from pandapower.converter.pypower import to_ppc
    from pandapower.pypower import idx_brch

    bare = pandapower.create_empty_network(f_hz=net.f_hz, sn_mva=net.sn_mva)
    for table in ("bus", *_ENDS, "trafo3w"):
        bare[table] = net[table].assign(in_service=True)
    if "trafo_characteristic_table" in net:
        bare["trafo_characteristic_table"] = copy.deepcopy(net["trafo_characteristic_table"])
    pandapower.create_ext_grid(bare, bare.bus.index[0])
    to_ppc(bare, check_connectivity=False, init="flat", mode="pf")
    matrix, scale = bare["_ppc"]["branch"].real, BASE_MVA / net.sn_mva
    columns = {
        "reactance_pu": matrix[:, idx_brch.BR_X] * scale,
        "resistance_pu": matrix[:, idx_brch.BR_R] * scale,
        "charging_pu": matrix[:, idx_brch.BR_B] / scale,
        "tap": matrix[:, idx_brch.TAP],
        "shift_deg": matrix[:, idx_brch.SHIFT],
    }
    spans = bare["_pd2ppc_lookups"]["branch"]
    return {table: {name: values[slice(*span)] for name, values in columns.items()} for table, span in spans.items()}


def _is_switched_off(tables: PandapowerTables, elements: Elements, kind: str, bus_column: str | None = None) -> Bools:
    """Whether a switch of type `kind` is open at either end, or at the one end given."""
    switches = tables.net.switch
    opened = switches[(switches.et == kind) & ~switches.closed.astype(bool)]
    if bus_column is None:
        return np.isin(elements.rows, opened.element)
    places = set(zip(opened.element.tolist(), opened.bus.tolist(), strict=True))
    return np.array(
        [end in places for end in zip(elements.rows.tolist(), elements.frame[bus_column], strict=True)], np.bool_
    )


def _limit_mw(elements: Elements, full_mw: Floats) -> Floats:
    """Full loading is the limit unless another is given. 0 and blank sizes are no limit."""
    limit_mw = full_mw * elements.numbers("max_loading_percent", 100.0) / 100
    return np.where((limit_mw > 0) & (limit_mw < 1e9), limit_mw, np.inf)


def _two_ended(tables: PandapowerTables, table: str, model: dict[str, Floats]) -> TablePart:
    elements = tables[table]
    near, far = (tables.bus_places(elements, column) for column in _ENDS[table])
    is_on, size_mva = tables.is_on(elements, *_ENDS[table]), elements.numbers("sn_mva")
    if table != "impedance":
        is_on &= ~_is_switched_off(tables, elements, table[0])
    if table == "line":
        size_mva = np.sqrt(3) * elements.numbers("max_i_ka") * tables.base_kv[near]
    count = elements.numbers("parallel", 1.0)
    elements.warn_once(
        is_on & (count > 1), "an element's parallel circuits fail as one; make each an element to part them"
    )
    columns: Columns = {
        "from_bus": tables.named(near),
        "to_bus": tables.named(far),
        "class": ["transformer" if table == "trafo" else table] * len(elements),
        "label": elements.words("name"),
        "rating_mw": _limit_mw(elements, size_mva * count * elements.numbers("df", 1.0)),
        "length_km": elements.numbers("length_km"),
    }
    return elements.part({**columns, **model}, is_on)


def _winding_is_on(tables: PandapowerTables, units: Elements, side: str) -> Bools:
    return tables.is_on(units, f"{side}_bus") & ~_is_switched_off(tables, units, "t3", f"{side}_bus")


def _windings(tables: PandapowerTables, model: dict[str, Floats]) -> list[TablePart]:
    """From the high side to the star point, and from there to the other two."""
    units, parts = tables["trafo3w"], []
    for k, side in enumerate(_WINDINGS):
        ends = tables.named(tables.bus_places(units, f"{side}_bus")), [f"star-{index}" for index in units.rows]
        columns: Columns = {
            "from_bus": ends[k > 0],
            "to_bus": ends[k == 0],
            "class": ["transformer"] * len(units),
            "label": units.words("name"),
            "rating_mw": _limit_mw(units, units.numbers(f"sn_{side}_mva")),
        }
        columns |= {name: np.split(values, len(_WINDINGS))[k] for name, values in model.items()}
        parts.append(
            units.part(columns, _winding_is_on(tables, units, side), [f"{name}-{side}" for name in units.names])
        )
    return parts


def star_points(tables: PandapowerTables, areas: list[str]) -> TablePart:
    """The buses within three-winding transformers. `areas` is by bus."""
    units = tables["trafo3w"]
    columns: Columns = {"bus": [f"star-{index}" for index in units.rows], "label": units.words("name")}
    columns |= {"area": [areas[i] for i in tables.bus_places(units, "hv_bus")]}
    columns |= {figure: np.zeros(len(units)) for figure in ("load_mw", "load_mvar", "shunt_mvar")}
    is_used = np.logical_or.reduce([_winding_is_on(tables, units, side) for side in _WINDINGS])
    return TablePart(units.file, units.rows, columns, is_used)


def _switches(tables: PandapowerTables) -> TablePart:
    """Those between two buses."""
    switches = tables["switch"]
    switches = switches.only(np.array([kind == "b" for kind in switches.words("et")], np.bool_))
    near, far = tables.bus_places(switches), tables.bus_places(switches, "element")
    size_pu = switches.numbers("z_ohm", 0.0) * BASE_MVA / tables.base_kv[near] ** 2
    reactance_pu = size_pu / np.hypot(1, _SWITCH_R_OVER_X)
    columns: Columns = {
        "from_bus": tables.named(near),
        "to_bus": tables.named(far),
        "class": ["switch"] * len(switches),
        "label": switches.words("name"),
        "rating_mw": _limit_mw(switches, np.sqrt(3) * switches.numbers("in_ka") * tables.base_kv[near]),
        "reactance_pu": reactance_pu,
        "resistance_pu": reactance_pu * _SWITCH_R_OVER_X,
        "charging_pu": np.zeros(len(switches)),
    }
    return switches.part(columns, switches.flags("closed", True) & tables.is_on(switches, "bus", "element"))


def _dc_lines(tables: PandapowerTables) -> TablePart:
    links = tables["dcline"]
    is_on, set_mw = tables.is_on(links, "from_bus", "to_bus"), links.numbers("p_mw", 0.0)
    most_mw, least_mw = links.numbers("max_p_mw", set_mw), links.numbers("min_p_mw", set_mw)
    links.warn_once(is_on & np.isnan(links.numbers("max_p_mw")), "DC lines without max_p_mw carry up to their p_mw")
    is_lossy = (links.numbers("loss_percent", 0.0) != 0) | (links.numbers("loss_mw", 0.0) != 0)
    links.warn_once(is_on & is_lossy, "the losses of DC lines are not modelled")
    columns: Columns = {
        "from_bus": tables.named(tables.bus_places(links, "from_bus")),
        "to_bus": tables.named(tables.bus_places(links, "to_bus")),
        "class": ["dcline"] * len(links),
        "kind": ["dc"] * len(links),
        "label": links.words("name"),
        "rating_mw": most_mw.clip(min=0),
        "reverse_rating_mw": 0.0 - least_mw.clip(max=0),
    }
    return links.part(columns, is_on)
