import json

import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

import gridrisk
from gridrisk import InputError, Study
from gridrisk.runs.sweep_plan import Axis, Sweep
from tests.support import EXAMPLES, example, figure, solve

STUDY = Study(case=EXAMPLES / "two-area", method="convolution", sharing="local-first")
TIE = f"branches.rating_mw.{example('two-area').branches.name[0]}"


def points(*texts, grid=True):
    return [point.settings for point in Sweep(STUDY, list(map(Axis.parse, texts)), grid).points]


def test_a_grid_and_a_list():
    assert [tuple(point.values()) for point in points("load.scale=1,1.1", "sharing = share, isolated")] == [
        (1.0, "share"),
        (1.0, "isolated"),
        (1.1, "share"),
        (1.1, "isolated"),
    ]
    assert points("load.scale=1,1.1", "branches.outages=true,false", grid=False) == [
        {"load.scale": 1.0, "branches.outages": True},
        {"load.scale": 1.1, "branches.outages": False},
    ]


def test_the_size_of_a_reinforcement():
    study = Study(**STUDY.model_dump() | {"build": {"No. 7": {"bus": "Roorkee", "mw": 10}}})
    sweep = Sweep(study, [Axis.parse("build.No. 7.mw=20,30")], True)
    assert [sweep.method(point.study).problem.case.generators.capacity_mw[-1] for point in sweep.points] == [20, 30]


def test_values_from_python_survive_as_text():
    assert Axis.of("case", ['a, "b"', np.float64(0.1), np.int64(3), True]).parsed == ['a, "b"', 0.1, 3, True]
    assert [Axis.of("key", value).parsed for value in (1.1, "share")] == [[1.1], ["share"]]


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        (["load.scale"], "takes a key and its values"),
        (["load.scal=1,2"], "did you mean 'scale'"),
        (["scale=1,2"], "did you mean 'load.scale'"),
        (["load=1"], "not the key of a single setting"),
        (["seed.x=1"], "not the key of a single setting"),
        (["load.scale=1,-1,big"], r"(?s)-1.*big"),
        (["branches.rating_mw.No.such=5"], "No.such"),
        (["seed=1", "seed=2"], "varied twice"),
    ],
)
def test_every_point_is_checked_first(texts, cause):
    with pytest.raises(InputError, match=cause):
        points(*texts)


def test_lists_must_be_of_one_length():
    with pytest.raises(InputError, match="same number of values"):
        points("seed=1,2", "load.scale=1", grid=False)


def test_a_sweep_of_a_ties_capacity_gives_the_known_figures(cluster, tmp_path):
    where = {"out": tmp_path, "cluster": cluster.client.scheduler.address, "track": False}
    table = gridrisk.sweep(STUDY, {TIE: [0, 25, 50, 75]}, **where)
    assert table.equals(pq.read_table(tmp_path / "sweep.parquet"))
    with pytest.raises(InputError, match="this is a sweep"):
        gridrisk.read_result(tmp_path)
    rows = table.filter(
        (pc.field("scope") == "area") & (pc.field("name") == "Roorkee") & (pc.field("metric") == "eens")
    )
    assert rows[TIE.replace(".", "_")].to_pylist() == [0, 25, 50, 75]
    assert rows["value"].to_pylist() == pytest.approx([291.71753, 87.344278, 21.847353, 4.875745], rel=1e-6)
    assert list(gridrisk.read_study(f"{tmp_path}/point-003/study.toml").branches.rating_mw.values()) == [50]

    # As if it had been killed in its last point: a resume redoes that one alone.
    records = [tmp_path / f"point-00{number}/run.json" for number in (1, 4)]
    first = records[0].read_text()
    records[1].write_text(json.dumps(json.loads(records[1].read_text()) | {"status": "running"}))
    (tmp_path / "point-004/indices.parquet").unlink()
    assert gridrisk.sweep(STUDY, {TIE: [0, 25, 50, 75]}, resume=True, **where).equals(table)
    assert records[0].read_text() == first
    with pytest.raises(InputError, match="have changed"):
        gridrisk.sweep(STUDY, {TIE: [0, 25, 50, 80]}, resume=True, **where)


def test_differences_from_the_first_point_have_paired_errors(cluster, tmp_path):
    study = Study(case=str(EXAMPLES / "rts79"), network="copperplate", stop={"relative_error": 0.02})
    scales, out = [1.0, 1.01, 1.0], str(tmp_path / "s")
    table = gridrisk.sweep(
        study, {"load.scale": scales}, out=out, cluster=cluster.client.scheduler.address, track=False
    )
    rows = table.filter((pc.field("scope") == "system") & (pc.field("metric") == "eens")).to_pydict()
    exact = [
        figure(solve(example("rts79"), method="convolution", network="copperplate", load={"scale": x}), "eens")
        for x in scales
    ]
    assert (rows["difference"][0], rows["difference_std_error"][0], rows["difference"][2]) == (0, 0, 0)
    assert abs(rows["difference"][1] - (exact[1].value - exact[0].value)) < 4 * rows["difference_std_error"][1]
    assert rows["difference_std_error"][1] < rows["std_error"][1] / 3
    assert gridrisk.read_result(f"{out}/point-002").record["details"]["shared_pilot"]
    assert "less the first" in (tmp_path / "s" / "report.html").read_text(encoding="utf-8")
