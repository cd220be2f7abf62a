"""The sections of the study file that belong to one method each."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from gridrisk.pipeline.study.section import Section


class MonteCarloSettings(Section):
    sampling: Literal["auto", "crude"] = "auto"
    """auto: a pilot run chooses how to cut the variance. crude: states and periods at their true probabilities."""
    frequency: bool = False
    """Also give how often load is lost and for how long: lolf, lold and lole. A case with stores always has them."""


class EnumerationSettings(Section):
    generators: int = Field(3, ge=0)
    """Most generators out at once."""
    branches: int = Field(2, ge=0)
    """Most branches out at once."""


class ConvolutionSettings(Section):
    """The `[convolution]` section."""

    step_mw: float | None = Field(None, ge=0.001)
    """Round capacity outage tables to this step. Indices then come with the bounds that rounding leaves."""
    tie_mw: tuple[Annotated[float, Field(ge=0, le=1e12)], ...] = ()
    """Capacities of a tie at which to tabulate the risk. Also finds the capacity past which nothing is gained."""
    tie: str | None = None
    """The branch that tie_mw is for. Needed only where the case has more than one."""
    target_lolh: float | None = Field(None, ge=1e-12)
    """Find the peak load that can be carried at this many hours of loss of load over the study."""
    target_lole: float | None = Field(None, ge=1e-12)
    """The same in days, for a study of daily peaks."""
    effort: float = Field(1.0, gt=0, le=1000)
    """Multiplies the work spent on narrowing the bounds of area EENS in a chain or star of three or more."""


class DecompositionSettings(Section):
    """The `[decomposition]` section."""

    threshold: float | None = Field(None, ge=0, le=1)
    """Subsets less likely than this are sampled, not decomposed; 0 is exact. By default the optimal mix chooses it."""
    lolp_std_error: float | None = Field(None, gt=0, lt=1)
    """Stop when no LOLP or transfer index has a larger standard error than this."""
    step_mw: float | None = Field(None, ge=0.001)
    """Round capacity outage tables to this step. Indices then have no bounds."""


class ProbabilisticFlowSettings(Section):
    """The `[probabilistic_flow]` section."""

    monitored: list[str] | None = Field(None, min_length=1)
    """The branches whose flows and ratings count. By default all."""
    outage_depth: int = Field(0, ge=0)
    """Most branches out at once. With 0, branches do not fail."""
    outage_branches: list[str] | None = Field(None, min_length=1)
    """The branches whose outages are enumerated. By default all that can fail."""
    shed_by: Literal["bus", "area"] = "bus"
    """Whether load is shed at single buses, or across a whole area in proportion."""
    load_levels: list[Annotated[float, Field(gt=0, le=10)]] = Field(
        default=[0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 1.0, 1.05, 1.1, 1.15, 1.2], min_length=1, max_length=200
    )
    """The levels at which risk is tabulated, per unit of the study's peak load."""
    least_probability: float = Field(1e-12, ge=1e-20, le=1e-3)
    """A branch that overloads less often than this is screened out."""
    convolution: Literal["auto", "piecewise-quadratic"] = "auto"
    """auto: exact as far as that is affordable. piecewise-quadratic: on the grid throughout."""
    grid_steps: int = Field(1440, ge=120, le=20_000)
    """Steps of a piecewise-quadratic distribution; the joint distribution's cells are in proportion."""


class SequentialSettings(Section):
    """The `[sequential]` section."""

    most_events: int = Field(200_000, ge=0)
    """events.parquet holds the earliest whole years that have no more shortfalls than this. Indices count them all."""
    by_period: bool = False
    """Also give the mean stored energy, each area's surplus and each tie's flow by period. Many times slower."""


Metric = Literal["eens", "neue", "lolh", "lolp", "lole", "lolf"]
Measure = Literal["elcc", "efc"]


class CapacityCreditSettings(Section):
    """The `[capacity_credit]` section."""

    resources: tuple[str, ...] = ()
    """Generators, stores or branches of the case, valued together. * and ? match any text and any character."""
    classes: tuple[str, ...] = ()
    """Classes whose generators and stores all belong to the resources."""
    measures: tuple[Measure, ...] = ("elcc", "efc")
    """elcc: the load that the resources let the system add. efc: the firm capacity that could replace them."""
    metric: Metric = "eens"
    """The index that is held equal."""
    target: float | None = Field(None, gt=0)
    """Find the peak load that can be carried at this value of the metric, and value the resources at that load."""
    area: str | None = None
    """Hold this area's index equal, and change only its load. By default, the system's."""


def _ordered(points: tuple[float, ...]) -> tuple[float, ...]:
    shown = ", ".join(f"{point:g}" for point in points[:8])
    if len(points) != 4:
        raise ValueError(f"a trapezoid has four numbers, such as [0.9, 0.95, 1.05, 1.1], not [{shown}]")
    if list(points) != sorted(points):
        raise ValueError(f"a trapezoid's numbers must be in order from lowest to highest, and [{shown}] are not")
    if points[0] < 0 or points[3] > 10:
        raise ValueError(f"a trapezoid is per unit of the bus's load, from 0 to 10, not [{shown}]")
    return points


Trapezoid = Annotated[tuple[float, ...], AfterValidator(_ordered)]


class FuzzySettings(Section):
    """The `[fuzzy]` section."""

    load: Trapezoid = (0.9, 0.95, 1.05, 1.1)
    """Per unit of each bus's load: the least possible, the two ends of the fully plausible range, and the most."""
    bus_load: dict[str, Trapezoid] = Field(default_factory=dict)
    """Trapezoids that replace `load` at some buses: bus name to four numbers."""
    cuts: int = Field(11, ge=2, le=101)
    """How many evenly spaced membership levels to tabulate, from 0 to 1."""
    corners: Literal["auto", "all", "search", "ends"] = "auto"
    """Which load combinations to try. auto: all for up to 10 uncertain loads, else search. ends: all high, all low."""
    control_variate: bool = True
    """Sample only what the network adds to the shortfall of generation alone, which is known exactly."""
    state: tuple[str, ...] | None = None
    """Study only the state with these components out, and give generation and flows too. Empty for nothing out."""
