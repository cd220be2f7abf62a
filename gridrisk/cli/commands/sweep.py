"""`gridrisk sweep`"""

from gridrisk.cli.commands.options import USUAL, RunOptions


def sweep(
    study: str,
    /,
    *,
    vary: list[str],
    no_grid: bool = False,
    options: RunOptions = USUAL,
) -> None:
    """Run a study at several settings, on one cluster and with one seed.

    Args:
        study: The study file.
        vary: A key of the study and its values, such as load.scale=1,1.05,1.1. Repeat it to vary several.
        no_grid: Take the first value of each key, then the second of each, and so on, not every combination.
    """
    from gridrisk.api import run_sweep
    from gridrisk.runs.sweep_plan import Axis
    from gridrisk.runs.terminal import print_table, say, warn

    axes = [Axis.parse(text) for text in vary]
    result = run_sweep(study, axes, not no_grid, progress=True, **options.arguments())
    print_table(result.rows)
    for caution in result.cautions:
        warn(caution)
    if any("±" in cell for row in result.rows for cell in row.values()):
        say("± is one standard error.")
    say(f"Results are in {result.folder}/sweep.parquet; open report.html beside it for charts.")
