"""A MATPOWER case as the tables of buses, generators and branches."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from gridrisk.pipeline.arrays import Bools, Floats, Ints
from gridrisk.pipeline.case.model import BASE_MVA
from gridrisk.pipeline.errors import Fault
from gridrisk.pipeline.files import refusal
from gridrisk.pipeline.readers.cells.table import Table, check_size, number_text, row_faults
from gridrisk.pipeline.readers.faults import Faults
from gridrisk.pipeline.readers.matpower.constants import CONSTANTS
from gridrisk.pipeline.readers.matpower.script import Workspace, read_workspace
from gridrisk.pipeline.readers.source import Columns, Source, stacked
from gridrisk.pipeline.readers.tables.schema import LARGEST
from gridrisk.pipeline.spelling import counted, listed

_READ = {"version", "baseMVA", "bus", "gen", "branch", "gencost", "genfuel", "dcline"}
_HARMLESS = {"areas", "gentype", "dclinecost", "order", "success", "et", "f", "iterations", "x", "mu", "raw", "var"}
_DC_GRID = {"dcbus", "dcconv", "dcbranch", "busdc", "convdc", "branchdc"}
_DC_LINE = {"F_BUS": 1, "T_BUS": 2, "BR_STATUS": 3, "PMIN": 10, "PMAX": 11, "LOSS0": 16, "LOSS1": 17}
_SHOWN = {
    "buses": {"bus": "BUS_I", "area": "BUS_AREA", "load_mw": "PD", "load_mvar": "QD", "base_kv": "BASE_KV"},
    "generators": {"bus": "GEN_BUS", "capacity_mw": "PMAX", "voltage_pu": "VG", "cost_per_mwh": "gencost"},
    "branches": {"from_bus": "F_BUS", "to_bus": "T_BUS", "rating_mw": "RATE_A", "reactance_pu": "BR_X"}
    | {"tap": "TAP", "shift_deg": "SHIFT", "resistance_pu": "BR_R", "charging_pu": "BR_B"},
}


@dataclass(frozen=True)
class _Matrix:
    file: str
    values: Floats
    lines: Ints
    number: Ints  # each row's place in the file's matrix, from 1
    places: Mapping[str, int] = field(default_factory=lambda: CONSTANTS)  # of its columns, from 1

    def __getitem__(self, column: str) -> Floats:
        return self.values[:, self.places[column] - 1]

    def optional(self, column: str, above: float = -LARGEST) -> Floats:
        """A column that no study needs: blank where the matrix lacks it, or where a value stands for none."""
        if self.places[column] > self.values.shape[1]:
            return np.full(len(self.values), np.nan)
        return np.where((self[column] > above) & (self[column] < LARGEST), self[column], np.nan)

    def only(self, keep: Bools) -> "_Matrix":
        return _Matrix(self.file, self.values[keep], self.lines[keep], self.number[keep], self.places)

    def requiring(self, columns: tuple[str, ...], faults: Faults) -> "_Matrix":
        """Return the matrix, with a fault for each NaN in `columns`, which the tables' own checks would let pass."""
        for name in columns:
            faults.errors += row_faults(self.file, self.lines, np.isnan(self[name]), name, "a number is needed")
        return self

    def names(self, prefix: str) -> list[str]:
        return [f"{prefix}-{n}" for n in self.number]

    def fault_for(self, where: Bools, column: str, noun: str, cause: str) -> list[Fault]:
        """One fault for all the rows that have it, at the first of them."""
        if not where.any():
            return []
        return [Fault(f"{counted(int(where.sum()), noun)} {cause}", self.file, int(self.lines[where][0]), column)]


@np.errstate(all="ignore")  # values that overflow are refused by the checks of the tables
def matpower_source(path: str, replaced: dict[str, str], faults: Faults) -> Source:
    workspace = read_workspace(path)
    prefix = _structure(workspace)
    base_mva = workspace.matrix(prefix + "baseMVA", 1)[0]
    if base_mva.size != 1 or not 0 < base_mva.item() < np.inf:
        raise refusal("baseMVA must be one number above 0", path)
    bus = _matrix(workspace, prefix + "bus", "BASE_KV", ("BUS_TYPE", "GS"), faults)
    gen = _matrix(workspace, prefix + "gen", "PMIN", ("GEN_STATUS",), faults)
    branch = _matrix(workspace, prefix + "branch", "BR_STATUS", ("TAP", "SHIFT", "BR_STATUS"), faults)
    _check_other_fields(workspace, prefix, faults)
    isolated = bus["BUS_TYPE"] == CONSTANTS["NONE"]
    gone = bus["BUS_I"][isolated]
    gen_on = (gen["GEN_STATUS"] > 0) & ~np.isin(gen["GEN_BUS"], gone)
    links = _dc_lines(workspace, prefix + "dcline", faults)
    branch_on, link_on = (
        (one["BR_STATUS"] != 0) & ~np.isin(one["F_BUS"], gone) & ~np.isin(one["T_BUS"], gone) for one in (branch, links)
    )
    faults.warnings += bus.fault_for(isolated & (bus["PD"] != 0), "BUS_TYPE", "bus", "of type 4 left out, with load")
    fuel, cost = _fuels(workspace, prefix, len(gen_on)), _costs(workspace, prefix, gen["PMAX"])
    labels = _bus_names(workspace, prefix, len(isolated))
    bus = bus.only(~isolated)
    tables = {
        "buses": _buses(bus, [labels[number - 1] for number in bus.number]),
        "generators": _generators(gen.only(gen_on), [fuel[i] for i in np.flatnonzero(gen_on)], cost[gen_on], faults),
        "branches": _branches(branch.only(branch_on), links.only(link_on), base_mva.item(), faults),
    }
    absent = frozenset(gen.only(~gen_on).names("gen") + branch.only(~branch_on).names("branch"))
    absent |= frozenset(links.only(~link_on).names("dcline"))
    shunts = bus.only(bus["GS"] != 0)
    shunt_mw = dict(zip(map(number_text, shunts["BUS_I"]), shunts["GS"].tolist(), strict=True))
    return Source(path, {name: table.found for name, table in tables.items()}, absent, shunt_mw)


