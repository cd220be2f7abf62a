"""The parts of a case that turn on time: stores, outage rates by period, common modes, interfaces, weather years.

Whatever varies does so over the periods of `Case.load`, and in a `Problem` over those of `Problem.periods`. *Assets*
are the components followed by the stores. A failure rate and a repair time are those of a two-state process in
continuous time, and a period takes the state that holds at its start.
"""

from dataclasses import dataclass, field, fields, replace

import numpy as np

from gridrisk.pipeline.arrays import Bools, Floats, Ints, Names


@dataclass(frozen=True)
class Series:
    """A figure for each of some things. Thing `varying[i]` has `by_period[t, i]` in period `t`, not its `value`."""

    value: Floats
    varying: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # rising
    by_period: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    def dense(self, periods: int) -> Floats:
        """Periods × things."""
        table = np.tile(self.value, (periods, 1))
        if len(self.varying):
            table[:, self.varying] = self.by_period
        return table

    def in_periods(self, period: Ints) -> "Series":
        return replace(self, by_period=self.by_period[period]) if len(self.varying) else self


@dataclass(frozen=True)
class Stores:
    """Storage, reservoirs with inflow, and demand response, sorted by name.

    A period of `h` hours begins with `stored = min(stored × (1 − self_discharge_per_h)^h, energy_mwh)`, in service or
    not. A store that is out then does nothing, and its inflow is lost. One in service sends its inflow to the grid,
    where it counts as generation, or into the store, or spills it, and

        stored += h × (filled × charge_efficiency − released / discharge_efficiency)
        inflow to the grid + released ≤ discharge_mw        released ≤ release_mw
        taken from the grid ≤ charge_mw                     filled = inflow stored + taken from the grid ≤ fill_mw

    Demand response is a store that starts full: it discharges by deferring load and charges by paying that back, so it
    owes `energy_mwh − stored`. It has no inflow or self-discharge. It is the debt that carries over: each period begins
    with `owed × (1 + interest_per_h)^h`, and any of that above `energy_mwh` is load lost at its bus. A debt that arose
    from none in one period must be cleared within `payback_h` of that period's end, as `payback_h` stands in the period
    after; what is left then, or when the year ends, is load lost. It cannot defer load while `payback_h` is 0.
    """

    name: Names
    bus: Ints
    category: Names
    demand_response: Bools
    initial_mwh: Floats  # stored when each year begins; for demand response, energy_mwh.value
    outage_rate: Floats  # probability of being out; 0 where it never fails
    mttr_h: Floats
    energy_mwh: Series
    discharge_mw: Series
    charge_mw: Series
    charge_efficiency: Series  # above 0
    discharge_efficiency: Series  # above 0
    self_discharge_per_h: Series
    inflow_mw: Series
    release_mw: Series  # inf where not given
    fill_mw: Series  # inf where not given
    payback_h: Series  # inf where not given
    interest_per_h: Series  # −1 or more
    repaid_by_storage: Bools | None = None  # demand response whose debt storage repays too; None if there is none

    @property
    def series(self) -> dict[str, Series]:
        return {f.name: getattr(self, f.name) for f in fields(self) if f.type is Series}


@dataclass(frozen=True)
class VaryingOutages:
    """Assets whose outages are given period by period. Each is either in its top state or out altogether.

    `asset[i]` is out in period `t` with `probability[t, i]`; each year's first state is drawn from that. If it was in
    service in the period before `t`, it is out in `t` with `failure[t, i]`; if it was out, it is back with
    `repair[t, i]`. The three agree with each other; the last two are NaN for an asset without a repair time.
    `Case.states` and `Stores.outage_rate` hold each one's *highest* probability.
    """

    asset: Ints  # rising
    probability: Floats  # periods × len(asset), as are the next two
    failure: Floats
    repair: Floats


@dataclass(frozen=True)
class CommonModes:
    """Causes that each take out `asset[start[i]:start[i + 1]]` at once, for as long as the cause lasts.

    A cause comes and goes as a component does, independently of all else. An asset is out if it has failed itself or
    any of its causes is present.
    """

    name: Names
    start: Ints
    asset: Ints  # rising within a group
    outage_rate: Floats  # probability that the cause is present
    mttr_h: Floats


@dataclass(frozen=True)
class Interfaces:
    """Limits on the sum of `weight` × flow over `branch[start[i]:start[i + 1]]`, each flow counted from → to."""

    name: Names
    start: Ints
    branch: Ints  # rising within an interface
    weight: Floats  # not 0; negative where a flow counts the other way
    limit_mw: Series  # the sum is at most this; inf is unlimited
    reverse_limit_mw: Series  # and at least minus this


@dataclass(frozen=True)
class WeatherYears:
    """Year `y` is the periods `start[y]:start[y + 1]`. One of them comes about, with `probability[y]`."""

    name: Names
    start: Ints
    probability: Floats  # above 0, summing to 1


def steps_of(probability: Floats, mttr_h: Floats, duration_h: Floats, first: Bools) -> tuple[Floats, Floats]:
    """Probabilities of failure and repair under which the probability of being out is exactly as given.

    Repairs take their usual time, and failures make up the rest. Where the rate falls faster than such repairs allow,
    nothing fails and repairs are quicker. With a constant rate, this is the two-state process seen at each start.
    """
    before = np.where(first[:, None], probability, np.roll(probability, 1, axis=0))
    elapsed_h = np.where(first, duration_h, np.roll(duration_h, 1))[:, None]
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        repair = (probability - 1) * np.expm1(-elapsed_h / (mttr_h * (1 - probability)))
        repair = np.where(before > 0, np.maximum(repair, 1 - probability / before), repair)
        failure = np.where(before < 1, (probability - before * (1 - repair)) / (1 - before), probability)
    return np.where(np.isnan(repair), np.nan, failure.clip(0, 1)), repair.clip(0, 1)
