"""Settings of the fuzzy method."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from gridrisk.pipeline.study.section import Section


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
