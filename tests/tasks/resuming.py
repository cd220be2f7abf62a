from pathlib import Path

from gridrisk import Study
from gridrisk.pipeline.readers import read_problem
from gridrisk.pipeline.registry import method_for
from gridrisk.tasks.checkpoint import Checkpoint, read_checkpoint
from gridrisk.tasks.driver import Position
from scripts.store_release import STUDIES

CASES = Path(__file__).parents[1] / "stored" / "cases"


def stored_method(name):
    """Return the method of one of the studies that each release stores."""
    case, settings = STUDIES[name]
    return method_for(read_problem(Study(case=str(CASES / case), **settings)))


def through_checkpoint(method, state):
    """Return the state as a resumed run has it, from a checkpoint that also holds its progress."""
    data = Checkpoint(Position(state, 1, ((1, method.progress(state)),)), "hash", 0.0).to_bytes()
    return read_checkpoint(data, "checkpoint.zip", method, "hash").position.state
