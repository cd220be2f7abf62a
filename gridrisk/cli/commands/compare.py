"""`gridrisk compare`"""


def compare(first: str, second: str, /, *, out: str | None = None) -> None:
    """Show two runs side by side, and say which differences are beyond their errors.

    Args:
        first: A run folder.
        second: The run folder to compare with it.
        out: The folder for every difference and a page of charts. By default, a new one under runs/.
    """
    from gridrisk.cli.comparison import show_comparison, write_comparison
    from gridrisk.pipeline.results.reader import read_result
    from gridrisk.runs.terminal import say

    runs = read_result(first), read_result(second)
    table = show_comparison(*runs)
    say(f"Every difference is in {write_comparison(*runs, table, out)}; open report.html there for charts.")
