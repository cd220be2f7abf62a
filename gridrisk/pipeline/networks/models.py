"""What a method may assume of each network model. Methods ask this, and never for the model's name."""

from dataclasses import dataclass, replace

from gridrisk.pipeline.case.interfaces import interface_hubs
from gridrisk.pipeline.problem import Problem


@dataclass(frozen=True)
class NetworkModel:
    has_branches: bool  # else every bus reaches every other without limit
    has_flow_law: bool  # reactances decide where power goes, so one more branch can do harm
    is_linear: bool  # the least cost of curtailment is convex in loads and limits, and falls with more generation
    is_monotone_in_load: bool  # less load at a bus never does harm
    scales_down: bool = True  # less load at all buses, in proportion, never does harm


_MODELS = {
    "copperplate": NetworkModel(has_branches=False, has_flow_law=False, is_linear=True, is_monotone_in_load=True),
    "transport": NetworkModel(has_branches=True, has_flow_law=False, is_linear=True, is_monotone_in_load=True),
    "dc": NetworkModel(has_branches=True, has_flow_law=True, is_linear=True, is_monotone_in_load=False),
    "ac": NetworkModel(has_branches=True, has_flow_law=True, is_linear=False, is_monotone_in_load=False),
}


def network_model(problem: Problem) -> NetworkModel:
    """The study's model, less what this case's phase shifters and interfaces rule out."""
    model, case = _MODELS[problem.network], problem.case
    if model.has_flow_law and case.branches.shift_deg.any():
        model = replace(model, scales_down=False)
    # Unless it acts as one tie at a bus, an interface can be relieved by the flow to a load.
    if case.interface_limits and None in interface_hubs(case.branches, case.interface_limits)[0]:
        model = replace(model, is_monotone_in_load=False)
    return model
