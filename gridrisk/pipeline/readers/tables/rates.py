"""A row's outage rate and repair time, from whichever columns of outage data it gives."""

import numpy as np

from gridrisk.pipeline.arrays import Bools, Floats
from gridrisk.pipeline.case.model import HOURS_PER_YEAR
from gridrisk.pipeline.readers.tables.rows import Rows
from gridrisk.pipeline.readers.tables.schema import EFORD, RATE

_AGREEMENT = 0.05  # published rates and times are rounded to two or three digits
SUSPECT_RATE = np.array([0.5, 0.1])
"""For a generator and for a branch, the least outage rate that looks like a percentage."""


def outage_data(rows: Rows, has_states: Bools, suspect: float | Floats) -> tuple[Floats, Floats]:
    """The forced outage rate and the repair time, each NaN where it cannot be told."""
    stated, mttr_h, mttf_h = rows.filled(RATE, rows.number[EFORD]), rows.number["mttr_h"], rows.number["mttf_h"]
    cause = f"this is another name for {RATE}, which has another value here and is used"
    rows.warn(np.abs(stated - rows.number[EFORD]) > 0, EFORD, cause)
    with np.errstate(all="ignore"):
        per_year = rows.number["failures_per_year"]
        by_mttf, by_frequency = mttr_h / (mttr_h + mttf_h), rate_of(per_year, mttr_h)
        up_h = np.where(np.isnan(mttf_h), HOURS_PER_YEAR / per_year, mttf_h)
        implied = np.where(np.isinf(up_h), 0.0, np.where(np.isnan(by_mttf), by_frequency, by_mttf))
        rate = np.where(np.isnan(stated), implied, stated)
        repair_h = np.where(np.isnan(mttr_h), up_h * rate / (1 - rate), mttr_h)
    unknown = np.isnan(rate) & ~rows.bad
    rows.refuse(unknown & ~np.isnan(up_h), "mttr_h", "how often it fails is given, so mttr_h is needed")
    alone = unknown & (mttr_h > 0) & ~has_states
    if "derated_rate" in rows.number:
        rate = np.where(alone & rows.given("derated_rate"), 0.0, rate)
        alone &= np.isnan(rate)
    rows.refuse(alone, RATE, lambda i: f"mttr_h needs one of {RATE}, mttf_h and failures_per_year beside it")
    fails = (stated > 0) | np.isfinite(up_h)
    rows.refuse(fails & (mttr_h == 0), "mttr_h", "a component that fails needs a repair time above 0")
    with np.errstate(all="ignore"):
        by_frequency = rate_of(per_year, repair_h)  # as well where mttf_h implies it
    _warn_of_disagreement(rows, "mttf_h", rate, by_mttf)
    _warn_of_disagreement(rows, "failures_per_year", rate, by_frequency)
    cause = "{0:g} means out {0:.0%} of the time; if it is a percentage, write {0:g}%"
    for column, used in (RATE, rows.given(RATE)), (EFORD, ~rows.given(RATE)):
        rows.warn(used & (stated >= suspect), column, lambda i: cause.format(stated[i]))
    return rate, np.where(np.isfinite(repair_h) & (repair_h > 0), repair_h, np.nan)


def _warn_of_disagreement(rows: Rows, column: str, rate: Floats, other: Floats) -> None:
    disagrees = np.abs(rate - other) > _AGREEMENT * np.maximum(rate, other)
    cause = "with the repair time this gives a rate of {:.3g}, which disagrees with the {:.3g} used"
    rows.warn(disagrees, column, lambda i: cause.format(other[i], rate[i]))


def rate_of(failures_per_year: Floats, repair_h: Floats) -> Floats:
    """The probability of being out."""
    return failures_per_year * repair_h / (HOURS_PER_YEAR + failures_per_year * repair_h)
