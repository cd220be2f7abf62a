"""What a user is told about bad candidates, and what `[build]` does to a case."""

import numpy as np
import pytest

from gridrisk.pipeline.errors import InputError
from gridrisk.pipeline.study.file import read_study, study_text
from gridrisk.runs.inputs import checked
from tests.support import EXAMPLES, figure, make_case, solve

CANDIDATES = "[ranking.candidates]\n"


def write(tmp_path, text):
    (tmp_path / "study.toml").write_text(f"case = '{EXAMPLES / 'mrts'}'\n{text}\n")
    return str(tmp_path / "study.toml")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CANDIDATES + "L14-61 = {}", r"row 3, key ranking.candidates.L14-61: the case has no .* did you mean"),
        (CANDIDATES + "L7-8 = {cost = -5}", "row 3, key ranking.candidates.L7-8.cost: must be greater than or equal"),
        (CANDIDATES + "L7-8 = {cost_per_mw = -1}", "cost_per_mw: must be greater than or equal to 0"),
        (CANDIDATES + "L7-8 = {mw = 0}", "mw: must be greater than 0"),
        (CANDIDATES + "L7-8 = {costs = 1}", "row 3.*unknown key 'costs'; did you mean 'cost'"),
        (CANDIDATES + "L7-8 = {reactance_pu = 0.1}", "reactance_pu does not apply"),
        (CANDIDATES + 'CT = {bus = "77", mw = 5}', "no bus '77'"),
        (CANDIDATES + 'CT = {bus = "7"}', "needs its size"),
        (CANDIDATES + 'CT = {bus = "7", mw = 5, mttr_h = 40}', "mttr_h needs forced_outage_rate"),
        ('network = "ac"\n[build]\nCT = {bus = "7", mw = 5}', "add this one to the generators table"),
        (CANDIDATES + 'L7-8 = {from_bus = "7", to_bus = "8", reactance_pu = 0.1}', "another name"),
        (CANDIDATES + 'new = {from_bus = "7", to_bus = "8", mw = 5}', "needs reactance_pu"),
        (CANDIDATES + 'new = {from_bus = "7", reactance_pu = 0.1, mw = 5}', "a from_bus and a to_bus"),
        (CANDIDATES + 'L7-8 = {}\n[ranking.plans]\nboth = ["L7-8", "L6-10"]', "row 5.*no candidate 'L6-10'"),
        (CANDIDATES + 'L7-8 = {}\n[ranking.plans]\nboth = ["L7-8", "L7-8"]', "only once"),
        ("[ranking]\nfrom_duals = 0", "nothing to rank"),
        ("[ranking]\ntarget_exposur = 0.1", "did you mean 'target_exposure'"),
        ('method = "enumeration"\n[ranking]', 'row 2, key method: .* use "monte-carlo" or "fuzzy"'),
        ('method = "fuzzy"\n[fuzzy]\nstate = []\n[ranking]', "over all states"),
        ("[build]\nL7-8 = {}", "row 3, key build.L7-8: this needs its size"),
    ],
)
def test_a_fault_is_named_with_its_place(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        checked(write(tmp_path, text), None, None)


@pytest.mark.parametrize("text", ["[ranking]", CANDIDATES + '"G2/4" = {}\n[ranking.plans]\na = ["G2/4"]'])
def test_a_runs_copy_of_a_ranking_is_one_too(tmp_path, text):
    study = read_study(write(tmp_path, text))
    (tmp_path / "copy.toml").write_text(study_text(study))
    assert study.ranking is not None
    assert read_study(str(tmp_path / "copy.toml")) == study


def test_building_equals_writing_the_larger_case():
    lines = [(0, 1, 0.1, (40, 20), 0.1)]
    build = {
        "G0": {"mw": 15},
        "L0": {"mw": 10},
        "unit": {"bus": "B1", "mw": 20, "forced_outage_rate": 0.3},
        "line": {"from_bus": "B0", "to_bus": "B1", "mw": 30, "reactance_pu": 0.3, "forced_outage_rate": 0.2},
    }
    small = make_case([40, 70], [(0, 80, 0.1)], lines)
    large = make_case([40, 70], [(0, 95, 0.1), (1, 20, 0.3)], [(0, 1, 0.1, (50, 25), 0.1), (0, 1, 0.3, 30, 0.2)])
    found, wanted = solve(small, method="enumeration", build=build), solve(large, method="enumeration")
    assert np.allclose(figure(found, "eens", "bus").value, figure(wanted, "eens", "bus").value)