def _structure(workspace: Workspace) -> str:
    """The prefix of the case's fields: "mpc." or the like, or nothing in a file of version 1."""
    names = [name for name in workspace.variables if name == "bus" or name.endswith(".bus")]
    for name in (*(f"{output}.bus" for output in workspace.outputs[:1]), "mpc.bus", "bus"):
        if name in names:
            return name.removesuffix("bus")
    cases = [name.removesuffix(".bus") for name in names if ".order." not in name]  # a solved case keeps copies there
    if len(cases) == 1:
        return cases[0] + "."
    if cases:
        raise refusal(f"the file has several cases ({listed(cases)}); call the one to study mpc", workspace.path)
    if any(name.endswith("chgtab") for name in workspace.variables):
        cause = "this is a change table, not a case; name it as load or contingencies in [tables]"
        raise refusal(cause, workspace.path)
    raise refusal("this is not a MATPOWER case: it does not define mpc.bus", workspace.path)


def _matrix(workspace: Workspace, name: str, last: str, needed: tuple[str, ...], faults: Faults) -> _Matrix:
    values, lines = workspace.matrix(name, CONSTANTS[last])
    file = workspace.path if name in workspace.lines else f"{workspace.path}, {name}"
    check_size(file, len(values), 0)
    return _Matrix(file, values, lines, np.arange(1, len(values) + 1)).requiring(needed, faults)


def _check_other_fields(workspace: Workspace, prefix: str, faults: Faults) -> None:
    path = workspace.path
    fields = {
        name.removeprefix(prefix).split(".")[0]
        for name, value in workspace.variables.items()
        if prefix and name.startswith(prefix) and len(value)
    }
    if fields & _DC_GRID:
        cause = f"the case has a DC grid ({listed(sorted(fields & _DC_GRID))}), which is not modelled"
        faults.errors.append(Fault(f"{cause}; remove those fields to study the AC grid alone", path))
    if unread := sorted(name for name in fields - _READ - _HARMLESS - _DC_GRID if not name.endswith(("name", "names"))):
        cause = f"these fields are not read, so any limit or device in them is left out: {listed(unread, 10)}"
        faults.warnings.append(Fault(cause, path))


def _dc_lines(workspace: Workspace, name: str, faults: Faults) -> _Matrix:
    """The matrix of DC lines, padded with zeros: a file whose columns stop at PMAX has no losses."""
    values, lines = np.zeros((0, 11)), np.zeros(0, np.int64)
    if len(workspace.variables.get(name, ())):
        values, lines = workspace.matrix(name, 11)
    values = np.pad(values, ((0, 0), (0, 17)))
    links = _Matrix(workspace.path, values, lines, np.arange(1, len(values) + 1), _DC_LINE)
    return links.requiring(("BR_STATUS", "PMIN", "PMAX"), faults)


def _bus_names(workspace: Workspace, prefix: str, count: int) -> list[str]:
    names = workspace.variables.get(prefix + "bus_name")
    if isinstance(names, list) and len(names) == count:
        return [name.strip() if isinstance(name, str) else "" for name in names]
    return [""] * count


def _buses(bus: _Matrix, labels: list[str]) -> Table:
    columns: Columns = {
        "bus": bus["BUS_I"],
        "area": bus["BUS_AREA"],
        "load_mw": bus["PD"] + np.nan_to_num(bus["GS"]),
        "load_mvar": bus["QD"],
        "shunt_mvar": bus["BS"],
        "base_kv": np.where(bus["BASE_KV"] > 0, bus["BASE_KV"], np.nan),
        "label": labels,
        "min_voltage_pu": bus.optional("VMIN", above=0),
        "max_voltage_pu": bus.optional("VMAX", above=0),
    }
    return Table.of(bus.file, bus.lines, columns, _SHOWN["buses"])


def _fuels(workspace: Workspace, prefix: str, count: int) -> list[str]:
    fuels = workspace.variables.get(prefix + "genfuel", [""] * count)
    if not isinstance(fuels, list) or len(fuels) != count or not all(isinstance(fuel, str) for fuel in fuels):
        raise refusal(f"genfuel must have one name for each of the {count} generators", workspace.path)
    return [fuel.strip() for fuel in fuels]


