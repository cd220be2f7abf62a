"""Other people's systems, where their files are at hand, and the project's own example."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from gridrisk.pipeline.readers import read_case
from tests.pipeline.readers.foreign import published
from tests.support import EXAMPLES, example, figure, solve

pytestmark = pytest.mark.slow


def test_rts_pras_gives_the_results_of_pras():
    findings = solve(read_case(published("pras/rts.pras")), method="sequential", stop={"samples": 100_000})
    for metric, expected, error in (("lolh", 0.0015, 0.0002), ("eens", 0.20, 0.04)):
        found = figure(findings, metric)
        assert found.std_error < 2 * error
        assert abs(found.value - expected) < 4 * np.hypot(found.std_error, error)


def test_rts_pras_with_700_mw_more_in_each_region():
    case, years = read_case(published("pras/rts.pras")), 1000
    found = figure(solve(case, method="sequential", load={"add_mw": 700}, stop={"samples": years}), "neue")
    # PRAS's figure is from 100 years.
    assert abs(found.value - 470) < 4 * found.std_error * np.sqrt(1 + years / 100) < 100


def test_rts_gmlc_runs_on_the_dc_network():
    case, settings = read_case(published("RTS-GMLC")), {"load": {"scale": 1.25}, "stop": {"samples": 10}}
    dc, copperplate = (solve(case, method="sequential", network=kind, **settings) for kind in ("dc", "copperplate"))
    assert dc.tables["periods"].num_rows == 8784
    assert figure(dc, "eens").value >= figure(copperplate, "eens").value > 0


def test_the_example_s_stores_carry_it_through_most_of_its_shortfalls():
    settings = {"method": "sequential", "stop": {"samples": 300}}
    with_them, without = (solve(example("renewables"), stores={"include": x}, **settings) for x in (True, False))
    assert 0 < figure(with_them, "eens").value < figure(without, "eens").value / 2
    assert min(with_them.tables["stores"]["discharged_mwh"].to_pylist()) > 0


def test_the_example_is_what_its_script_writes(tmp_path):
    subprocess.run([sys.executable, Path(__file__).parents[4] / "scripts/renewables_example.py", tmp_path], check=True)
    written, kept = (
        {x.name: x.read_text() for x in folder.glob("*.csv")} for folder in (tmp_path, EXAMPLES / "renewables")
    )
    assert len(written) == 8
    assert [name for name in written if written[name] != kept[name]] == []
