"""The commands. A function's docstring is its help. Each imports the science itself, so that `--help` is quick."""

import shlex
from dataclasses import asdict, dataclass
from typing import Annotated, Any, Literal

from cyclopts import Parameter, validators

import gridrisk
from gridrisk.cli.examples import EXAMPLES, copy_example, example_rows
from gridrisk.runs.terminal import print_table, say, warn


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class RunOptions:
    out: str | None = None
    """The folder to write, as a path or URL. By default, a new one under runs/."""
    workers: int | None = None
    """How many workers. By default, one for each core."""
    cluster: str | None = None
    """A Dask scheduler's address, or a cluster file. By default, this machine."""
    no_track: bool = False
    """Run without Prefect. It starts sooner, and the figures are the same."""
    resume: bool = False
    """Continue what is in --out, or else the latest under runs/ with these inputs."""

    def arguments(self) -> dict[str, Any]:
        """The options as keyword arguments of `gridrisk.run`."""
        arguments = asdict(self)
        return {"track": not arguments.pop("no_track"), **arguments}


DEFAULT_OPTIONS = RunOptions()


def init(example: str = "", folder: str | None = None, /) -> None:
    """Write a packaged example, ready to run.

    Args:
        example: Its name, such as rts79. Without one, they are listed.
        folder: Where to write it. By default, a folder with the example's name.
    """
    if not example:
        print_table(example_rows())
        say("To write one: gridrisk init EXAMPLE [FOLDER]")
        return
    study = copy_example(example, folder or example)
    say(f"Wrote {study}. To run it: gridrisk run {shlex.quote(str(study))}")


def check(study: str, /, *, cluster: str | None = None, write_classes: str | None = None) -> None:
    """Read and validate a study, and summarise its case. Computes no risk.

    Args:
        study: The study file.
        cluster: A cluster file to validate as well.
        write_classes: Instead, write a new CSV table of outage classes to fill in, for what has no outage data.
    """
    from gridrisk.cli.checking import show_check, write_class_table

    if write_classes:
        write_class_table(study, write_classes)
    else:
        show_check(study, cluster)


def convert(case: str, folder: str, /, *, parquet: bool = False) -> None:
    """Write any readable case as a case folder.

    Args:
        case: A case in any format, or a study file, for its case with the tables that it adds.
        folder: Where to write it. It must be new or empty.
        parquet: Write Parquet instead of CSV.
    """
    from gridrisk.pipeline.files import stem_and_suffix
    from gridrisk.pipeline.readers import case_of, read_case
    from gridrisk.pipeline.readers.convert.folder import write_case

    study = gridrisk.read_study(case) if stem_and_suffix(case)[1] == ".toml" else None
    found = case_of(study) if study else read_case(case)
    for warning in found.warnings:
        warn(warning)
    files = write_case(found, folder, parquet)
    say(f"Wrote {', '.join(file.name for file in files)} in {folder}")


def run(study: str, /, *, options: RunOptions = DEFAULT_OPTIONS) -> None:
    """Run a study and write its run folder.

    Args:
        study: The study file.
    """
    from gridrisk.cli.outcome import show_result

    show_result(gridrisk.run(study, **options.arguments()))


def sweep(study: str, /, *, vary: list[str], no_grid: bool = False, options: RunOptions = DEFAULT_OPTIONS) -> None:
    """Run a study at several settings, on one cluster and with one seed.

    Args:
        study: The study file.
        vary: A key of the study and its values, such as load.scale=1,1.05,1.1. Repeat it to vary several.
        no_grid: Take the first value of each key, then the second of each, and so on, not every combination.
    """
    from gridrisk.api import run_sweep
    from gridrisk.runs.sweep_plan import Axis

    axes = [Axis.parse(text) for text in vary]
    result = run_sweep(study, axes, not no_grid, progress=True, **options.arguments())
    print_table(result.rows)
    for caution in result.cautions:
        warn(caution)
    if any("±" in cell for row in result.rows for cell in row.values()):
        say("± is one standard error.")
    say(f"Results are in {result.folder}/sweep.parquet; open report.html beside it for charts.")


def rank(study: str, /, *, options: RunOptions = DEFAULT_OPTIONS) -> None:
    """Rank reinforcements: the study's candidates, or else the limits that cost most.

    Args:
        study: The study file.
    """
    from gridrisk.cli.outcome import run_changed, show_result
    from gridrisk.runs.ranking import with_ranking

    show_result(run_changed(study, with_ranking, options))


def confirm(ranking: str, plan: str, /, *, mw: float | None = None, options: RunOptions = DEFAULT_OPTIONS) -> None:
    """Run a full study with one of a ranking's plans built, on new random numbers, and compare the two.

    Args:
        ranking: The ranking's run folder.
        plan: The plan's name.
        mw: The capacity to add. By default, the size at which it was ranked.
    """
    from gridrisk.cli.comparison import show_comparison
    from gridrisk.runs.ranking import confirming_study

    before = gridrisk.read_result(ranking)
    study = confirming_study(before, plan, mw)
    after = gridrisk.run(study, **options.arguments())
    show_comparison(before, after)
    say(f"Results are in {after.folder}; open report.html there for charts.")


