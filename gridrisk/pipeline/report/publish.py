"""Writes report.html into a folder of results."""

import os

from gridrisk.pipeline.report.comparison_page import comparison_page
from gridrisk.pipeline.report.run_page import run_page
from gridrisk.pipeline.report.stored import Stored
from gridrisk.pipeline.report.sweep_page import sweep_page

REPORT = "report.html"
_PAGES = {"run": run_page, "sweep": sweep_page, "comparison": comparison_page}


def write_report(folder: str | os.PathLike[str]) -> str:
    """Gives the page's path or URL. Raises InputError unless the folder holds finished results."""
    stored = Stored.open(folder)
    stored.folder.write(REPORT, _PAGES[stored.kind](stored).html().encode())
    return f"{stored.folder}/{REPORT}"


def leave_report(folder: str) -> str | None:
    """For work that has just finished, and must not fail for want of a page. Gives a warning if there is none."""
    try:
        write_report(folder)
    except Exception as error:
        return f"the results are complete, but their report could not be made ({type(error).__name__}: {error})"
    return None
