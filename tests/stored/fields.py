"""The path and type of every field that a checkpoint holds. `python -m tests.stored.fields` rewrites the listing."""

from pathlib import Path
from types import NoneType, UnionType
from typing import Union

import numpy as np

from gridrisk.pipeline.methods.decomposition.subsets import Stack
from gridrisk.pipeline.methods.sequential.tally import EVENT
from gridrisk.pipeline.planning.capacity_credit.search import POINT
from gridrisk.pipeline.results.encoding import parts_of
from gridrisk.tasks.checkpoint import FORMAT_VERSION
from gridrisk.tasks.driver import Position
from tests.tasks.resuming import stored_method

LISTING = Path(__file__).with_name("checkpoint_fields.txt")
ONE_STUDY_OF_EACH_METHOD = (
    "capacity-credit contingency-list convolution decomposition enumeration fuzzy fuzzy-ranking fuzzy-state "
    "monte-carlo probabilistic-flow pseudo-sequential ranking sequential"
)

# Stored names that no annotation shows: the columns of record arrays, and keys that are another class's fields.
COLUMNS = {
    "capacity-credit.elsewhere[].points": POINT.names,
    "capacity-credit.searches[].points": POINT.names,
    "decomposition.queue[].subsets": Stack._fields,
    "pseudo-sequential.years.totals.events[]": EVENT.names,
    "sequential.totals.events[]": EVENT.names,
}


def field_lines(path, declared):
    """Yield a line for each field. Raises TypeError for an annotation that a checkpoint cannot be read back by."""
    kind, arguments, members = parts_of(declared)
    yield from (f"{path} has {column}" for column in COLUMNS.get(path, ()))
    if members:
        for name, member in members.items():
            yield from field_lines(f"{path}.{name}", member)
    elif kind in (Union, UnionType) and arguments[1:] == (NoneType,):
        yield f"{path} may be None"
        yield from field_lines(path, arguments[0])
    elif kind is dict and arguments and arguments[0] in (str, int):
        yield from field_lines(f"{path}[{arguments[0].__name__}]", arguments[1])
    elif kind in (list, tuple) and arguments:
        is_fixed = kind is tuple and ... not in arguments
        for place, item in enumerate(arguments) if is_fixed else [("", arguments[0])]:
            yield from field_lines(f"{path}[{place}]", item)
    elif kind is np.ndarray:
        yield f"{path}: array of {arguments[0].__name__ if arguments else 'Any'}"
    elif kind in (bool, int, float, str):
        yield f"{path}: {kind.__name__}"
    else:
        raise TypeError(f"{path} is declared as {declared}; docs/architecture.md lists what a state may hold")


def listing():
    lines = list(field_lines("position", Position[int]))
    for name in ONE_STUDY_OF_EACH_METHOD.split():
        lines += field_lines(name, stored_method(name).state_type())
    return [f"format {FORMAT_VERSION}", *sorted(lines)]


if __name__ == "__main__":
    LISTING.write_text("".join(f"{line}\n" for line in listing()))
