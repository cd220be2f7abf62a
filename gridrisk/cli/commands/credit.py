"""`gridrisk credit`"""

from typing import Annotated, Literal

from cyclopts import Parameter

from gridrisk.cli.commands.options import USUAL, RunOptions


def credit(
    study: str,
    /,
    *resources: str,
    classes: Annotated[list[str] | None, Parameter(name="--class")] = None,
    measure: Literal["elcc", "efc"] | None = None,
    metric: Literal["eens", "neue", "lolh", "lolp", "lole", "lolf"] | None = None,
    target: float | None = None,
    area: str | None = None,
    options: RunOptions = USUAL,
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
    from gridrisk.pipeline.study.model import Study

    asked: dict[str, object] = {"measures": measure and [measure], "metric": metric, "target": target, "area": area}
    if resources or classes:
        asked |= {"resources": list(resources), "classes": classes or []}

    def of_credit(settings: Study) -> Study:
        values = settings.model_dump(exclude_unset=True, exclude={"ranking"})
        section = values.get("capacity_credit", {}) | {key: value for key, value in asked.items() if value is not None}
        return study_from({**values, "method": "capacity-credit", "capacity_credit": section})

    show_result(run_changed(study, of_credit, options))
