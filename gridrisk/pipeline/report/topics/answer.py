"""The head of a run's page: the answer in a sentence, its main figures, and how far they can be trusted."""

from decimal import ROUND_CEILING

import numpy as np

from gridrisk.pipeline.case.model import HOURS_PER_YEAR
from gridrisk.pipeline.estimates import Estimate
from gridrisk.pipeline.report.metrics import symbol, title, unit_name
from gridrisk.pipeline.report.page import Tile
from gridrisk.pipeline.report.stored import Stored, floats, year_weights
from gridrisk.pipeline.report.wording import figure, interval, is_unseen, number, roughly
from gridrisk.pipeline.spelling import counted

_HEADLINE = (
    "elcc",
    "efc",
    "elcc_share",
    "efc_share",
    "exposure",
    "robustness",
    "lole",
    "lolh",
    "eens",
    "lolf",
    "neue",
    "lolp",
    "edns",
    "carried_peak",
)
_TILES = 4
_YEAR_H = (8736, 8784)  # from 52 weeks to a leap year


def span(run: Stored) -> str:
    """What the totals are over, as the end of a phrase."""
    periods = run.table("periods")
    if run.is_base_load:
        return "a year at constant base load"
    if periods is None:
        return "over the study"
    hours = float(floats(periods, "duration_h") @ year_weights(periods))
    if _YEAR_H[0] <= round(hours) <= _YEAR_H[1]:
        return "a year"
    years = round(hours / HOURS_PER_YEAR)
    if years > 1 and years * _YEAR_H[0] <= round(hours) <= years * _YEAR_H[1]:
        return f"over the {years} years studied"
    count, noun = (hours / 24, "day") if periods["eens"].null_count else (hours, "hour")
    return f"in the {noun} studied" if count == 1 else f"over the {number(count, 7)} {noun}s studied"


def loss_of_load(run: Stored) -> str:
    hours, days, energy, chance = (run.system(metric) for metric in ("lolh", "lole", "eens", "lolp"))
    time, unit = (hours, "hours") if hours is not None else (days, "days")
    if time is None:
        return "" if chance is None else f"The probability of losing load is {roughly(chance)}."
    if is_unseen(time):
        most = number(float(interval(time)[1]), 2, ROUND_CEILING)
        sure = "with 95% confidence" if time.std_error > 0 else "certainly"
        return f"No loss of load was found. The expected loss is under {most} {unit} {span(run)}, {sure}."
    if float(time) == 0:
        return "No load is lost." if time.upper == 0 else "This method finds no loss of load."
    unserved = "" if energy is None else f", with {roughly(energy)} MWh not served"
    amount = f"{'for' if unit == 'hours' else 'on'} {roughly(time)} {unit}".replace(f" 1 {unit}", f" 1 {unit[:-1]}")
    return f"Expect to lose load {amount} {span(run)}{unserved}."


def tiles(run: Stored) -> list[Tile]:
    found = [series for metric in _HEADLINE if (series := run.series(run.whole, metric))]
    return [Tile(title(s.metric), symbol(s.metric), figure(s.estimate[0]), unit_name(s.unit)) for s in found[:_TILES]]


def trust(run: Stored) -> tuple[str, bool, str]:
    """A verdict, whether it is a good one, and its grounds."""
    main = run.series(run.whole, "eens", "edns", "lolp", "exposure", "elcc", "efc", "carried_peak")
    estimate = Estimate.of(np.nan) if main is None else main.estimate[0]
    name, is_met = "" if main is None else symbol(main.metric) or main.metric, bool(run.record["target_met"])
    verdict = "Target met" if is_met else "Target not met"
    was_sampled = any(run.record["counts"].get(key) for key in ("years", "samples"))
    if estimate.std_error > 0 or (was_sampled and main is not None):
        return verdict, is_met, _sampling(run, name, estimate)
    if not is_met:
        return verdict, False, ""
    if np.isnan(estimate.upper):
        return "Error not known", False, "Nothing was sampled, and the method gives no bounds."
    if not figure(estimate, 6).bounds:
        return "Exact", True, "Nothing was sampled. The figures are as good as the model and its data."
    is_close = bool(estimate.upper <= 1.1 * estimate.lower)
    grounds = "Nothing was sampled. The true figures are certainly within the bounds shown."
    if left_out := run.record["details"].get("probability_left_out"):
        grounds += f" The states that were not counted have a probability of {number(left_out, 2)}."
    return "Close bounds" if is_close else "Wide bounds", is_close, grounds


def _sampling(run: Stored, name: str, estimate: Estimate) -> str:
    counts = run.record["counts"]
    size = next((counted(counts[key], key[:-1]) for key in ("years", "samples") if counts.get(key)), "the sample")
    if is_unseen(estimate):
        return f"No shortfall was seen in {size}. That does not mean that there is no risk."
    if estimate.std_error == 0:
        return f"After {size}, {name} shows no sampling error."
    asked = run.record.get("stop", {}).get("relative_error")
    target = f", against a target of {number(100 * asked, 3)}%" if asked else ""
    error = number(100 * estimate.relative_error, 2)
    return f"After {size}, the standard error of {name} is {error}%{target}. Every ± is one standard error."
