"""What each metric is called, for the report, the terminal and the Prefect UI."""

_RISKS = ("lolp", "lolh", "lole", "lolf", "edns", "eens", "neue")
_TITLES = {
    "lolp": "Loss-of-load probability",
    "lolh": "Loss-of-load hours",
    "lole": "Loss-of-load expectation",
    "lolf": "Loss-of-load frequency",
    "lold": "Mean duration of a loss of load",
    "edns": "Expected demand not served",
    "eens": "Expected energy not served",
    "neue": "Normalised unserved energy",
    "system_minutes": "System minutes",
    "interruption_cost": "Interruption cost",
    "carried_peak": "Peak load carried at the target risk",
    "saturation_capacity": "Tie capacity past which nothing is gained",
    "overload_probability": "Overload probability",
    "max_loading": "Largest loading",
    "eens_p95": "Energy not served in the 1-in-20 year",
    "eens_cvar95": "Mean energy not served in the worst 5% of years",
    "elcc": "Effective load-carrying capability",
    "efc": "Equivalent firm capacity",
    "elcc_share": "ELCC per unit of installed capacity",
    "efc_share": "EFC per unit of installed capacity",
    **{f"{name}_{way}": f"{name.upper()} {way} the resource" for name in _RISKS for way in ("with", "without")},
    "exposure": "Exposure",
    "robustness": "Robustness",
    **{f"generation_{name}": f"{name.upper()} without the network" for name in ("lolp", "edns", "eens")},
    **{f"transmission_{name}": f"{name.upper()} added by the network (heuristic)" for name in ("lolp", "edns", "eens")},
    **{f"{name}_while_out": f"{name.upper()} while it is out" for name in ("edns", "eens")},
    **{f"{name}_avoidable": f"{name.upper()} saved if it never failed" for name in ("edns", "eens")},
    **{f"{name}_per_mw": f"{name.upper()} saved by one more MW" for name in ("edns", "eens", "pns")},
}
_UNITS = {"1": "", "d": "days"}

LEADING = ("elcc", "efc", "exposure", "eens", "lole", "lolh", "lolf", "edns", "lolp", "carried_peak")
"""The figures that stand for a whole run in a sweep or a comparison, the most telling first."""


def title(metric: str) -> str:
    return _TITLES.get(metric) or metric.replace("_", " ").capitalize()


def symbol(metric: str) -> str:
    """The abbreviation that planners use, if there is one."""
    return metric.upper() if metric in (*_RISKS, "lold", "elcc", "efc") else ""


def short_name(metric: str) -> str:
    return symbol(metric) or title(metric)


def unit_name(unit: str) -> str:
    return _UNITS.get(unit, unit)


def heading(metric: str, unit: str) -> str:
    """A metric's name and unit, for an axis or a column."""
    name, measure = short_name(metric), unit_name(unit) or ("probability" if "lolp" in metric else "0 to 1")
    return f"{name[:-1]}, {measure})" if name.endswith(")") else f"{name} ({measure})"
