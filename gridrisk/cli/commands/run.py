"""`gridrisk run`"""

from gridrisk.cli.commands.options import USUAL, RunOptions


def run(study: str, /, *, options: RunOptions = USUAL) -> None:
    """Run a study and write its run folder.

    Args:
        study: The study file.
    """
    from gridrisk import api
    from gridrisk.cli.outcome import show_result

    show_result(api.run(study, **options.arguments()))
