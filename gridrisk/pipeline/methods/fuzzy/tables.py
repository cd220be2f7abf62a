"""One vector that holds the figures of a fuzzy study, and the way from it to indices and tables."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from gridrisk.pipeline.arrays import Floats
from gridrisk.pipeline.case.model import LOSS_MW
from gridrisk.pipeline.methods.base import Figures
from gridrisk.pipeline.methods.indices import risk_figures
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.spelling import listed
from gridrisk.pipeline.statistics.estimates import Estimate
from .corners import Corners
from .membership import Memberships

# The first three are at the central loads. The low ends of the cuts follow, and then their high ends.
EDNS, LOLP, COST, EXPOSURE, FIRST_CUT = range(5)


def cut_levels(problem: Problem) -> Floats:
    cuts = problem.study.fuzzy.cuts
    return np.arange(cuts) / (cuts - 1)


def as_rows(found: Memberships) -> Floats:
    """States × figures, in the order of the vector."""
    central = found.central_mw, found.central_mw > LOSS_MW, found.central_cost_per_h
    return np.column_stack([*central, found.exposure, found.low_mw, found.high_mw])


def figures(problem: Problem, estimate: Estimate) -> list[Figures]:
    exposure = estimate[[EXPOSURE]]
    robustness = replace(exposure, value=1 - exposure.value, lower=1 - exposure.upper, upper=1 - exposure.lower)
    return [
        Figures("system", ("system",), "exposure", "1", exposure),
        Figures("system", ("system",), "robustness", "1", robustness),
        *risk_figures(problem, "system", estimate[[LOLP]], estimate[[EDNS]], estimate[[COST]]),
    ]


def membership_table(problem: Problem, estimate: Estimate) -> pa.Table:
    alphas = cut_levels(problem)
    columns = {"alpha": alphas}
    for name, first in (("low_mw", FIRST_CUT), ("high_mw", FIRST_CUT + len(alphas))):
        ends = estimate[first : first + len(alphas)]
        columns |= {name: ends.value, f"{name}_std_error": ends.std_error}
    return pa.table(columns)


def corner_details(corners: Corners) -> dict[str, str | float | int | bool]:
    """The entries for run.json. With one uncertain load, its two ends are all the corners there are."""
    way = "all" if corners.is_exact and corners.way != "monotone" else corners.way
    return {"corners": way, "uncertain_loads": len(corners.loads.uncertain)}


def cautions(corners: Corners) -> list[str]:
    problem, found = corners.network.problem, []
    if not corners.is_exact:
        found.append(
            f"Not every combination of the {len(corners.loads.uncertain):,} uncertain loads was tried, so the exposure "
            "and the most power not supplied are lower bounds, and the robustness is an upper bound."
        )
    if both := [name for name in problem.study.fuzzy.bus_load if name in problem.merged_buses]:
        found.append(f"By areas, fuzzy.bus_load applies to the whole areas {listed(both, 3)}, not to those buses.")
    return found
