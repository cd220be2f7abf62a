"""Every figure of a small composite study by the plainest route: each state, in each period, at each load step."""

from itertools import product

import numpy as np

from gridrisk.pipeline.case.model import LOSS_MW
from gridrisk.pipeline.networks import Network
from tests.random_grids import as_outages


def brute_force(posed, most=(99, 99)):
    """By (scope, metric); the scope "period" has the system's figures in each."""
    case, periods, states = posed.case, posed.periods, posed.case.states
    chosen = np.array(list(product(*map(range, states.start[:-1], states.start[1:]))))
    out, generators = chosen != states.start[:-1], len(case.generators.name)
    kept = (out[:, :generators].sum(axis=1) <= most[0]) & (out[:, generators:].sum(axis=1) <= most[1])
    chosen, out = chosen[kept], out[kept]
    network, outages = Network(posed), as_outages(case, states.fraction[chosen])
    members = {"system": np.ones((len(case.buses.name), 1)), "area": np.eye(len(case.areas))[case.buses.area]}
    members["bus"] = np.eye(len(case.buses.name))
    found = {("period", metric): np.zeros(len(periods.weight)) for metric in ("lolp", "edns")}
    for t, k in product(range(len(periods.weight)), range(len(periods.step_factor))):
        chance = states.probability[chosen]
        if rates := case.varying_outages:
            chance[:, rates.asset] = np.where(out[:, rates.asset], rates.probability[t], 1 - rates.probability[t])
        chance = chance.prod(axis=1) * periods.step_probability[k]
        shed_mw = network.curtail(outages, np.full(len(chosen), network.levels.of_period[t, k])).shed_mw.toarray()
        total_mw, weight = shed_mw.sum(axis=1), chance * periods.weight[t]
        found["period", "lolp"][t] += chance @ (total_mw > LOSS_MW)
        found["period", "edns"][t] += chance @ total_mw
        terms = {("component", "eens_while_out"): out * total_mw[:, None] * periods.hours}
        spared = total_mw[:, None] * (1 - ~out / states.probability[states.start[:-1]])
        terms["component", "eens_avoidable"] = spared * periods.hours
        for scope, member in members.items():
            terms[scope, "lolp"], terms[scope, "edns"] = shed_mw @ member > LOSS_MW, shed_mw @ member
            terms[scope, "interruption_cost"] = (shed_mw * case.buses.voll) @ member * periods.hours
        for key, term in terms.items():
            found[key] = found.get(key, 0) + weight @ term
    return found


def paired(posed, findings, exact):
    """A label, the estimates and the exact values, for each figure that both have."""
    names = posed.case.component_names
    for figures in findings.figures:
        scope = "component" if figures.scope in ("generator", "branch") else figures.scope
        if (scope, figures.metric) in exact:
            rows = [names.index(name) for name in figures.names] if scope == "component" else slice(None)
            yield (figures.scope, figures.metric), figures.estimate, exact[scope, figures.metric][rows]
