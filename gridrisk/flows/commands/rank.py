"""`gridrisk rank`"""


def rank(
    study: str,
    /,
    *,
    out: str | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    no_track: bool = False,
    resume: bool = False,
) -> None:
    """Rank reinforcements: the study's candidates, or else the limits that cost most.

    Args:
        study: The study file.
        out: The run folder, as a path or URL. By default, a new one under runs/.
        workers: How many workers. By default, one for each core.
        cluster: A Dask scheduler's address, or a cluster file. By default, this machine.
        no_track: Run without Prefect. It starts sooner, and the figures are the same.
        resume: Continue the run in --out, or else the latest under runs/ with these inputs.
    """
    from gridrisk.flows import summary
    from gridrisk.flows.ranking import plan_rows, run_ranking
    from gridrisk.flows.terminal import print_table, say, warn

    result = run_ranking(study, out, workers, cluster, not no_track, resume)
    rows, plans = plan_rows(result), result.table("plans")
    say(f"{summary.description(result)}\n\n{summary.answer(result)}\n")
    print_table(rows)
    for caution in summary.cautions(result):
        warn(caution)
    if plans.num_rows > len(rows):
        say(f"These are the best {len(rows)} of {plans.num_rows:,} plans.")
    if any(row.get("Cost", "").endswith("*") for row in rows):
        say("* marks a plan that no other beats on both cost and risk.")
    if rows:
        say("`gridrisk confirm` studies the system with one of these plans built.")
    say(f"Results are in {result.folder}; open report.html there for charts.")
