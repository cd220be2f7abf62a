"""The tables of a case, their columns, and the values that each column allows."""

from dataclasses import dataclass, replace
from math import inf

from gridrisk.pipeline.readers.cells.numbers import FRACTION, MONEY

LARGEST = 1e12
"""No figure of a real grid is near this, and sums and squares of larger ones would lose the rest."""
SMALLEST = 1e-200
"""Anything nearer to 0 is 0, so that dividing by a figure never overflows."""


@dataclass(frozen=True)
class Column:
    name: str
    unit: str | None = None  # None for text
    required: bool = False  # the column, and a value in each row
    least: float = -inf
    most: float = inf
    positive: bool = False
    unlimited: bool = False  # inf is allowed
    also_called: tuple[str, ...] = ()  # only for suggestions: a column is never read under a guessed name
    lenient: bool = False  # a bad cell is blank, with a warning: release 0.1.0 ran such files, without this column


def _name(name: str, *also_called: str) -> Column:
    return Column(name, required=True, also_called=also_called)


def _probability(name: str, *also_called: str, required: bool = False) -> Column:
    return Column(name, FRACTION, required, least=0, most=1, also_called=also_called)


def _lenient(*columns: Column) -> list[Column]:
    return [replace(column, lenient=True) for column in columns]


def _limits(figure: str, unit: str) -> tuple[Column, Column]:
    return Column(f"min_{figure}", unit, least=0), Column(f"max_{figure}", unit, least=0, unlimited=True)


EFORD = "eford"
"""Another name for the forced outage rate."""
PER_100_KM = "failures_per_100km_year"
RATE, FAILURE, REPAIR = "forced_outage_rate", "failure_probability", "repair_probability"
DURATION = Column("duration_h", "h", required=True, positive=True)
LOAD = Column("load_mw", "mw", required=True, also_called=("pd", "demand", "demand_mw", "peak_mw"))

_CAPACITY = Column("capacity_mw", "mw", required=True, least=0, also_called=("pmax", "mw", "size"))
_CLASS = Column("class", also_called=("fuel", "type", "category", "technology"))
_OUTAGE_DATA = (
    _probability(RATE, "for", "efor", "unavailability", "outage_rate"),
    _probability(EFORD),
    Column("mttr_h", "h", least=0, also_called=("repair_time",)),
    Column("mttf_h", "h", positive=True, unlimited=True),
    Column("failures_per_year", "", least=0, also_called=("failure_rate", "lambda")),
)
_STORE_FIGURES = (
    Column("discharge_mw", "mw", required=True, least=0, also_called=("power_mw", "capacity_mw", "mw")),
    Column("energy_mwh", "mwh", required=True, least=0, also_called=("capacity_mwh", "mwh")),
    Column("charge_mw", "mw", least=0, also_called=("pump_mw", "payback_mw")),
    Column("charge_efficiency", FRACTION, least=0, most=1, positive=True, also_called=("efficiency", "round_trip")),
    Column("discharge_efficiency", FRACTION, least=0, most=1, positive=True),
    _probability("self_discharge_per_h"),
    Column("inflow_mw", "mw", least=0),
    Column("release_mw", "mw", least=0, unlimited=True),
    Column("fill_mw", "mw", least=0, unlimited=True),
    Column("payback_h", "h", least=0, unlimited=True),
    Column("interest_per_h", "", least=-1),
)
_LIMITS = "limit_mw", "reverse_limit_mw"
_OUTAGES_BY_PERIOD = _probability(RATE), _probability(FAILURE), _probability(REPAIR)
_PER_UNIT = Column("capacity_pu", "pu", least=0)

PROFILES: dict[str, tuple[Column, ...]] = {
    "generator": (_CAPACITY, _PER_UNIT, *_OUTAGES_BY_PERIOD),
    "branch": (Column("rating_mw", "mw", least=0), _PER_UNIT, *_OUTAGES_BY_PERIOD),
    "store": (*_STORE_FIGURES, *_OUTAGES_BY_PERIOD),
    "interface": tuple(Column(name, "mw", least=0) for name in _LIMITS),
}
"""The figures that can vary by period."""