def compare(first: str, second: str, /, *, out: str | None = None) -> None:
    """Show two runs side by side, and say which differences are beyond their errors.

    Args:
        first: A run folder.
        second: The run folder to compare with it.
        out: The folder for every difference and a page of charts. By default, a new one under runs/.
    """
    from gridrisk.cli.comparison import show_comparison, write_comparison

    runs = gridrisk.read_result(first), gridrisk.read_result(second)
    table = show_comparison(*runs)
    say(f"Every difference is in {write_comparison(*runs, table, out)}; open report.html there for charts.")


def credit(
    study: str,
    /,
    *resources: str,
    classes: Annotated[list[str] | None, Parameter(name="--class")] = None,
    measure: Literal["elcc", "efc"] | None = None,
    metric: Literal["eens", "neue", "lolh", "lolp", "lole", "lolf"] | None = None,
    target: float | None = None,
    area: str | None = None,
    options: RunOptions = DEFAULT_OPTIONS,
) -> None:
    """Find the capacity credit of some resources, or the load that can be carried at a target risk.

    Args:
        study: The study file, of any method. What is not given here comes from its capacity_credit section.
        resources: Generators, stores or branches of the case, valued together. * and ? are wildcards.
        classes: A class whose generators and stores all belong to the resources. May be repeated.
        measure: Only the effective load-carrying capability, or only the equivalent firm capacity.
        metric: The index that is held equal. By default, eens.
        target: Find the peak load that can be carried at this value of the metric, and value the resources there.
        area: Hold this area's index equal, and change only its load.
    """
    from gridrisk.cli.outcome import run_changed, show_result
    from gridrisk.pipeline.study.file import study_from

    asked: dict[str, object] = {"measures": measure and [measure], "metric": metric, "target": target, "area": area}
    if resources or classes:
        asked |= {"resources": list(resources), "classes": classes or []}

    def as_credit_study(settings: "gridrisk.Study") -> "gridrisk.Study":
        values = settings.model_dump(exclude_unset=True, exclude={"ranking"})
        section = values.get("capacity_credit", {}) | {key: value for key, value in asked.items() if value is not None}
        return study_from({**values, "method": "capacity-credit", "capacity_credit": section})

    show_result(run_changed(study, as_credit_study, options))


def report(folder: str, /) -> None:
    """Write report.html into a folder of results again. Every run does this by itself.

    Args:
        folder: The folder of a run, a sweep or a comparison, as a path or URL.
    """
    from gridrisk.pipeline.report.publish import write_report

    say(f"The report is in {write_report(folder)}")


def export(
    folder: str, /, *, format: Literal["xlsx", "csv"] = "xlsx", out: str | None = None, table: list[str] | None = None
) -> None:
    """Write a folder's tables as one workbook, or as CSV files.

    Args:
        folder: The folder of a run, a sweep or a comparison, as a path or URL.
        format: By default, xlsx.
        out: The new workbook, or a new folder for the CSV files. By default, results.xlsx or csv/ beside the tables.
        table: A table to export, such as indices. Repeat it for several. By default, all.
    """
    from gridrisk.pipeline.report.export import export_tables

    place, cautions = export_tables(folder, format, out, table or [])
    for caution in cautions:
        warn(caution)
    say(f"The tables are in {place}")


def ui(
    study: str | None = None,
    /,
    *,
    port: Annotated[int, Parameter(validator=validators.Number(gte=0, lte=65535))] = 4200,
    server: str | None = None,
    limit: Annotated[int, Parameter(validator=validators.Number(gte=1))] = 2,
) -> None:
    """Start the Prefect server and UI on this machine, and carry out the runs that are started there.

    Args:
        study: A study file to fill the forms with. By default, the rts79 example.
        port: The port on 127.0.0.1. By default, 4200; 0 for any that is free.
        server: The API of an existing Prefect server to use instead. By default, Prefect's PREFECT_API_URL if set.
        limit: How many runs may go at once. By default, 2.
    """
    defaults = gridrisk.read_study(study or str(EXAMPLES / "rts79" / "study.toml"))

    from gridrisk.flows.serving import serve

    serve(defaults, port, server, limit)


def submit(
    study: str,
    /,
    *,
    out: str | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    resume: bool = False,
    wait: bool = False,
) -> None:
    """Hand a study to a running `gridrisk ui`, which carries it out.

    Args:
        study: The study file.
        out: The run folder, as a path or URL. By default, a new one under runs/ where `gridrisk ui` was started.
        workers: How many workers. By default, one for each core.
        cluster: A Dask scheduler's address, or a cluster file. By default, the machine of `gridrisk ui`.
        resume: Continue the run in --out.
        wait: Wait for the run to end, and fail if it does.
    """
    from gridrisk.pipeline.files import absolute
    from gridrisk.runs.inputs import checked, parameters

    settings = parameters(checked(study, cluster, workers)[0].problem.study, cluster, workers)

    from gridrisk.flows.serving import submit_run

    submit_run({**settings, "out": absolute(out) if out else "", "resume": resume}, wait)


IN_HELP_ORDER = (init, check, convert, run, sweep, rank, confirm, compare, credit, report, export, ui, submit)
