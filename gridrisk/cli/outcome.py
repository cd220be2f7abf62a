"""What the commands that run one study have in common."""

from collections.abc import Callable

from gridrisk import api
from gridrisk.cli.commands import RunOptions
from gridrisk.pipeline.errors import InputError
from gridrisk.pipeline.results.reader import Result
from gridrisk.pipeline.study.file import open_study
from gridrisk.pipeline.study.model import Study
from gridrisk.runs import summary
from gridrisk.runs.terminal import print_table, say, warn


def run_changed(path: str, change: Callable[[Study], Study], options: RunOptions) -> Result:
    """Run a study file with some settings changed. Faults still name their rows in it."""
    file = open_study(path)
    study = change(file.study) if file.study and not file.faults else path
    try:
        return api.run(study, **options.arguments())
    except InputError as error:
        raise InputError(map(file.placed, error.faults)) from None


def show_result(result: Result) -> None:
    say(f"{summary.answer(result)}\n")
    rows, is_ranking = summary.main_rows(result), "plans" in result.record["tables"]
    for table in (rows, *(() if is_ranking else summary.worst_rows(result))):
        print_table(table)
    for caution in summary.cautions(result):
        warn(caution)
    if is_ranking and rows:
        if (plans := result.table("plans").num_rows) > len(rows):
            say(f"These are the best {len(rows)} of {plans:,} plans.")
        if any(row.get("Cost", "").endswith("*") for row in rows):
            say("* marks a plan that no other beats on both cost and risk.")
        say("`gridrisk confirm` studies the system with one of these plans built.")
    say(f"Results are in {result.folder}; open report.html there for charts.")
