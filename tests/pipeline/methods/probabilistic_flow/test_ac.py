from dataclasses import replace

import numpy as np
import pytest
from pypower.api import ppoption, runpf
from scipy.optimize import newton

from gridrisk.pipeline.errors import InputError, RunError
from gridrisk.pipeline.methods.probabilistic_flow.ac import AcFactors
from gridrisk.pipeline.methods.probabilistic_flow.islands import split
from tests.pipeline.methods.probabilistic_flow.brute_force import run, warns
from tests.support import activsg, example, figure, make_case

BASE = {"periods": "base"}


def pypower_flows(case, output_mw, extra_mw=0.0):
    """MW into both ends of each branch, with the load scaled until the slack bus gives just its share."""
    buses, generators, branches = case.buses, case.generators, case.branches
    slack = generators.bus[output_mw.argmax()]
    bus, gen, branch = (
        np.zeros((len(buses.name), 13)),
        np.zeros((len(output_mw), 21)),
        np.zeros((len(branches.name), 13)),
    )
    bus[:, 0], bus[:, [1, 6, 7, 9, 10]], bus[:, 5] = np.arange(len(bus)), 1, buses.shunt_mvar
    bus[generators.bus, 1], bus[slack, 1] = 2, 3
    gen[:, [0, 1, 5]] = np.column_stack([generators.bus, output_mw, generators.voltage_pu])
    gen[:, [3, 4, 6, 7]] = 1e4, -1e4, 100, 1
    given = ("from_bus", "to_bus", "resistance_pu", "reactance_pu", "charging_pu", "tap", "shift_deg")
    branch[:, [0, 1, 2, 3, 4, 8, 9]], branch[:, 10] = np.column_stack([getattr(branches, x) for x in given]), 1

    def solved(scale):
        bus[:, 2], bus[:, 3] = buses.load_mw * scale - extra_mw, buses.load_mvar * scale
        tables = {"version": "2", "baseMVA": 100.0, "bus": bus, "gen": gen, "branch": branch}
        result, converged = runpf(tables, ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-10, PF_MAX_IT=30))
        assert converged
        return result

    guess = 0.98 * output_mw.sum() / buses.load_mw.sum()
    scale = newton(lambda x: solved(x)["gen"][:, 1].sum() - output_mw.sum(), guess, tol=1e-11)
    return solved(scale)["branch"][:, [13, 15]]


def factors_of(case):
    (island,) = split(case, case.buses.load_mw, np.ones(len(case.branches.name)))
    return AcFactors(island)


def test_the_top_state_agrees_with_pypower_with_taps_and_a_phase_shifter():
    case = example("rts79")
    shift_deg = np.where(np.array(case.branches.name) == "L3-24", 6.0, 0.0)
    case = replace(case, branches=replace(case.branches, shift_deg=shift_deg))
    expected_mw, found = pypower_flows(case, case.generators.capacity_mw), factors_of(case)
    assert found.top_flow_mw == pytest.approx(expected_mw, abs=1e-4)
    assert found.losses_mw == pytest.approx(expected_mw.sum(), abs=1e-3)


@pytest.mark.slow
def test_the_top_state_of_2000_buses_agrees_with_pypower():
    case = activsg()
    assert factors_of(case).top_flow_mw == pytest.approx(pypower_flows(case, case.generators.capacity_mw), abs=1e-3)


def test_generators_factors_are_incremental_load_flows_scaled_to_add_up():
    case = example("rts79")
    capacity_mw, found = case.generators.capacity_mw, factors_of(case)
    top_mw, solved = pypower_flows(case, capacity_mw), {}
    for g, kind in enumerate(zip(case.generators.bus, capacity_mw, strict=True)):
        if kind not in solved:
            solved[kind] = top_mw - pypower_flows(case, capacity_mw * (np.arange(len(capacity_mw)) != g))
    raw_mw = np.stack([solved[kind] for kind in zip(case.generators.bus, capacity_mw, strict=True)], axis=-1)
    found_mw = found.rows(np.arange(len(top_mw)))[0] * capacity_mw
    assert found_mw.sum(axis=-1) == pytest.approx(top_mw, abs=1e-4)
    dominant = raw_mw * raw_mw.sum(axis=-1, keepdims=True) > 0
    scale = (top_mw - raw_mw.sum(axis=-1, where=~dominant)) / raw_mw.sum(axis=-1, where=dominant)
    assert found_mw == pytest.approx(np.where(dominant, raw_mw * scale[..., None], raw_mw), abs=1e-3)
    assert 0.005 < found.correction < 0.015  # "about one percent"


