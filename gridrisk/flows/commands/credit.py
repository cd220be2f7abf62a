"""`gridrisk credit`"""

from typing import Annotated, Literal

from cyclopts import Parameter


def credit(
    study: str,
    /,
    *resources: str,
    classes: Annotated[list[str] | None, Parameter(name="--class")] = None,
    measure: Literal["elcc", "efc"] | None = None,
    metric: Literal["eens", "neue", "lolh", "lolp", "lole", "lolf"] | None = None,
    target: float | None = None,
    area: str | None = None,
    out: str | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    no_track: bool = False,
    resume: bool = False,
) -> None:
    """Find the capacity credit of some resources, or the load that can be carried at a target risk.

    Args:
        study: The study file, of any method. What is not given here comes from its capacity_credit section.
        resources: Generators, stores or branches of the case, valued together. * and ? are wildcards.
        classes: A class whose generators and stores all belong to the resources. May be repeated.
        measure: Only the effective load-carrying capability, or only the equivalent firm capacity.
        metric: The index that is held equal. By default, eens.
        target: Find the peak load that can be carried at this value of the metric, and value the resources there.
        area: Hold this area's index equal, and change only its load.
        out: The run folder, as a path or URL. By default, a new one under runs/.
        workers: How many workers. By default, one for each core.
        cluster: A Dask scheduler's address, or a cluster file. By default, this machine.
        no_track: Run without Prefect.
        resume: Continue the run in --out, or else the latest under runs/ with these inputs.
    """
    from gridrisk.flows import api, summary
    from gridrisk.flows.terminal import print_table, say, warn
    from gridrisk.pipeline.estimates import Estimate
    from gridrisk.pipeline.study.file import read_study, study_from

    values = read_study(study).model_dump(exclude_unset=True, exclude={"ranking"})
    asked: dict[str, object] = {"measures": measure and [measure], "metric": metric, "target": target, "area": area}
    if resources or classes:
        asked |= {"resources": list(resources), "classes": classes or []}
    section = values.get("capacity_credit", {}) | {key: value for key, value in asked.items() if value is not None}
    settings = study_from({**values, "method": "capacity-credit", "capacity_credit": section})
    result = api.run(settings, out=out, workers=workers, cluster=cluster, track=not no_track, resume=resume)

    say(f"{summary.description(result)}\n\n{summary.answer(result)}\n")
    rows = [
        {
            "Measure": row["measure"],
            "At equal": row["metric"],
            "MW": summary.shown(Estimate.of(row["value_mw"], row["value_mw_std_error"], events=row["value_mw"] > 0)),
            "95% confidence, MW": f"{row['ci95_low_mw']:,.1f} to {row['ci95_high_mw']:,.1f}",
        }
        for row in result.table("credit").to_pylist()
    ]
    if rows:
        print_table(rows)
    for caution in summary.cautions(result):
        warn(caution)
    say(f"Results are in {result.folder}; open report.html there for charts.")
