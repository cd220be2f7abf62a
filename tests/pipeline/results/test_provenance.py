import shutil
from dataclasses import fields, is_dataclass, make_dataclass, replace
from pathlib import Path
from typing import get_args, get_type_hints

import pytest

from gridrisk import Study
from gridrisk.pipeline.case.model import Branches, Buses, Case, Generators
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.readers import read_problem
from gridrisk.pipeline.results.provenance import HASHED, inputs_hash, labelled_fields
from tests.stored.interface import _keys
from tests.support import EXAMPLES, make_case, problem
from tests.tasks.resuming import CASES

LEFT_OUT = {
    (Case, "warnings"),  # no figure depends on them
    (Case, "stated_firm"),  # it has gone into the outage rates
    (Problem, "study"),  # hashed by its public keys
    (Problem, "network"),  # hashed last, with no label
    (Problem, "is_annualised"),  # it follows from what is hashed
    (Problem, "merged_buses"),  # hashing it would change the hash of every stored study by areas
    # No figure depends on these. Release 0.1.0 left them in the file, so a MATPOWER case must keep its hash with them.
    *((Buses, name) for name in ("label", "latitude", "longitude", "min_voltage_pu", "max_voltage_pu")),
    *((Generators, name) for name in ("label", "output_mw", "min_mvar", "max_mvar")),
    (Branches, "label"),
    (Branches, "emergency_rating_mw"),  # where a study uses it, it has become rating_mw
    (Branches, "length_km"),  # it has gone into the outage rate
}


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


def records_in(declared):
    """Yield each dataclass that hashing a value of this type can meet."""
    for argument in get_args(declared):
        yield from records_in(argument)
    if is_dataclass(declared):
        yield declared
        for name, hint in get_type_hints(declared).items():
            if (declared, name) not in LEFT_OUT:
                yield from records_in(hint)


@pytest.mark.parametrize("record", dict.fromkeys(records_in(Problem)), ids=lambda record: record.__name__)
def test_every_field_is_hashed_or_left_out_on_purpose(record):
    advice = "list each field in HASHED of results/provenance.py, a renamed one as old_label=new_name, or in LEFT_OUT"
    assert record in HASHED, advice
    listed = [name for _, name in labelled_fields(record)] + [name for owner, name in LEFT_OUT if owner is record]
    assert sorted(listed) == sorted(field.name for field in fields(record)), advice


def test_a_renamed_class_or_field_keeps_the_hash(monkeypatch):
    posed = problem(make_case([5], [(0, 10, 0.1)]))
    values = dict(vars(posed.case.buses))
    values["demand_mw"] = values.pop("load_mw")
    nodes = make_dataclass("Nodes", values)
    monkeypatch.setitem(HASHED, nodes, HASHED[type(posed.case.buses)].replace("load_mw", "load_mw=demand_mw"))
    assert inputs_hash(replace(posed, case=replace(posed.case, buses=nodes(**values)))) == inputs_hash(posed)


def test_the_keys_of_a_study_keep_the_order_that_they_are_hashed_in():
    released = Path(__file__).with_name("hashed_study_keys.txt").read_text().split()
    keys = dict.fromkeys(line.split()[0].removeprefix("study.") for line in _keys("study", Study))
    assert [key for key in keys if key in released] == released


@pytest.mark.parametrize(
    ("case", "settings", "digest"),
    [
        ("grid", {"resolution": "area"}, "88f2aa36bfa8ba7f"),
        ("grid", {"load": {"periods": "daily-peak", "uncertainty": 0.03}}, "1c3a76f70e7aa645"),
        ("areas", {"network": "copperplate", "load": {"periods": "base"}}, "5958aeb9e1e90191"),
        ("weather", {}, "de86c9a2c51c5c75"),
        ("weather", {"resolution": "area"}, "a2c4bfe6f39cb4e7"),
        ("weather", {"load": {"periods": "daily-peak", "uncertainty": 0.03}}, "3151cfe99a818e1b"),
    ],
    ids=str,
)
def test_the_hash_is_that_of_the_first_release(case, settings, digest):
    assert hash_of(CASES / case, **settings).startswith(digest)


def test_the_hash_of_a_case_with_priorities_is_that_of_the_first_release(tmp_path):
    case = shutil.copytree(CASES / "areas", tmp_path / "case")
    (case / "priorities.csv").write_text("area,neighbour,priority\nMiddle,South,1\nMiddle,North,2\n")
    assert hash_of(case).startswith("adc8aa48114eb5cc")
