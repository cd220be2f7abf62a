"""A state cannot change unnoticed, and every method's comes back from a checkpoint."""

from typing import Any, NamedTuple

import pytest

from gridrisk.pipeline import registry
from gridrisk.pipeline.results.tables import indices_table
from scripts.store_release import STUDIES
from tests.stored.fields import COLUMNS, LISTING, ONE_STUDY_OF_EACH_METHOD, field_lines, listing
from tests.tasks.resuming import stored_method, through_checkpoint


def test_no_state_changes_its_fields_without_a_migration():
    listed, now = set(LISTING.read_text().splitlines()), set(listing())
    changes = sorted([*(f"- {line}" for line in listed - now), *(f"+ {line}" for line in now - listed)])
    advice = (
        "The fields that checkpoints hold have changed. Convert older checkpoints in gridrisk/tasks/migrations.py: in "
        "its last step if no release has that format yet, or in a new one. Then run `python -m tests.stored.fields`."
    )
    assert not changes, "\n".join([advice, *changes])


def test_the_listing_covers_every_method_and_record_array():
    listed = {type(stored_method(name)).__name__ for name in ONE_STUDY_OF_EACH_METHOD.split()}
    assert listed >= {entry.partition(":")[2] for entry in [*registry._METHODS.values(), *registry._RANKINGS.values()]}
    lines = listing()
    assert {line.partition(":")[0] for line in lines if line.endswith("array of void")} <= COLUMNS.keys()
    assert {line.partition(" has ")[0] for line in lines if " has " in line} == COLUMNS.keys()


@pytest.mark.parametrize("declared", [Any, list[Any], dict, int | str, NamedTuple("Pair", [("low", int)])], ids=str)
def test_an_annotation_that_cannot_be_read_back_is_reported(declared):
    with pytest.raises(TypeError, match="what a state may hold"):
        list(field_lines("state", declared))


def results(findings):
    """As text, which tells every two floats apart and takes NaN for equal to itself."""
    tables = findings.tables | {"indices": indices_table(findings.figures)}
    return repr({name: table.to_pydict() for name, table in tables.items()}), findings.counts, findings.warnings


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
def test_a_run_that_is_resumed_after_every_unit_gives_the_same_results_bit_for_bit(name):
    method = stored_method(name)
    state = through_checkpoint(method, method.start())
    while round_ := method.plan(state):
        unit = next(iter(round_.units))
        state = through_checkpoint(method, method.merge(state, unit, method.evaluate(unit)))
    assert results(method.findings(state)) == results(stored_method(name).finish_here())
