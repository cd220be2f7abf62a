"""The page of one run."""

from gridrisk.pipeline.report.page import Page
from gridrisk.pipeline.report.stored import Stored
from gridrisk.pipeline.report.topics import answer, flows, operation, planning, record, supply, when, where, years

# The first that returns a sentence opens the page.
_ANSWERS = (
    years.credit_answer,
    planning.plan_answer,
    planning.fuzzy_answer,
    where.contingency_answer,
    flows.overload_answer,
    answer.loss_of_load,
)
_SECTIONS = (
    years.credit,
    planning.plans,
    planning.margins,
    planning.membership,
    where.contingencies,
    flows.overloads,
    when.when,
    where.places,
    years.bad_years,
    years.events,
    years.stores,
    operation.operation,
    where.outages,
    where.transfer,
    supply.interconnection,
    supply.capacity,
    record.convergence,
    record.all_figures,
    record.studied,
)


def opening(run: Stored) -> tuple[str, str, bool, str]:
    """The answer in a sentence; a verdict on it, whether that is a good one, and its grounds."""
    sentence = next(filter(None, (say(run) for say in _ANSWERS)), "The study is complete.")
    verdict, is_sound, basis = answer.trust(run)
    if answer.span(run) not in sentence:
        basis = f"{basis} Totals are {answer.period_covered(run)}.".lstrip()
    return sentence, verdict, is_sound, basis


def run_page(run: Stored) -> Page:
    sentence, verdict, is_sound, basis = opening(run)
    return Page(
        name=record.case_name(run),
        subject=record.subject(run),
        answer=sentence,
        basis=basis,
        verdict=verdict,
        is_sound=is_sound,
        tiles=answer.tiles(run),
        warnings=run.warnings,
        sections=[section(run) for section in _SECTIONS],
        footer=record.footer(run),
    )
