"""The buses whose load in a study is far from their `load_mw`, which under a load table is only a weight."""

import numpy as np

from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.spelling import megawatts

FAR = 0.05
_MOST_SHOWN = 10
HOW_TO_ADD_LOAD = (
    "With a load table, load_mw only shares each column out among its buses, so raising it takes load from the others. "
    "To add load at a bus, raise its column in the load table by as much; or add a bus for it, with load_mw = 0, "
    "a branch of reactance 0 to the first, and a column bus:NAME of its own."
)


def far_from_base(problem: Problem) -> tuple[list[dict[str, str]], int]:
    """Rows for the buses whose peak, before `load.scale`, differs most from their `load_mw`; and how many are far."""
    buses, load = problem.case.buses, problem.periods.load
    if problem.is_annualised:
        return [], 0
    ends_mw = np.stack([load.series_mw.min(axis=0), load.series_mw.max(axis=0)])[:, load.column] * load.share
    peak_mw = np.where(buses.load_mw < 0, ends_mw.min(axis=0), ends_mw.max(axis=0)) / problem.study.load.scale
    gap_mw = np.abs(peak_mw - buses.load_mw)
    far = np.flatnonzero((gap_mw > FAR * np.abs(buses.load_mw)) & (buses.load_mw != 0))
    shown = far[np.argsort(-gap_mw[far], kind="stable")][:_MOST_SHOWN]
    rows = [
        {
            "Bus": f"{buses.name[b]} {buses.label[b]}".rstrip(),
            "load_mw": megawatts(buses.load_mw[b]),
            "Peak": megawatts(peak_mw[b]),
        }
        for b in shown
    ]
    return rows, len(far)
