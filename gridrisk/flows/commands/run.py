"""`gridrisk run`"""


def run(
    study: str,
    /,
    *,
    out: str | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    no_track: bool = False,
    resume: bool = False,
) -> None:
    """Run a study and write its run folder.

    Args:
        study: The study file.
        out: The run folder, as a path or URL. By default, a new one under runs/.
        workers: How many workers. By default, one for each core.
        cluster: A Dask scheduler's address, or a cluster file. By default, this machine.
        no_track: Run without Prefect. It starts sooner, and the figures are the same.
        resume: Continue the run in --out, or else the latest under runs/ with these inputs.
    """
    from gridrisk.flows import api, summary
    from gridrisk.flows.terminal import print_table, say, warn

    result = api.run(study, out=out, workers=workers, cluster=cluster, track=not no_track, resume=resume)
    say(f"{summary.description(result)}\n\n{summary.answer(result)}\n")
    for rows in (summary.system_rows(result), *summary.worst_rows(result)):
        print_table(rows)
    for caution in summary.cautions(result):
        warn(caution)
    say(f"Results are in {result.folder}; open report.html there for charts.")
