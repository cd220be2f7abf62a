"""Network models: copperplate, transport and DC. Each turns a batch of states into curtailment by bus.

A state passes through exact tiers until one proves its answer:

1. `dispatch`: a dispatch that sheds only each island's deficit, checked against the network (`dc`, `transport`);
2. `settle`: a small program over the limits that turn out to bind (`simplex`, `even_split`, `local_first`);
3. `highs`: the whole LP.

`prices` then gives the duals of any tier's answer.
"""

from gridrisk.pipeline.networks.network import Curtailment, Network, Outages

__all__ = ["Curtailment", "Network", "Outages"]
