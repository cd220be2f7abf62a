"""MATPOWER change tables: area loads by period, and lists of outages."""

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.case.model import Load
from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.files import refusal
from gridrisk.pipeline.readers.cells.table import HeaderScore, Table, check_size, number_text, row_faults
from gridrisk.pipeline.readers.faults import Faults
from gridrisk.pipeline.readers.matpower.constants import CONSTANTS
from gridrisk.pipeline.readers.matpower.script import read_workspace
from gridrisk.pipeline.readers.tables.grid import GridTables
from gridrisk.pipeline.readers.tables.load import assemble
from gridrisk.pipeline.readers.tables.rows import Rows
from gridrisk.pipeline.readers.tables.schema import Column
from gridrisk.pipeline.readers.tables.timeline import PeriodOrder, untimed

_REPLACE, _SCALE, _ADD = (CONSTANTS[name] for name in ("CT_REP", "CT_REL", "CT_ADD"))
_REAL_LOAD = [CONSTANTS[f"CT_LOAD_{name}"] for name in ("ALL_PQ", "FIX_PQ", "ALL_P", "FIX_P")]
_COLUMNS = (Column("CT_LABEL", "", required=True), Column("CT_ROW", required=True), Column("CT_NEWVAL", "", True))


def _changes(path: str) -> tuple[Floats, Ints]:
    workspace = read_workspace(path)
    changes, lines = workspace.matrix(workspace.outputs[0] if workspace.outputs else "chgtab", CONSTANTS["CT_NEWVAL"])
    if not len(changes):
        raise refusal("the change table is empty", path)
    return changes[:, : CONSTANTS["CT_NEWVAL"]], lines


def read_load_changes(
    path: str, grid: GridTables, shunt_mw: dict[str, float], faults: Faults
) -> tuple[Load | None, PeriodOrder | None]:
    """The load in a change table, an hour for each label. As in MATPOWER, changes apply to the base PD, not to GS."""
    changes, lines = _changes(path)
    label, probability, table, row, column, kind, value = changes.T
    other = (table != CONSTANTS["CT_TAREALOAD"]) | ~np.isin(np.abs(column), _REAL_LOAD)
    other |= ~np.isin(kind, (_REPLACE, _SCALE, _ADD))
    if other.any():
        cause = "a load table can only replace, scale or add to an area's real load (CT_TAREALOAD)"
        raise InputError(row_faults(path, lines, other, None, cause))
    rows = Rows(Table.of(path, lines, {"CT_LABEL": label, "CT_ROW": row, "CT_NEWVAL": value}), _COLUMNS, faults)
    area = rows.look_up("CT_ROW", grid.area_index, "area")
    keys = list(zip(label.tolist(), row.tolist(), strict=True))
    rows.refuse_repeats(keys, "CT_ROW", lambda i: f"the load of area {row[i]:g} under label {label[i]:g}")
    if rows.bad.any() or np.isnan(grid.buses.load_mw).any():
        return None, None
    if np.ptp(probability) > 0:
        faults.warnings.append(Fault("the probabilities are not used: each label counts as one hour", path))
    labels, first, period = np.unique(label, return_index=True, return_inverse=True)
    after_gap = np.isin(np.arange(len(rows)), first[1:][np.diff(labels) > 1])
    rows.warn(after_gap, "CT_LABEL", lambda i: f"there is a gap: {label[i]:g} follows {labels[period[i] - 1]:g}")
    fixed_mw = np.array([shunt_mw.get(name, 0.0) for name in grid.buses.name])
    scaled_mw = grid.buses.load_mw - fixed_mw
    base_mw = np.bincount(grid.buses.area, scaled_mw)
    area_mw = np.select([kind == _REPLACE, kind == _SCALE], [value, value * base_mw[area]], value + base_mw[area])
    empty = np.abs(base_mw) <= 1e-9 * np.bincount(grid.buses.area, np.abs(scaled_mw))
    rows.refuse(empty[area] & (area_mw != 0), "CT_ROW", lambda i: f"area {row[i]:g} has no load in the case to scale")
    # A bus with both PD and GS follows no area's series, and needs one of its own.
    mixed = np.flatnonzero((fixed_mw != 0) & (scaled_mw != 0))
    check_size(path, len(labels), len(labels) * (len(base_mw) + len(mixed)))
    factor = np.ones((len(labels), len(base_mw)))
    factor[period, area] = np.divide(area_mw, base_mw[area], out=np.where(kind == _SCALE, value, 1), where=~empty[area])
    size_mw = np.where(empty, 1.0, base_mw)
    series = [factor * size_mw, factor[:, grid.buses.area[mixed]] * scaled_mw[mixed] + fixed_mw[mixed]]
    series[0][period, area] = np.where(empty[area], series[0][period, area], area_mw)  # the file's own digits
    source, share = grid.buses.area.copy(), scaled_mw / size_mw[grid.buses.area]
    source[mixed], share[mixed] = len(base_mw) + np.arange(len(mixed)), 1.0
    if (steady := (fixed_mw != 0) & (scaled_mw == 0)).any():
        series.append(np.ones((len(labels), 1)))
        source[steady], share[steady] = len(base_mw) + len(mixed), fixed_mw[steady]
    timeline = untimed(tuple(map(number_text, labels)), np.ones(len(labels)))
    return assemble(timeline, np.hstack(series), source, share), timeline


def contingency_table(path: str, out_of_service: frozenset[str], score: HeaderScore) -> Table:
    """The contingencies in a change table, one for each label. Outages of what is out of service are left out."""
    changes, lines = _changes(path)
    label, _, table, row, column, kind, value = changes.T
    unit = (table == CONSTANTS["CT_TGEN"]) & (column == CONSTANTS["GEN_STATUS"])
    branch = (table == CONSTANTS["CT_TBRCH"]) & (column == CONSTANTS["BR_STATUS"])
    other = ~((unit | branch) & (kind == _REPLACE) & (value == 0))
    if other.any():
        cause = "a contingency can only set GEN_STATUS or BR_STATUS to 0"
        raise InputError(row_faults(path, lines, other, None, cause))
    names = [f"{'gen' if is_unit else 'branch'}-{number_text(n)}" for is_unit, n in zip(unit, row, strict=True)]
    keep = np.flatnonzero([name not in out_of_service for name in names])
    columns: dict[str, Floats | list[str]] = {"contingency": label[keep], "component": [names[i] for i in keep]}
    return Table.of(path, lines[keep], columns, {"contingency": "CT_LABEL", "component": "CT_ROW"})
