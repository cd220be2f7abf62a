"""`gridrisk confirm`"""

from gridrisk.cli.commands.options import USUAL, RunOptions


def confirm(
    ranking: str,
    plan: str,
    /,
    *,
    mw: float | None = None,
    options: RunOptions = USUAL,
) -> None:
    """Run a full study with one of a ranking's plans built, on new random numbers, and compare the two.

    Args:
        ranking: The ranking's run folder.
        plan: The plan's name.
        mw: The capacity to add. By default, the size at which it was ranked.
    """
    from gridrisk import api
    from gridrisk.cli.comparison import show_comparison
    from gridrisk.pipeline.results.reader import read_result
    from gridrisk.runs.ranking import confirming_study
    from gridrisk.runs.terminal import say

    before = read_result(ranking)
    study = confirming_study(before, plan, mw)
    after = api.run(study, **options.arguments())
    show_comparison(before, after)
    say(f"Results are in {after.folder}; open report.html there for charts.")
