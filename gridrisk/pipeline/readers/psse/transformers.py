"""Transformers as branches: one for two windings, and for three, one from each winding to a star point."""

import numpy as np
from numpy.typing import NDArray

from gridrisk.pipeline.arrays import Bools, Floats, Ints
from gridrisk.pipeline.case.model import BASE_MVA
from gridrisk.pipeline.readers.cells.table import number_text
from gridrisk.pipeline.readers.psse.buses import PsseBuses
from gridrisk.pipeline.readers.psse.records import PsseFile, PsseRecords
from gridrisk.pipeline.readers.source import Columns, TablePart

Impedances = NDArray[np.complex128]

_ENDS = ("ibus", "jbus", "kbus")
_PAIRS = ("1_2", "2_3", "3_1")
_STATUS_WITHOUT_WINDING = (4, 2, 3)
_CONTROLS_OF_ANGLE = (3, 5)


def transformer_parts(file: PsseFile, buses: PsseBuses) -> tuple[list[TablePart], TablePart]:
    """The branches, and the buses at the star points."""
    records = file["transformer"]
    has_three = records.buses("kbus", 0) > 0
    legs, stars = _three_windings(_Transformers(file, records.only(has_three), buses, 3))
    return [_two_windings(_Transformers(file, records.only(~has_three), buses, 2)), *legs], stars


class _Transformers:
    """Records with the same number of windings, whose figures are per unit of 100 MVA and of their buses' voltages."""

    def __init__(self, file: PsseFile, records: PsseRecords, buses: PsseBuses, windings: int) -> None:
        self._file, self.records, self.buses = file, records, buses
        self.ends = [buses.find(records, field) for field in _ENDS[:windings]]
        parts = zip(*map(buses.names, self.ends), records.identifiers("ckt"), strict=True)
        self.keys = ["-".join(part) for part in parts]
        self.status = records.codes("stat", 1, range(5))
        self._ratio_code = records.codes("cw", 1, range(1, 4))
        self._impedance_code = records.codes("cz", 1, range(1, 4))
        self._add_magnetising()

    def _nominal_pu(self, winding: int, needed: Bools) -> Floats:
        """A winding's nominal voltage over that of its bus. Without one of its own, it has the bus's."""
        nominal_kv = self.records.numbers(f"nomv{winding}", 0.0)
        return np.where(needed & (nominal_kv != 0), nominal_kv / self._bus_kv(winding, needed & (nominal_kv != 0)), 1.0)

    def _bus_kv(self, winding: int, needed: Bools) -> Floats:
        base_kv = self.buses.base_kv[self.ends[winding - 1]]
        cause = "the winding's voltage is in kV, so its bus needs a base voltage"
        self.records.refuse(needed & (base_kv <= 0), _ENDS[winding - 1], cause)
        return np.where(base_kv > 0, base_kv, 1.0)

    def ratio(self, winding: int) -> Floats:
        in_kv = self._ratio_code == 2
        base = np.where(in_kv, self._bus_kv(winding, in_kv), 1.0)
        given = self.records.numbers(f"windv{winding}", 0.0)
        self.records.refuse(given < 0, f"windv{winding}", "a winding's ratio cannot be negative")
        given = np.where(given == 0, base, given)  # MATPOWER writes 0 for the nominal ratio
        return given / base * self._nominal_pu(winding, self._ratio_code == 3)

    def _own_base_mva(self, pair: str, needed: Bools) -> Floats:
        base_mva = self.records.numbers(f"sbase{pair}", self._file.base_mva)
        self.records.refuse(needed & (base_mva <= 0), f"sbase{pair}", "the winding's base must be above 0")
        return np.where(needed, base_mva, self._file.base_mva)

    def impedance(self, pair: str) -> Impedances:
        """Between two windings. Code 3 gives the load loss in watts, and the size of the impedance."""
        resistance, reactance = self.records.numbers(f"r{pair}", 0.0), self.records.numbers(f"x{pair}")
        base_mva, as_loss = self._own_base_mva(pair, self._impedance_code != 1), self._impedance_code == 3
        resistance = np.where(as_loss, resistance / (1e6 * base_mva), resistance)
        cause = "the impedance is smaller than the resistance that the load loss implies"
        self.records.refuse(as_loss & (np.abs(reactance) < resistance), f"x{pair}", cause)
        reactance = np.where(as_loss, np.sign(reactance) * np.sqrt(reactance**2 - resistance**2), reactance)
        return np.asarray((resistance + 1j * reactance) * BASE_MVA / base_mva, np.complex128)

    def correction(self, winding: int) -> Impedances:
        """The factor of the winding's impedance correction table, at its present ratio or angle."""
        records, points = self.records, self._file["impcor"]
        table, factor = records.numbers(f"tab{winding}", 0.0), np.ones(len(records), np.complex128)
        ratio = self.ratio(winding) / self._nominal_pu(winding, self._ratio_code == 3)
        position = np.where(self.controls_angle(winding), records.numbers(f"ang{winding}", 0.0), ratio)
        of_point, at = points.numbers("itable"), points.numbers("tap", 0.0)
        factors = points.numbers("refact", 0.0) + 1j * points.numbers("imfact", 0.0)
        for number in np.intersect1d(table[table > 0], of_point[factors != 0]):
            mine = (of_point == number) & (factors != 0)
            points.refuse(mine & (np.diff(at[mine]) <= 0).any(), "tap", "a table's ratios or angles must rise")
            factor[table == number] = np.interp(position[table == number], at[mine], factors[mine])
        lacking = (table > 0) & ~np.isin(table, of_point[factors != 0]) & (self.status > 0)
        records.warn_once(lacking, "the file lacks the impedance correction tables of these transformers", self.keys)
        return factor

    def controls_angle(self, winding: int) -> Bools:
        return np.isin(np.abs(self.records.numbers(f"cod{winding}", 0.0)), _CONTROLS_OF_ANGLE)

    def _add_magnetising(self) -> None:
        """The susceptance, on the first winding's bus. Code 2 gives the no-load loss in watts, and the current."""
        loss, given = self.records.numbers("mag1", 0.0), self.records.numbers("mag2", 0.0)
        as_loss = (self.records.codes("cm", 1, range(1, 3)) == 2) & (given != 0)
        drawn_mva = given * self._own_base_mva("1_2", as_loss)
        drawn_mvar = np.sqrt((drawn_mva**2 - (loss / 1e6) ** 2).clip(min=0)) / self._nominal_pu(1, as_loss) ** 2
        is_on = ~np.isin(self.status, (0, _STATUS_WITHOUT_WINDING[0]))
        self.buses.add(self.ends[0], is_on, shunt_mvar=np.where(as_loss, -drawn_mvar, given * self._file.base_mva))

    def part(
        self, winding: int, names: list[str], to_bus: list[str], impedance: Impedances, tap: Floats, is_on: Bools
    ) -> TablePart:
        """The branches that start at one winding's bus, and have its ratings and its angle."""
        records = self.records
        regulates = is_on & self.controls_angle(winding) & (records.numbers(f"cod{winding}", 0.0) > 0)
        records.warn_once(regulates, "phase shifters keep the angle that they have, though these regulate", names)
        columns: Columns = {
            "name": names,
            "from_bus": self.buses.names(self.ends[winding - 1]),
            "to_bus": to_bus,
            "class": ["transformer"] * len(names),
            "label": records.words("name"),
            "rating_mw": records.limits(f"wdg{winding}rate1", np.inf),
            "emergency_rating_mw": records.limits(f"wdg{winding}rate2", np.nan),
            "reactance_pu": impedance.imag,
            "resistance_pu": impedance.real,
            "tap": tap,
            "shift_deg": records.numbers(f"ang{winding}", 0.0),
        }
        return TablePart(records.file, records.lines, columns, is_on)


