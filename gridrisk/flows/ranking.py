"""A ranking as a flow of its own, and the study that confirms one of its plans."""

import tomllib

import pyarrow as pa

from gridrisk.cluster.connection import Cluster
from gridrisk.flows.api import carry_out
from gridrisk.flows.inputs import checked, parameters
from gridrisk.flows.study_run import StudyRun
from gridrisk.flows.summary import Rows, cautions, shown
from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.methods import method_for
from gridrisk.pipeline.readers import read_problem
from gridrisk.pipeline.report.metrics import heading
from gridrisk.pipeline.report.stored import estimate_in, floats
from gridrisk.pipeline.report.topics.planning import round_cost
from gridrisk.pipeline.results.folder import Folder
from gridrisk.pipeline.results.provenance import inputs_hash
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
    table = result.table("plans").slice(0, MOST_SHOWN)
    outlay = round_cost(floats(table, "cost"))
    rows = [_plan_row(table.slice(p, 1), outlay) for p in range(table.num_rows)]
    return [{title: cell for title, cell in row.items() if any(other[title] for other in rows)} for row in rows]


def _plan_row(table: pa.Table, outlay: float) -> dict[str, str]:
    (plan,) = table.to_pylist()

    def number(column: str, form: str = "") -> str:
        value = plan.get(column)
        return "" if value is None else format(value, form or (",.4g" if value < 1000 else ",.0f"))

    def figure(column: str, factor: float = 1.0) -> str:
        return "" if plan[column] is None else shown(estimate_in(table, column).scaled(factor)[0])

    name = plan["metric"] if plan["unit"] == "1" else heading(plan["metric"], plan["unit"])
    row = {"Plan": plan["plan"], "MW": number("mw"), f"Fall in {name}": figure("benefit"), "After": figure("after")}
    row |= {"N1": number("n1", ","), "N0": number("n0", ","), "β": number("beta", ".3f")}
    row["Cost"] = number("cost") + " *" * bool(plan["non_dominated"])
    return row if "n1" in plan else row | {f"Fall for a cost of {outlay:,.0f}": figure("benefit_per_cost", outlay)}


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
    if inputs_hash(method_for(read_problem(study_from(values))).problem) != ranking.record["inputs_hash"]:
        cause = "the case has changed since this ranking, so a comparison would credit the plan with that; rank again"
        raise InputError([Fault(cause, ranking.folder)])
    candidates, build = values.pop("ranking", {}).get("candidates", {}), values.setdefault("build", {})
    for part in chosen:
        name, given = part["name"], candidates.get(part["name"], {})
        keys = {key: value for key, value in given.items() if key in Reinforcement.model_fields}
        if name in build and not keys.keys() & {"bus", "from_bus"}:  # more of what the study has built already
            keys = {"component": name} | keys
        while name in build:
            name = f"{name}, more"
        build[name] = keys | {"mw": part["mw"] if mw is None else mw}
    return study_from(values | {"seed": values["seed"] + 1})
