"""`gridrisk report`"""


def report(folder: str, /) -> None:
    """Write report.html into a folder of results again. Every run does this by itself.

    Args:
        folder: The folder of a run, a sweep or a comparison, as a path or URL.
    """
    from gridrisk.pipeline.report.publish import write_report
    from gridrisk.runs.terminal import say

    say(f"The report is in {write_report(folder)}")
