"""The table of outage classes: outage data by class, voltage and size, for components that have none of their own."""

from collections import defaultdict

import numpy as np

from gridrisk.pipeline.arrays import Bools, Floats, Ints
from gridrisk.pipeline.case.model import Branches, Buses, Generators
from gridrisk.pipeline.readers.tables.grid import GridTables
from gridrisk.pipeline.readers.tables.rates import SUSPECT_RATE, outage_data, rate_of
from gridrisk.pipeline.readers.tables.rows import Rows
from gridrisk.pipeline.readers.tables.schema import EFORD, PER_100_KM, RATE
from gridrisk.pipeline.spelling import counted, listed, nearest, quoted

COMPONENT_KINDS = ("generator", "branch")
_GENERATOR, _BRANCH = 0, 1
_BANDS = ("kv", "mw")


def voltages_kv(buses: Buses, generators: Generators, branches: Branches) -> tuple[Floats, Floats]:
    """Each generator's voltage, which is that of its bus, and each branch's, which is the higher of its ends'."""
    bus_kv = np.r_[buses.base_kv, np.nan]  # an unknown bus is -1
    return bus_kv[generators.bus], np.fmax(bus_kv[branches.from_bus], bus_kv[branches.to_bus])


class OutageClasses:
    """A component takes the last row that fits it, of: `*`, the bands of `*`, its class, and the bands of its class."""

    def __init__(self, rows: Rows, grid: GridTables) -> None:
        self._rows, self._grid = rows, grid
        self._kind = rows.keyword("component", COMPONENT_KINDS)
        self._names = [name.casefold() for name in rows.text["class"]]
        self._low = np.stack([rows.filled(f"min_{band}", -np.inf) for band in _BANDS], axis=1)
        self._high = np.stack([rows.filled(f"max_{band}", np.inf) for band in _BANDS], axis=1)
        self._is_limited = np.isfinite(self._low) | np.isfinite(self._high)
        self._by_length = rows.given(PER_100_KM)
        self._check_bands()
        self._check_lengths()
        self._rate, self._mttr_h = outage_data(rows, self._by_length, SUSPECT_RATE[self._kind])
        lacking = np.isnan(self._rate) & ~self._by_length & ~rows.bad
        rows.refuse(lacking, RATE, "a class needs outage data; 0 if it never fails")

    def has_rows_for(self, kind: int) -> bool:
        return bool((self._kind == kind).any())

    def outage_data(self, kind: int, components: Rows, needs_data: Bools) -> Floats:
        """The rate and the repair time of each generator, or of each branch; NaN where no row fits."""
        data = np.full((2, len(components)), np.nan)
        if not self.has_rows_for(kind):
            return data
        categories = np.array([name.casefold() for name in components.text["class"]], object)
        row = self._fitting_rows(kind, categories)
        data[:, row >= 0] = self._rate[row[row >= 0]], self._mttr_h[row[row >= 0]]
        if len(lines := np.flatnonzero((row >= 0) & self._by_length[row])):
            along = self._rows.number[PER_100_KM][row[lines]] * self._grid.branches.length_km[lines] / 100
            at_terminals = self._rows.filled("failures_per_year", 0.0)[row[lines]]
            data[0, lines] = rate_of(along + at_terminals, data[1, lines])
        self._warn_of_near_misses(kind, set(categories))
        self._warn_of_unfitted(kind, components, needs_data, categories, row)
        return data

    def _check_bands(self) -> None:
        rows = self._rows
        for band, low, high in zip(_BANDS, self._low.T, self._high.T, strict=True):
            rows.refuse(low > high, f"max_{band}", f"this is below min_{band}")
        same_class: dict[tuple[int, str, bool], list[int]] = defaultdict(list)
        earlier = np.full(len(rows), -1)
        for i in np.flatnonzero((self._kind >= 0) & rows.given("class")).tolist():
            others = same_class[self._kind[i], self._names[i], self._is_limited[i].any()]
            low, high = np.maximum(self._low[others], self._low[i]), np.minimum(self._high[others], self._high[i])
            # Bands may meet at a value, which then belongs to the one that starts there.
            overlaps = ((low < high) | (self._low[others] == self._low[i])).all(axis=1)
            if overlaps.any():
                earlier[i] = others[overlaps.argmax()]
            else:
                others.append(i)

        def cause(i: int) -> str:
            what = f"the {COMPONENT_KINDS[self._kind[i]]} class {quoted(rows.text['class'][i])}"
            overlap = ", for some of the same voltages and sizes" * bool(self._is_limited[i].any())
            return f"{what} is also in row {rows.row[earlier[i]]}{overlap}"

        rows.refuse(earlier >= 0, "class", cause)

    def _check_lengths(self) -> None:
        rows, by_length = self._rows, self._by_length
        rows.refuse(by_length & (self._kind == _GENERATOR), PER_100_KM, "this is only for branches")
        for column in (RATE, EFORD, "mttf_h"):
            rows.refuse(by_length & rows.given(column), column, f"the row has {PER_100_KM} too; give one or the other")
        unrepaired = by_length & ~(rows.number["mttr_h"] > 0) & ~rows.bad
        rows.refuse(unrepaired, "mttr_h", "how often it fails is given, so a repair time above 0 is needed")

    def _fitting_rows(self, kind: int, categories: np.ndarray) -> Ints:
        """The row that applies to each component of a kind, or -1."""
        grid = self._grid
        size_mw = np.split(grid.nominal_mw[:-1], [len(grid.generators.name)])[kind]
        figures = np.stack([voltages_kv(grid.buses, grid.generators, grid.branches)[kind], size_mw], axis=1)
        members: dict[str, list[int]] = defaultdict(list)
        for component, category in enumerate(categories):
            members[category].append(component)
        members["*"] = list(range(len(categories)))

        def precedence(i: int) -> tuple[float, ...]:
            return self._names[i] != "*", self._is_limited[i].any(), *self._low[i]

        row = np.full(len(categories), -1)
        for i in sorted(np.flatnonzero(self._kind == kind).tolist(), key=precedence):
            mine = np.array(members[self._names[i]], np.int64)
            within = (figures[mine] >= self._low[i]) & (figures[mine] <= self._high[i])
            fits = (within | ~self._is_limited[i]).all(axis=1)
            if self._by_length[i]:
                fits &= kind == _BRANCH and ~np.isnan(grid.branches.length_km[mine])
            row[mine[fits]] = i
        return row

    def _warn_of_near_misses(self, kind: int, used: set[str]) -> None:
        names = self._rows.text["class"]
        row_of = {self._names[i]: int(i) for i in np.flatnonzero(self._kind == kind)}
        without_row = sorted(used - set(row_of) - {""})
        checked = [(name, i) for name, i in list(row_of.items())[:100] if name != "*"]
        meant = {i: like for name, i in checked if (like := nearest(name, without_row, 0.85 if name in used else 0.7))}
        missed = [i in meant for i in range(len(names))]
        cause = "this row does not cover the class {}, which looks like {}"
        self._rows.warn(missed, "class", lambda i: cause.format(quoted(meant[i]), quoted(names[i])))

    def _warn_of_unfitted(
        self, kind: int, components: Rows, needs_data: Bools, categories: np.ndarray, row: Ints
    ) -> None:
        """Warn where the classes leave some components firm, pass them on to `*`, or make all alike."""
        rows, noun, of_kind = self._rows, COMPONENT_KINDS[kind], np.flatnonzero(self._kind == kind)
        listed_classes = {self._names[i] for i in of_kind}
        taken = np.array([*self._names, ""], object)[row]
        has_rows = np.array([name in listed_classes for name in categories], np.bool_)
        unfitted = needs_data & np.where(has_rows, taken != categories, (row < 0) & ("*" in listed_classes))
        for passed_on, outcome in (row >= 0, "they take the row *"), (row < 0, "they never fail"):
            if names := [components.text["name"][i] for i in np.flatnonzero(unfitted & passed_on)]:
                why = (
                    "a voltage or size outside the bands of their class, or no length_km or base_kv where one is needed"
                )
                rows.warn_of_header(f"{counted(len(names), noun)} ({listed(names, 3)}) with {why}; {outcome}")
        named = [rows.text["class"][i] for i in of_kind if self._names[i] != "*"]
        if len(left := np.flatnonzero(needs_data & (row < 0) & ~unfitted)):
            names = sorted({components.text["class"][i] or "(none)" for i in left})
            cause = f"no row covers {counted(len(left), noun)} without outage data, of class {listed(names)}"
            rows.warn_of_header(f"{cause}; those never fail, unless you add their class or *")
        elif named and needs_data.any() and not components.given("class").any():
            rows.warn_of_header(f"no {noun} has a class, so * holds for all, and {listed(named)} for none")
