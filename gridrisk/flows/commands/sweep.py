"""`gridrisk sweep`"""


def sweep(
    study: str,
    /,
    *,
    vary: list[str],
    no_grid: bool = False,
    out: str | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    no_track: bool = False,
    resume: bool = False,
) -> None:
    """Run a study at several settings, on one cluster and with one seed.

    Args:
        study: The study file.
        vary: A key of the study and its values, such as load.scale=1,1.05,1.1. Repeat it to vary several.
        no_grid: Take the first value of each key, then the second of each, and so on, not every combination.
        out: The sweep's folder, as a path or URL. By default, a new one under runs/.
        workers: How many workers. By default, one for each core.
        cluster: A Dask scheduler's address, or a cluster file. By default, this machine.
        no_track: Run without Prefect.
        resume: Continue the sweep in --out, or else the latest under runs/ with these inputs.
    """
    from gridrisk.flows.api import run_sweep
    from gridrisk.flows.sweep_plan import Axis
    from gridrisk.flows.terminal import print_table, say, warn

    axes = [Axis.parse(text) for text in vary]
    result = run_sweep(study, axes, not no_grid, out, workers, cluster, not no_track, resume, progress=True)
    print_table(result.rows)
    for caution in result.cautions:
        warn(caution)
    if any("±" in cell for row in result.rows for cell in row.values()):
        say("± is one standard error.")
    say(f"Results are in {result.folder}/sweep.parquet; open report.html beside it for charts.")
