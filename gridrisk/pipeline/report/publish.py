"""Writes report.html into a folder of results."""

import os

from gridrisk.pipeline.report.comparison_page import comparison_page
from gridrisk.pipeline.report.run_page import run_page
from gridrisk.pipeline.report.stored import Stored
from gridrisk.pipeline.report.sweep_page import sweep_page

REPORT = "report.html"
_PAGES = {"run": run_page, "sweep": sweep_page, "comparison": comparison_page}


def write_report(folder: str | os.PathLike[str]) -> str:
    """Write the page and return its path or URL. Raises InputError unless the folder holds finished results."""
    stored = Stored.open(folder)
    stored.folder.write(REPORT, _PAGES[stored.kind](stored).html().encode())
    return f"{stored.folder}/{REPORT}"


def leave_report(folder: str) -> str | None:
    """Write the page, or return a warning: finished work must not fail because its report did."""
    try:
        write_report(folder)
    except Exception as error:
        return f"the results are complete, but their report could not be made ({type(error).__name__}: {error})"
    return None
