"""Which differences between two runs count."""

import numpy as np
import pytest

from gridrisk.pipeline.errors import InputError
from gridrisk.pipeline.methods.base import Figures, Findings
from gridrisk.pipeline.results.compare import compare
from gridrisk.pipeline.results.folder import Folder
from gridrisk.pipeline.results.reader import read_result
from gridrisk.pipeline.results.writer import Writer
from gridrisk.pipeline.statistics.estimates import Estimate


def run(folder, figures):
    writer = Writer(Folder(folder), False)
    writer.begin(run_id=folder.name)
    rows = [Figures("bus", (name,), "eens", "MWh", estimate) for name, estimate in figures.items()]
    writer.complete(tables=writer.write_findings(Findings(rows, {}, True), []))
    writer.close()
    return read_result(folder)


def test_verdicts_allow_for_errors_and_bounds(tmp_path):
    cases = {
        "higher": (Estimate.of(100, 3), Estimate.of(116, 4)),
        "within error": (Estimate.of(100, 3), Estimate.of(114, 4)),
        "lower": (Estimate.exact(5), Estimate.exact(4.999)),
        "same": (Estimate.exact(5), Estimate.exact(5 + 1e-12)),
        "same, infinite": (Estimate.of(np.inf), Estimate.of(np.inf)),
        "within error, of a truncated sum": (Estimate.of(10, 0, 10, 15), Estimate.of(14, 0.1)),
        "within error, of a bound's rounding": (Estimate.of(0, 0, 0, 960 - 1e-12), Estimate.exact(960)),
        "higher, to infinity": (Estimate.of(1), Estimate.of(np.inf)),
        "higher, than a truncated sum's bound": (Estimate.of(10, 0, 10, 15), Estimate.of(16, 0.1)),
        "within error, equal sums with open bounds": (Estimate.of(10, 0, 10, 15), Estimate.of(10, 0, 10, 15)),
    }
    first = run(tmp_path / "a", {name: pair[0] for name, pair in cases.items()} | {"only here": Estimate.of(1)})
    second = run(tmp_path / "b", {name: pair[1] for name, pair in reversed(cases.items())})
    rows = compare(first, second).to_pylist()
    assert {row["name"]: row["verdict"] for row in rows} == {name: name.split(",")[0] for name in cases}
    assert compare(tmp_path / "a", str(tmp_path / "b")).to_pylist() == rows
    assert (rows[0]["difference"], rows[0]["difference_std_error"]) == (16, 5)


def test_runs_with_nothing_in_common_are_refused(tmp_path):
    with pytest.raises(InputError, match="no figure in common"):
        compare(run(tmp_path / "a", {"1": Estimate.of(1)}), run(tmp_path / "b", {"2": Estimate.of(1)}))
