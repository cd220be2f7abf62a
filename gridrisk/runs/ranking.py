"""The study that ranks reinforcements, and the one that confirms a plan."""

import tomllib

from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.files import absolute
from gridrisk.pipeline.readers import read_problem
from gridrisk.pipeline.results.folder import Folder
from gridrisk.pipeline.results.provenance import inputs_hash
from gridrisk.pipeline.results.reader import Result
from gridrisk.pipeline.spelling import listed, quoted, suggestion
from gridrisk.pipeline.study.file import study_from
from gridrisk.pipeline.study.model import Study
from gridrisk.pipeline.study.ranking import RankingSettings, Reinforcement


def with_ranking(study: Study) -> Study:
    """The study with a `[ranking]` section. The default one ranks the limits that the duals suggest."""
    return study.model_copy(update={"ranking": study.ranking or RankingSettings()})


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
    values["case"] = absolute(values["case"], f"{ranking.folder}/study.toml")  # the run's own copy, if it has one
    if inputs_hash(read_problem(study_from(values))) != ranking.record["inputs_hash"]:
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
