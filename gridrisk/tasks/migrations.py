"""The steps that bring an older checkpoint up to date. docs/architecture.md says when and how to add one."""

from collections.abc import Iterator
from typing import Any

from gridrisk.pipeline.problem import Problem


def records_with(tree: Any, *names: str) -> Iterator[dict[str, Any]]:
    """Yield each record in a plain tree that has all these fields, innermost first. It may be changed in place."""
    if isinstance(tree, dict | list):
        for branch in tree.values() if isinstance(tree, dict) else tree:
            yield from records_with(branch, *names)
    if isinstance(tree, dict) and tree.keys() >= set(names):
        yield tree


def _to_format_2(tree: Any, problem: Problem) -> Any:
    state, units, history = tree
    for mixture in records_with(state, "culprit", "guilt"):
        mixture["cut_set"] = mixture.pop("culprit")
        mixture["forcing_probability"] = mixture.pop("guilt")
    return {"state": state, "units": units, "history": history}


MIGRATIONS = [_to_format_2]
"""In order, from format 1. Each takes the plain tree of a `Position`, and returns it in the next format."""
