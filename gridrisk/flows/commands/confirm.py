"""`gridrisk confirm`"""


def confirm(
    ranking: str,
    plan: str,
    /,
    *,
    mw: float | None = None,
    out: str | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    no_track: bool = False,
    resume: bool = False,
) -> None:
    """Run a full study with one of a ranking's plans built, on new random numbers, and compare the two.

    Args:
        ranking: The ranking's run folder.
        plan: The plan's name.
        mw: The capacity to add. By default, the size at which it was ranked.
        out: The run folder, as a path or URL. By default, a new one under runs/.
        workers: How many workers. By default, one for each core.
        cluster: A Dask scheduler's address, or a cluster file. By default, this machine.
        no_track: Run without Prefect.
        resume: Continue the run in --out, or else the latest under runs/ with these inputs.
    """
    from gridrisk.flows import api
    from gridrisk.flows.comparison import show_comparison
    from gridrisk.flows.ranking import confirming_study
    from gridrisk.flows.terminal import say
    from gridrisk.pipeline.results.reader import read_result

    before = read_result(ranking)
    study = confirming_study(before, plan, mw)
    after = api.run(study, out=out, workers=workers, cluster=cluster, track=not no_track, resume=resume)
    show_comparison(before, after)
    say(f"Results are in {after.folder}; open report.html there for charts.")
