import numpy as np
import pytest

from gridrisk.pipeline.errors import InputError
from tests.pipeline.methods.convolution.systems import areas, convolve
from tests.support import example, figure


def two_area(**settings):
    return convolve(example("two-area"), sharing="local-first", **settings)


def test_saturation_is_the_least_capacity_that_does_as_well_as_any():
    def edns(tie_mw):
        return float(figure(two_area(branches={"rating_mw": {"tie": tie_mw}}), "edns"))

    found_mw = float(figure(two_area(convolution={"tie_mw": [0]}), "saturation_capacity", "branch", "tie"))
    assert edns(found_mw + 0.02) < 1.001 * edns(1e6) < edns(found_mw - 0.02)


@pytest.mark.parametrize(
    ("units", "expected_mw"),
    [
        ([(0, 40, 0.1), (1, 100, 0)], 30),  # the tie can remove all risk
        ([(0, 40, 0), (1, 100, 0)], 0),  # there is none
        ([(0, 40, 0.1), (1, 20, 0)], 0),  # the neighbour has nothing to spare
    ],
)
def test_saturation_in_plain_cases(units, expected_mw):
    found = convolve(areas([30, 20], units, [(1, 0, (5, 0), 0)]), convolution={"tie_mw": [10]})
    assert float(figure(found, "saturation_capacity", "branch", "L0")) == pytest.approx(expected_mw, abs=0.02)


def test_one_tie_of_a_chain_is_swept_and_stays_one_way():
    def chain(mw):
        return areas([30, 20, 10], [(0, 40, 0.1), (1, 30, 0.2), (2, 50, 0.1)], [(0, 1, 9, 0), (1, 2, (0, mw), 0.1)])

    table = convolve(chain(5), convolution={"tie": "L1", "tie_mw": [0, 25]}).tables["interconnection"].to_pylist()
    swept = [row["value"] for row in table if (row["scope"], row["metric"]) == ("system", "eens")]
    assert swept == pytest.approx([float(figure(convolve(chain(mw)), "eens")) for mw in (0, 25)])


@pytest.mark.parametrize(("periods", "metric", "target"), [("all", "lolh", 2.4), ("daily-peak", "lole", 0.1)])
def test_carried_peak_is_where_the_risk_passes_the_target(periods, metric, target):
    def run(scale=1.0, **convolution):
        load = {"periods": periods, "scale": scale}
        return convolve(example("rts79"), network="copperplate", load=load, convolution=convolution)

    carried = figure(run(**{f"target_{metric}": target}), "carried_peak")
    below, above = (float(figure(run(float(mw) / 2850), metric)) for mw in (carried.lower, carried.upper))
    assert below <= target < above
    assert carried.upper - carried.lower < 0.03
    rounded = figure(run(step_mw=50, **{f"target_{metric}": target}), "carried_peak")
    assert rounded.lower < carried.lower < carried.upper < rounded.upper < rounded.lower + 100


def test_a_firm_tie_to_a_firm_neighbour_carries_its_own_capacity():
    case = areas([50, 10], [(0, 60, 0.01), (0, 40, 0.1), (1, 500, 0)], [(0, 1, 5, 0)])
    found = convolve(case, sharing="local-first", convolution={"tie_mw": [0, 30], "target_lolh": 0.05 * 8760})
    rows = [row for row in found.tables["carrying_capability"].to_pylist() if row["name"] == "A0"]
    assert [row["tie_mw"] for row in rows] == [None, 0, 30]
    assert np.array([row["carried_peak_mw"] for row in rows]) == pytest.approx([65, 60, 90], abs=0.01)
    assert float(figure(found, "carried_peak", "area", "A0")) == pytest.approx(65, abs=0.01)


@pytest.mark.parametrize("area", [[0, 1, 2, 3], [0, 0, 0, 1], [0, 0, 1, 1]])
def test_an_area_carries_its_peak_while_the_others_stay_as_they_are(area):
    units = [(bus, mw, 0.1) for bus in range(4) for mw in (20, 35)]
    ties = [(0, 1, 10, 0.1), (2, 3, 15, 0) if area[2] == area[3] else (1, 2, 15, 0)]
    load_mw, inside = np.array([30, 25, 40, 20]), np.array(area) == 0
    found = convolve(areas(load_mw, units, ties, area=area), convolution={"target_lolh": 400, "effort": 1e-6})
    carried, lolh = figure(found, "carried_peak", "area", "A0"), []
    for peak_mw in carried.lower, carried.upper:
        case = areas(np.where(inside, peak_mw / load_mw[inside].sum(), 1) * load_mw, units, ties, area=area)
        lolh.append(float(figure(convolve(case, convolution={"effort": 1e-6}), "lolh", "area", "A0")))
    assert lolh[0] <= 400 < lolh[1]


def test_no_load_can_be_carried_at_a_target_below_the_chance_of_having_nothing():
    found = convolve(areas([5], [(0, 10, 0.5)]), convolution={"target_lolh": 1})
    assert float(figure(found, "carried_peak")) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"convolution": {"tie": "tie"}}, "lists no capacities"),
        ({"convolution": {"tie": "tye", "tie_mw": [1]}}, "no branch 'tye'; the case has 'tie'"),
        ({"convolution": {"tie_mw": [1]}, "sharing": "isolated"}, "uses no ties"),
        ({"convolution": {"tie_mw": [1]}, "network": "copperplate"}, "uses no ties"),
        ({"convolution": {"target_lole": 0.1}}, "daily-peak"),
        ({"convolution": {"target_lolh": 8640}}, "any load meets"),
    ],
)
def test_settings_that_cannot_apply_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        convolve(example("two-area"), **settings)