def _costs(workspace: Workspace, prefix: str, capacity_mw: Floats) -> Floats:
    """The mean cost of a MWh between no output and full output, or over the points of a piecewise cost."""
    costs = np.full(len(capacity_mw), np.nan)
    gencost = workspace.variables.get(prefix + "gencost")
    if not isinstance(gencost, np.ndarray) or gencost.shape[1] < CONSTANTS["COST"] or len(gencost) < len(costs):
        return costs
    for i, (row, full_mw) in enumerate(zip(gencost.tolist(), capacity_mw.tolist(), strict=False)):
        model, count, terms = row[0], row[3], row[4:]
        if model == CONSTANTS["POLYNOMIAL"] and 1 <= count <= len(terms):
            mean = 0.0
            for term in terms[: int(count) - 1]:
                mean = mean * full_mw + term
            costs[i] = mean
        elif model == CONSTANTS["PW_LINEAR"] and 2 <= count <= len(terms) / 2:
            last_mw, last_cost = terms[2 * int(count) - 2 : 2 * int(count)]
            costs[i] = (last_cost - terms[1]) / (last_mw - terms[0]) if last_mw > terms[0] else np.nan
    return np.where(np.isfinite(costs), costs, np.nan)


def _generators(gen: _Matrix, fuel: list[str], cost: Floats, faults: Faults) -> Table:
    consumes = (gen["PMAX"] <= 0) & (gen["PMIN"] < 0)
    cause = "that can only consume (PMAX <= 0, PMIN < 0) counted as 0 MW, and not as load"
    faults.warnings += gen.fault_for(consumes, "PMAX", "generator", cause)
    columns: Columns = {
        "name": gen.names("gen"),
        "bus": gen["GEN_BUS"],
        "capacity_mw": np.where(consumes, 0.0, gen["PMAX"]),
        "class": fuel,
        "cost_per_mwh": cost,
        "voltage_pu": np.where(gen["VG"] > 0, gen["VG"], np.nan),
        "output_mw": gen.optional("PG"),
        "min_mvar": gen.optional("QMIN"),
        "max_mvar": gen.optional("QMAX"),
    }
    return Table.of(gen.file, gen.lines, columns, _SHOWN["generators"])


def _branches(branch: _Matrix, links: _Matrix, base_mva: float, faults: Faults) -> Table:
    rating_mw = np.where(branch["RATE_A"] == 0, np.inf, branch["RATE_A"])
    reactance_pu = branch["BR_X"] * (BASE_MVA / base_mva)
    if branch.values.shape[1] >= CONSTANTS["ANGMAX"]:
        swing = np.degrees(np.abs(rating_mw * reactance_pu * np.where(branch["TAP"], branch["TAP"], 1)) / BASE_MVA)
        low, high, shift = branch["ANGMIN"], branch["ANGMAX"], branch["SHIFT"]
        binds = ((low > -360) & (shift - swing < low)) | ((high < 360) & (shift + swing > high))
        cause = "with an angle limit that is tighter than the rating; angle limits are not modelled"
        faults.warnings += branch.fault_for(binds & ((low != 0) | (high != 0)), "ANGMAX", "branch", cause)
    columns: Columns = {
        "name": branch.names("branch"),
        "from_bus": branch["F_BUS"],
        "to_bus": branch["T_BUS"],
        "rating_mw": rating_mw,
        "reactance_pu": reactance_pu,
        "tap": branch["TAP"],
        "shift_deg": branch["SHIFT"],
        "class": ["transformer" if tap else "line" for tap in branch["TAP"].tolist()],
        "resistance_pu": branch["BR_R"] * (BASE_MVA / base_mva),
        "charging_pu": branch["BR_B"] * (base_mva / BASE_MVA),
        "emergency_rating_mw": branch.optional("RATE_B", above=0),
    }
    columns = stacked([columns | {"kind": ["ac"] * len(rating_mw)}, _link_columns(links, faults)])
    return Table.of(branch.file, np.r_[branch.lines, links.lines], columns, _SHOWN["branches"])


def _link_columns(links: _Matrix, faults: Faults) -> Columns:
    """The DC lines as branches. A minimum flow is left out, as a generator's minimum output is."""
    lossy, cause = (links["LOSS0"] != 0) | (links["LOSS1"] != 0), "with losses, which are not modelled"
    faults.warnings += links.fault_for(lossy, "LOSS1", "DC line", cause)
    faults.errors += links.fault_for(links["PMIN"] > links["PMAX"], "PMIN", "DC line", "with PMIN above PMAX")
    return {
        "name": links.names("dcline"),
        "from_bus": links["F_BUS"],
        "to_bus": links["T_BUS"],
        "rating_mw": links["PMAX"].clip(min=0),
        "reverse_rating_mw": 0.0 - links["PMIN"].clip(max=0),
        "kind": ["dc"] * len(links.lines),
        "class": ["dcline"] * len(links.lines),
    }
