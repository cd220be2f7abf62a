"""`gridrisk check`"""


def check(study: str, /, *, cluster: str | None = None) -> None:
    """Read and validate a study, and summarise its case. Computes no risk.

    Args:
        study: The study file.
        cluster: A cluster file to validate as well.
    """
    from gridrisk.pipeline.check.summary import summarise
    from gridrisk.runs.inputs import checked
    from gridrisk.runs.terminal import print_table, say, warn

    summary = summarise(checked(study, cluster, None)[0].problem)
    print_table([{"label": label, "text": text} for label, text in summary.rows], headed=False)
    for warning in summary.warnings:
        warn(warning)
    say("The study is ready to run.")
