"""Branches as a study needs them: at their emergency ratings, and with a reactance that a load flow can divide by."""

from dataclasses import replace

import numpy as np

from gridrisk.pipeline.case.model import Case
from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.spelling import counted, listed

COUPLER_SHARE = 1e-6
"""A coupler's reactance, as a part of the median branch's. Less would be lost in rounding; more would divert flow."""


def at_emergency_ratings(case: Case) -> Case:
    """Each branch with its emergency rating, if it has one. The reverse rating keeps its proportion."""
    branches = case.branches
    given = ~np.isnan(branches.emergency_rating_mw) & (branches.rating_mw > 0)
    rating_mw = np.where(given, branches.emergency_rating_mw, branches.rating_mw)
    with np.errstate(all="ignore"):
        in_proportion_mw = branches.reverse_rating_mw * (rating_mw / branches.rating_mw)
    reverse_mw = np.where(
        np.isfinite(in_proportion_mw + branches.rating_mw), in_proportion_mw, branches.reverse_rating_mw
    )
    reverse_mw = np.where(branches.reverse_rating_mw == branches.rating_mw, rating_mw, reverse_mw)
    causes = [] if given.any() else ["no branch has an emergency_rating_mw, so the normal ratings hold"]
    if lower := [branches.name[b] for b in np.flatnonzero(rating_mw < branches.rating_mw)]:
        causes.append(f"the emergency rating is below the normal one for {listed(lower)}, and is used")
    warnings = case.warnings + tuple(Fault(cause, key="branches.ratings") for cause in causes)
    return replace(
        case, branches=replace(branches, rating_mw=rating_mw, reverse_rating_mw=reverse_mw), warnings=warnings
    )


def with_couplers(case: Case, path: str) -> Case:
    """Each zero reactance made tiny instead, so that its two buses act as one, and it can still be rated and fail."""
    branches = case.branches
    is_coupler = branches.reactance_pu == 0
    if not is_coupler.any():
        return case
    others_pu = np.abs(branches.reactance_pu[np.abs(branches.reactance_pu) > 0])
    if not len(others_pu):
        raise InputError(
            [Fault('every branch has a zero reactance; give real ones, or set network = "transport"', path)]
        )
    reactance_pu = np.where(is_coupler, COUPLER_SHARE * np.median(others_pu), branches.reactance_pu)
    names = [branches.name[b] for b in np.flatnonzero(is_coupler)]
    cause = f"{counted(len(names), 'branch')} with a zero reactance ({listed(names, 3)}) taken as bus couplers"
    return replace(
        case, branches=replace(branches, reactance_pu=reactance_pu), warnings=(*case.warnings, Fault(cause, path))
    )
