"""`gridrisk rank`"""

from gridrisk.cli.commands.options import USUAL, RunOptions


def rank(study: str, /, *, options: RunOptions = USUAL) -> None:
    """Rank reinforcements: the study's candidates, or else the limits that cost most.

    Args:
        study: The study file.
    """
    from gridrisk.cli.outcome import run_changed, show_result
    from gridrisk.runs.ranking import with_ranking

    show_result(run_changed(study, with_ranking, options))
