"""`gridrisk compare`"""


def compare(first: str, second: str, /, *, out: str | None = None) -> None:
    """Show two runs side by side, and say which differences are beyond their errors.

    Args:
        first: A run folder.
        second: The run folder to compare with it.
        out: A folder in which to keep every difference, with a page of charts.
    """
    from gridrisk.flows.comparison import show_comparison, write_comparison
    from gridrisk.flows.terminal import say
    from gridrisk.pipeline.results.reader import read_result

    runs = read_result(first), read_result(second)
    table = show_comparison(*runs)
    if out:
        say(f"Every difference is in {write_comparison(*runs, table, out)}; open report.html there for charts.")
