"""What `gridrisk check` shows and writes."""

import shlex

from gridrisk.pipeline.check.bus_loads import FAR, HOW_TO_ADD_LOAD, far_from_base
from gridrisk.pipeline.check.summary import summarise
from gridrisk.pipeline.readers import read_case
from gridrisk.pipeline.readers.build import NOTHING_FAILS
from gridrisk.pipeline.readers.convert.class_template import write_class_template
from gridrisk.pipeline.spelling import counted
from gridrisk.pipeline.study.file import read_study
from gridrisk.runs.inputs import checked
from gridrisk.runs.terminal import print_table, say, warn

_CLASSES = "outage_classes"


def show_check(study: str, cluster: str | None) -> None:
    problem = checked(study, cluster, None)[0].problem
    summary = summarise(problem)
    print_table([{"label": label, "text": text} for label, text in summary.rows], headed=False)
    rows, count = far_from_base(problem)
    if rows:
        furthest = f"; the furthest {len(rows)} are" if count > len(rows) else ""
        say(f"The peak load is more than {FAR:.0%} from load_mw at {counted(count, 'bus')}{furthest}:")
        print_table(rows)
        say(HOW_TO_ADD_LOAD)
    for warning in summary.warnings:
        warn(warning)
    if any(warning.cause == NOTHING_FAILS for warning in summary.warnings):
        command = f"gridrisk check {shlex.quote(study)} --write-classes {_CLASSES}.csv"
        say(f"For a table of outage classes to fill in: {command}")
    say("The study is ready to run.")


def write_class_table(path: str, out: str) -> None:
    """The study may name the table already, though it is yet to be written."""
    study = read_study(path)
    tables = {name: file for name, file in study.tables.items() if name != _CLASSES}
    columns = {name: headings for name, headings in study.columns.items() if name != _CLASSES}
    count = write_class_template(read_case(study.case, tables, columns, study.load.time_zone), out)
    say(f"Wrote {counted(count, 'row')} in {out}. Give each a forced_outage_rate, or a rate of failures and mttr_h.")
    say(f"Then name the file as {_CLASSES} under [tables] in the study.")
