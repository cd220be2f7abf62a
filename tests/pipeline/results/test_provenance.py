import shutil

import pytest

from gridrisk import Study
from gridrisk.pipeline.readers import read_problem
from gridrisk.pipeline.results.provenance import inputs_hash
from tests.support import EXAMPLES, make_case, problem


def hash_of(case=EXAMPLES / "two-area", **settings):
    return inputs_hash(read_problem(Study(case=str(case), **settings)))


def test_the_hash_is_of_the_content_and_not_of_the_files(tmp_path):
    copy = shutil.copytree(EXAMPLES / "two-area", tmp_path / "moved")
    header, *rows = (copy / "generators.csv").read_text().splitlines()
    (copy / "generators.csv").write_text("\r\n".join([header, *reversed(rows)]))
    assert hash_of(copy) == hash_of()
    (copy / "generators.csv").write_text("\n".join([header, *rows[1:]]))
    assert hash_of(copy) != hash_of()


@pytest.mark.parametrize(
    "change",
    [{"seed": 2}, {"sharing": "isolated"}, {"network": "copperplate"}, {"load": {"scale": 1.000001}}],
    ids=str,
)
def test_every_setting_counts(change):
    assert hash_of(**change) != hash_of()


def test_the_last_bits_of_a_figure_do_not():
    posed = problem(make_case([0.1 + 0.2], [(0, 1, 0.1)]))
    assert inputs_hash(posed) == inputs_hash(problem(make_case([0.3], [(0, 1, 0.1)])))
    assert inputs_hash(posed) != inputs_hash(problem(make_case([0.3 + 1e-10], [(0, 1, 0.1)])))


def test_a_setting_at_its_default_does_not():
    assert hash_of(seed=1, load={"scale": 1.0}, enumeration={"generators": 3}) == hash_of()


def test_the_order_of_candidates_does_since_a_checkpoint_numbers_them():
    units = [(name, {"bus": "Roorkee", "mw": mw}) for name, mw in (("a", 10), ("b", 20))]
    assert hash_of(ranking={"candidates": dict(units)}) != hash_of(ranking={"candidates": dict(units[::-1])})


def test_when_to_stop_does_not():
    assert hash_of(stop={"relative_error": 0.001}) == hash_of()