TABLES: dict[str, tuple[Column, ...]] = {
    "buses": (
        _name("bus", "name", "node", "id"),
        LOAD,
        Column("area", also_called=("zone", "region")),
        Column("voll", MONEY, positive=True),
        Column("load_mvar", "mvar"),
        Column("shunt_mvar", "mvar"),
        Column("base_kv", "kv", positive=True),
        *_lenient(
            Column("label"),
            Column("latitude", "deg", least=-90, most=90, also_called=("lat",)),
            Column("longitude", "deg", least=-180, most=360, also_called=("lon", "lng")),
            *_limits("voltage_pu", "pu"),
        ),
    ),
    "generators": (
        _name("name", "generator", "unit", "id"),
        _name("bus", "node"),
        _CAPACITY,
        *_OUTAGE_DATA,
        Column("derated_mw", "mw", least=0),
        _probability("derated_rate"),
        _CLASS,
        Column("cost_per_mwh", MONEY),
        Column("voltage_pu", "pu", positive=True, most=2),
        *_lenient(
            Column("label"),
            Column("output_mw", "mw", also_called=("pg",)),
            Column("min_mvar", "mvar", also_called=("qmin",)),
            Column("max_mvar", "mvar", also_called=("qmax",)),
        ),
    ),
    "branches": (
        _name("name", "branch", "line", "id"),
        _name("from_bus"),
        _name("to_bus", "to"),
        Column("rating_mw", "mw", required=True, least=0, unlimited=True, also_called=("rate_a", "capacity_mw")),
        Column("reverse_rating_mw", "mw", least=0, unlimited=True),
        Column("kind"),
        Column("reactance_pu", "pu", also_called=("x", "x_pu")),
        Column("tap", "pu", least=0, most=100, also_called=("ratio",)),
        Column("shift_deg", "deg", least=-360, most=360),
        *_OUTAGE_DATA,
        _CLASS,
        Column("resistance_pu", "pu", also_called=("r", "r_pu")),
        Column("charging_pu", "pu", also_called=("b", "b_pu")),
        *_lenient(
            Column("label"),
            Column("emergency_rating_mw", "mw", least=0, unlimited=True, also_called=("rate_b",)),
            Column("length_km", "km", least=0),
        ),
    ),
    "capacity_states": (_name("name", "component"), _CAPACITY, _probability("probability", required=True)),
    "load": (),  # its columns are named after the case's areas and buses
    "outage_classes": (
        _name("component"),
        _name("class"),
        *_OUTAGE_DATA,
        Column(PER_100_KM, "", least=0),
        *_limits("kv", "kv"),
        *_limits("mw", "mw"),
    ),
    "contingencies": (_name("contingency", "name"), _name("component")),
    "priorities": (
        _name("area"),
        _name("neighbour", "neighbor"),
        Column("priority", "", required=True, also_called=("rank",)),
    ),
    "calendar": (
        _name("component", "name"),
        _name("event"),
        _name("start"),
        Column("end"),
        Column("capacity_mw", "mw", least=0),
    ),
    "profiles": (),  # its columns are named after the case's components, stores and interfaces
    "weather_years": (
        _name("weather_year", "year", "name"),
        Column("weight", "", required=True, positive=True, also_called=("probability",)),
    ),
    "stores": (
        _name("name", "store", "storage", "id"),
        _name("bus", "node"),
        Column("kind"),
        Column("repayment"),
        *_STORE_FIGURES,
        Column("initial_mwh", "mwh", least=0),
        *_OUTAGE_DATA,
        _CLASS,
    ),
    "common_modes": (_name("group", "name", "cause"), _name("component"), *_OUTAGE_DATA),
    "interfaces": (
        _name("interface", "name"),
        _name("branch", "line", "component"),
        Column("direction", also_called=("sign",)),
        Column("weight", "", also_called=("factor", "coefficient")),
        *(Column(name, "mw", least=0, unlimited=True) for name in _LIMITS),
    ),
}