@pytest.mark.parametrize("bus", ["6", "18"])
def test_a_virtual_generators_factors_are_those_of_a_small_injection(bus):
    case = example("rts79")
    at = np.array(case.buses.name) == bus
    more, less = (pypower_flows(case, case.generators.capacity_mw, mw * at) for mw in (0.5, -0.5))
    assert factors_of(case).rows(np.arange(len(more)))[1][..., at.argmax()] == pytest.approx(more - less, abs=1e-5)


PAPER = {"L6-10": 122, "L7-8": 201, "L8-9": 126, "L8-10": 112, "L14-16": 118, "L16-17": 116, "L16-19": 106}


def loadings(case):
    findings = run(case, network="ac", load=BASE, branches={"rating_scale": 0.8})
    percent = 100 * figure(findings, "max_loading", "branch").value
    return {name: value for name, value in zip(case.branches.name, percent, strict=True) if value > 100}


def test_the_papers_seven_lines_overload_by_about_as_much():
    found = loadings(example("rts79"))
    assert found.keys() == PAPER.keys()
    assert all(abs(found[name] - PAPER[name]) < 3.5 for name in PAPER if name != "L8-9")


def test_the_papers_loading_of_l8_9_lies_between_superposition_and_a_full_load_flow():
    case = example("rts79")
    line = case.branches.name.index("L8-9")
    stays_in = factors_of(case).rows(np.array([line]))[0][0, 1] >= 0
    full_mw = pypower_flows(case, case.generators.capacity_mw * stays_in)[line, 1]
    assert loadings(case)["L8-9"] < PAPER["L8-9"] < 100 * full_mw / 140 < PAPER["L8-9"] + 3


def test_with_voltages_of_1_pu_the_230_kv_lines_match_the_paper():
    case = example("rts79")
    found = loadings(replace(case, generators=replace(case.generators, voltage_pu=np.ones(len(case.generators.bus)))))
    assert all(abs(found[name] - PAPER[name]) < 0.5 for name in ("L14-16", "L16-17", "L16-19"))


def two_buses(reactances, load_mw=(0, 100), generators=((0, 150, 0.1),)):
    case = make_case(load_mw, generators, [(0, 1, x, 200, 0.01) for x in reactances])
    return replace(
        case,
        buses=replace(case.buses, load_mvar=0.2 * case.buses.load_mw),
        generators=replace(case.generators, voltage_pu=np.ones(len(generators))),
        branches=replace(case.branches, resistance_pu=np.full(len(reactances), 0.01)),
    )


def test_missing_ac_data_is_named():
    with pytest.raises(InputError) as error:
        run(make_case([0, 100], [(0, 150, 0.1)], [(0, 1, 0.1, 200, 0)]), network="ac")
    for words in ("resistance_pu, which is missing for branch 'L0'", "load_mvar", "bus 'B1'", "generator 'G0'"):
        assert words in str(error.value)


def test_a_one_way_branch_is_refused():
    case = two_buses([0.1, 0.1])
    with pytest.raises(InputError, match="rating of 0 that 'L1' has one way"):
        run(replace(case, branches=replace(case.branches, reverse_rating_mw=np.array([200.0, 0.0]))), network="ac")


def test_a_load_flow_without_a_solution_names_the_state_and_a_bus():
    with pytest.raises(RunError, match=r"does not converge with every generator at full output.*150 MW.*bus 'B"):
        run(two_buses([2.0]), network="ac")
    with pytest.raises(RunError, match="does not converge without 'G0'"):
        run(two_buses([2.0], generators=[(0, 150, 0.1), (1, 150, 0.1)], load_mw=(150, 150)), network="ac")


def test_an_outage_case_without_a_solution_falls_back_to_dc_and_says_so():
    findings = run(two_buses([0.1, 2.0]), {"outage_depth": 1}, network="ac")
    cases = findings.tables["outage_cases"].to_pydict()
    assert dict(zip(cases["outage"], cases["network"], strict=True)) == {"L0": "dc", "L1": "ac"}
    assert warns(findings, "DC factors are used, with these branches out: 'L0'.")


def test_a_negative_load_is_a_source_that_holds_no_voltage():
    case = two_buses([0.1], load_mw=(100, -30))
    findings = run(case, network="ac")
    assert findings.tables["branch_flows"]["max_reverse_mw"].to_pylist() == pytest.approx([30], abs=1e-4)