def _two_windings(units: _Transformers) -> TablePart:
    """PSS/E has an ideal ratio at each end. Moving the second to the first end scales the impedance by its square."""
    second = units.ratio(2)
    impedance = units.impedance(_PAIRS[0]) * units.correction(1) * second**2
    units.records.refuse(units.status > 1, "stat", "a transformer with two windings has status 0 or 1")
    is_on = (units.status == 1) & units.buses.is_live[units.ends[0]] & units.buses.is_live[units.ends[1]]
    names = [f"branch-{key}" for key in units.keys]
    return units.part(1, names, units.buses.names(units.ends[1]), impedance, units.ratio(1) / second, is_on)


def _three_windings(units: _Transformers) -> tuple[list[TablePart], TablePart]:
    records, count = units.records, len(units.records)
    factors = np.array([units.correction(winding) for winding in (1, 2, 3)])
    corrects_pairs = records.codes("zcod", 0, range(2)) == 1
    between = np.array([units.impedance(pair) for pair in _PAIRS]) * np.where(corrects_pairs, factors, 1)
    to_star = (between + np.roll(between, 1, axis=0) - np.roll(between, 2, axis=0)) / 2
    to_star.imag[np.abs(to_star.imag) < 1e-12 * np.abs(between.imag).sum(axis=0)] = 0.0  # what rounding leaves of 0
    to_star *= np.where(corrects_pairs, 1, factors)
    stars, legs = [f"star-{key}" for key in units.keys], []
    for k, without in enumerate(_STATUS_WITHOUT_WINDING):
        is_on = ~np.isin(units.status, (0, without)) & units.buses.is_live[units.ends[k]]
        names = [f"branch-{key}-w{k + 1}" for key in units.keys]
        legs.append(units.part(k + 1, names, stars, to_star[k], units.ratio(k + 1), is_on))
    is_used = np.logical_or.reduce([leg.in_service for leg in legs])
    first_bus: Ints = units.ends[0]
    areas = [number_text(area) for area in units.buses.area[first_bus].tolist()]
    columns: Columns = {"bus": stars, "area": areas, "label": records.words("name")}
    columns |= {figure: np.zeros(count) for figure in ("load_mw", "load_mvar", "shunt_mvar")}
    return legs, TablePart(records.file, records.lines, columns, is_used)
