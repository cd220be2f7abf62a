"""`gridrisk check`"""


def check(study: str, /, *, cluster: str | None = None) -> None:
    """Read and validate a study, and summarise its case. Computes no risk.

    Args:
        study: The study file.
        cluster: A cluster file to validate as well.
    """
    from gridrisk.flows.inputs import checked
    from gridrisk.flows.terminal import print_table, say, warn
    from gridrisk.pipeline.case.summary import summarise

    summary = summarise(checked(study, cluster, None)[0].problem)
    print_table([{"label": label, "text": text} for label, text in summary.rows], headed=False)
    for warning in summary.warnings:
        warn(warning)
    say("The study is ready to run.")
