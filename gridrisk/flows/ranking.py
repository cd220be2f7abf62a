"""A ranking as a flow of its own, and the study that confirms one of its plans."""

import tomllib
from typing import Any

from gridrisk.cluster.connection import Cluster
from gridrisk.flows.api import carry_out
from gridrisk.flows.inputs import checked, parameters
from gridrisk.flows.study_run import StudyRun
from gridrisk.flows.summary import Rows, cautions
from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.estimates import Estimate
from gridrisk.pipeline.results.folder import Folder
from gridrisk.pipeline.results.reader import Result
from gridrisk.pipeline.spelling import listed, quoted, suggestion
from gridrisk.pipeline.study.file import open_study, study_from
from gridrisk.pipeline.study.model import Study
from gridrisk.pipeline.study.ranking import RankingSettings, Reinforcement

MOST_SHOWN = 25


class RankRun(StudyRun):
    flow = "rank"

    def summary(self, outcome: Result) -> tuple[Rows, list[str]]:
        return plan_rows(outcome), cautions(outcome)


def with_ranking(study: Study) -> Study:
    """A study that names no candidates ranks those that its duals suggest."""
    return study.model_copy(update={"ranking": study.ranking or RankingSettings()})


def run_ranking(
    path: str, out: str | None, workers: int | None, cluster: str | None, track: bool, resume: bool
) -> Result:
    file = open_study(path)
    study = with_ranking(file.study) if file.study and not file.faults else path
    try:
        method, spec = checked(study, cluster, workers)
    except InputError as error:
        raise InputError(map(file.placed, error.faults)) from None
    pool, settings = Cluster(spec), parameters(method.problem.study, cluster, workers)
    return carry_out(lambda: RankRun(method, pool, out, resume), pool, settings, track, True)


def plan_rows(result: Result) -> Rows:
    """The best plans. A column that is empty for all of them is left out."""
    rows = [_plan_row(plan) for plan in result.table("plans").slice(0, MOST_SHOWN).to_pylist()]
    return [{heading: cell for heading, cell in row.items() if any(other[heading] for other in rows)} for row in rows]


def _plan_row(plan: dict[str, Any]) -> dict[str, str]:
    def number(column: str, form: str) -> str:
        return "" if plan.get(column) is None else format(plan[column], form)

    def figure(column: str) -> str:
        return "" if plan[column] is None else str(Estimate.of(plan[column], plan[f"{column}_std_error"]))

    name = plan["metric"] if plan["unit"] == "1" else f"{plan['metric'].upper()}, {plan['unit']}"
    row = {"Plan": plan["plan"], "MW": number("mw", ",.4g" if (plan["mw"] or 0) < 1000 else ",.0f")}
    row |= {f"Fall in {name}": figure("benefit"), "After": figure("after")}
    if "n1" in plan:
        row |= {"N1": number("n1", ","), "N0": number("n0", ","), "β": number("beta", ".3f")}
    row["Cost"] = number("cost", ",.4g" if (plan["cost"] or 0) < 1000 else ",.0f") + " *" * bool(plan["non_dominated"])
    return row if "n1" in plan else row | {"Fall for cost": figure("benefit_per_cost")}


def confirming_study(ranking: Result, plan: str, mw: float | None = None) -> Study:
    """The ranking's study with a plan built. Its seed is new, since the best of many plans was partly the luckiest."""
    if "reinforcements" not in ranking.record["tables"]:
        raise InputError([Fault("this run ranked no plans; `gridrisk rank` does", ranking.folder)])
    parts = ranking.table("reinforcements").to_pylist()
    if not (chosen := [part for part in parts if part["plan"] == plan]):
        known = ranking.table("plans")["plan"].to_pylist()
        advice = suggestion(plan, known) or f"; the best are {listed(known) or 'none'}"
        raise InputError([Fault(f"there is no plan {quoted(plan)}{advice}", ranking.folder)])
    if mw is not None and len(chosen) > 1:
        raise InputError([Fault(f"plan {quoted(plan)} has several parts, so --mw cannot size it")])
    if mw is None and chosen[0]["mw"] is None:
        raise InputError([Fault(f"no size of {quoted(plan)} reached the target in any state; give one with --mw")])
    values = tomllib.loads((Folder(ranking.folder).read("study.toml") or b"").decode())
    candidates, build = values.pop("ranking", {}).get("candidates", {}), values.setdefault("build", {})
    for part in chosen:
        name, given = part["name"], candidates.get(part["name"], {})
        keys = {key: value for key, value in given.items() if key in Reinforcement.model_fields}
        while name in build:  # the study has enlarged this component already
            keys, name = {"component": name} | keys, f"{name}, more"
        build[name] = keys | {"mw": part["mw"] if mw is None else mw}
    return study_from(values | {"seed": values["seed"] + 1})
