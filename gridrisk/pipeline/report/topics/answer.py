"""The head of a run's page: the answer in a sentence, its main figures, and how far they can be trusted."""

from decimal import ROUND_CEILING

import numpy as np

from gridrisk.pipeline.case.model import HOURS_PER_YEAR
from gridrisk.pipeline.report.metrics import symbol, title, unit_name
from gridrisk.pipeline.report.page import Tile
from gridrisk.pipeline.report.stored import Stored
from gridrisk.pipeline.report.wording import figure, interval, is_unseen, number, roughly
from gridrisk.pipeline.spelling import counted
from gridrisk.pipeline.statistics.estimates import Estimate

_HEADLINE = (
    *("elcc", "efc", "elcc_share", "efc_share", "exposure", "robustness"),
    *("lole", "lolh", "eens", "lolf", "neue", "lolp", "edns", "carried_peak"),
)
_TILES = 4
_ROUGH = 0.1
_YEAR_H = (8736, 8784)  # from 52 weeks to a leap year


def span(run: Stored) -> str:
    """What the totals are over, as the end of a phrase."""
    hours = run.record["periods"]["hours"]
    if run.kind_of_periods == "base":
        return "a year at constant base load"
    if _YEAR_H[0] <= round(hours) <= _YEAR_H[1]:
        return "a year"
    years = round(hours / HOURS_PER_YEAR)
    if years > 1 and years * _YEAR_H[0] <= round(hours) <= years * _YEAR_H[1]:
        return f"over the {years} years studied"
    count, noun = (hours / 24, "day") if run.kind_of_periods == "daily-peak" else (hours, "hour")
    return f"in the {noun} studied" if count == 1 else f"over the {number(count, 7)} {noun}s studied"


def period_covered(run: Stored) -> str:
    """The span, as words that can stand alone."""
    return "for " + span(run).removeprefix("in ").removeprefix("over ")


def loss_of_load(run: Stored) -> str:
    hours, days, energy, chance = (run.system(metric) for metric in ("lolh", "lole", "eens", "lolp"))
    time, unit = (hours, "hours") if hours is not None else (days, "days")
    if time is None:
        return "" if chance is None else f"The probability of losing load is {roughly(chance)}."
    if is_unseen(time):
        most = number(float(interval(time)[1]), 2, ROUND_CEILING)
        sure = "with 95% confidence" if time.std_error > 0 else "certainly"
        return f"No loss of load was found. The expected loss is under {_with_unit(most, unit)} {span(run)}, {sure}."
    if float(time) == 0:
        return "No load is lost." if time.upper == 0 else "This method finds no loss of load."
    unserved = "" if energy is None else f", with {roughly(energy)} MWh not served"
    amount = f"{'for' if unit == 'hours' else 'on'} {_with_unit(roughly(time), unit)}"
    return f"Expect to lose load {amount} {span(run)}{unserved}."


def _with_unit(amount: str, plural: str) -> str:
    return f"{amount} {plural[:-1] if amount.split()[-1] == '1' else plural}"


def tiles(run: Stored) -> list[Tile]:
    found = [series for metric in _HEADLINE if (series := run.series(run.whole, metric))]
    return [Tile(title(s.metric), symbol(s.metric), figure(s.estimate[0]), unit_name(s.unit)) for s in found[:_TILES]]


def may_miss_a_corner(run: Stored) -> bool:
    return run.record["details"].get("corners") in ("search", "ends")


def trust(run: Stored) -> tuple[str, bool, str]:
    """A verdict, whether it is a good one, and its grounds."""
    if run.is_heuristic:
        grounds = "The loss of load is a heuristic estimate, which can be several times too low."
        return "Heuristic", False, f"{grounds} Only its bounds are certain; confirm it with monte-carlo."
    main = run.series(run.whole, "eens", "edns", "lolp", "exposure", "elcc", "efc", "carried_peak")
    estimate = Estimate.of(np.nan) if main is None else main.estimate[0]
    name = "" if main is None else symbol(main.metric) or main.metric.replace("_", " ")
    is_met = bool(run.record["target_met"])
    verdict = "Target met" if is_met else "Target not met"
    was_sampled = any(run.record["counts"].get(key) for key in ("years", "samples"))
    if estimate.std_error > 0 or (was_sampled and main is not None):
        if is_met and estimate.relative_error > _ROUGH:  # as where the only target was a number of samples
            verdict, is_met = "Rough", False
        return verdict, is_met, _sampling(run, name, estimate)
    if not is_met:
        return verdict, False, ""
    if may_miss_a_corner(run):
        grounds = "Nothing was sampled, but not every combination of loads was tried."
        return "Lower bound", False, f"{grounds} The exposure and the most power not supplied are at least those shown."
    if np.isnan(estimate.upper):
        return "Error not known", False, "Nothing was sampled, and the method gives no bounds."
    # Rounded capacities can leave the energy close and the probability wide open.
    judged = [estimate, *filter(None, [run.system("lolp")])]
    if not any(figure(one, 6).bounds for one in judged):
        grounds = "Nothing was sampled. Figures are exact for the model and its data, unless they show bounds."
        return "Exact", True, grounds
    is_close = not any(one.upper > (1 + _ROUGH) * one.lower for one in judged)
    grounds = "Nothing was sampled. The true figures are certainly within the bounds shown."
    if left_out := run.record["details"].get("probability_left_out"):
        grounds += f" The states that were not counted have a probability of {number(left_out, 2)}."
    return "Close bounds" if is_close else "Wide bounds", is_close, grounds


def joint_verdict(runs: list[Stored], noun: str) -> tuple[str, bool]:
    """The verdict on several runs, which is that on the least sound of them, and whether it is a good one."""
    verdicts = [trust(run)[:2] for run in runs]
    for verdict, is_sound in sorted(verdicts, key=lambda found: found[0] != "Target not met"):
        if not is_sound:
            count = verdicts.count((verdict, False))
            return verdict + f" in {counted(count, noun)}" * (count < len(runs)), False
    return next(verdict for verdict in ("Target met", "Close bounds", "Exact") if (verdict, True) in verdicts), True


def unlike_periods(runs: list[Stored]) -> list[str]:
    """A warning, if the same index means different things in these runs."""
    by_day = {"daily-peak": ", on daily peaks"}
    spans = list(dict.fromkeys(period_covered(run) + by_day.get(run.kind_of_periods, "") for run in runs))
    text = f"The runs cover different periods, so their figures are not like for like: {'; and '.join(spans[:3])}."
    return [text] if len(spans) > 1 else []


def _sampling(run: Stored, name: str, estimate: Estimate) -> str:
    counts = run.record["counts"]
    size = next((counted(counts[key], key[:-1]) for key in ("years", "samples") if counts.get(key)), "the sample")
    if is_unseen(estimate):
        return f"No shortfall was seen in {size}. That does not mean that there is no risk."
    if estimate.std_error == 0:
        return f"After {size}, {name} shows no sampling error."
    asked = run.record["stop"].get("relative_error")
    target = f", against a target of {number(100 * asked, 3)}%" if asked else ""
    error = number(100 * estimate.relative_error, 2)
    return f"After {size}, the standard error of {name} is {error}%{target}. Every ± is one standard error."
