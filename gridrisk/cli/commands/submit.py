"""`gridrisk submit`"""


def submit(
    study: str,
    /,
    *,
    out: str | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    resume: bool = False,
    wait: bool = False,
) -> None:
    """Hand a study to a running `gridrisk ui`, which carries it out.

    Args:
        study: The study file.
        out: The run folder, as a path or URL. By default, a new one under runs/ where `gridrisk ui` was started.
        workers: How many workers. By default, one for each core.
        cluster: A Dask scheduler's address, or a cluster file. By default, the machine of `gridrisk ui`.
        resume: Continue the run in --out.
        wait: Wait for the run to end, and fail if it does.
    """
    from gridrisk.pipeline.files import absolute
    from gridrisk.runs.inputs import checked, parameters

    settings = parameters(checked(study, cluster, workers)[0].problem.study, cluster, workers)

    from gridrisk.flows.serving import submit_run

    submit_run({**settings, "out": absolute(out) if out else "", "resume": resume}, wait)
