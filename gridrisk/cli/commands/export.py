"""`gridrisk export`"""

from typing import Literal


def export(
    folder: str,
    /,
    *,
    format: Literal["xlsx", "csv"] = "xlsx",
    out: str | None = None,
    table: list[str] | None = None,
) -> None:
    """Write a folder's tables as one workbook, or as CSV files.

    Args:
        folder: The folder of a run, a sweep or a comparison, as a path or URL.
        format: By default, xlsx.
        out: The new workbook, or a new folder for the CSV files. By default, results.xlsx or csv/ beside the tables.
        table: A table to export, such as indices. Repeat it for several. By default, all.
    """
    from gridrisk.pipeline.report.export import export_tables
    from gridrisk.runs.terminal import say, warn

    place, cautions = export_tables(folder, format, out, table or [])
    for caution in cautions:
        warn(caution)
    say(f"The tables are in {place}")
