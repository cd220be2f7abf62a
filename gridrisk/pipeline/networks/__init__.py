"""Network models: copperplate, transport and DC. Each turns states into curtailment by bus, and its duals.

Python calls `Network`, and compiled code calls `compiled.curtail`. `network_model` says what either may assume.

A state passes through exact tiers until one proves its answer:

1. `dispatch`: a dispatch that sheds only each island's deficit, checked against the network (`flows`);
2. `small_lp`: an LP over the limits that turn out to bind (`columns`, `rows`, `simplex`, `even_split`);
3. `highs`: the whole LP (`lp`, `checked_lp`).
"""

from gridrisk.pipeline.networks.models import NetworkModel, network_model
from gridrisk.pipeline.networks.network import Curtailment, Network, Outages

__all__ = ["Curtailment", "Network", "NetworkModel", "Outages", "network_model"]
