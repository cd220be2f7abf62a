"""Long work units on a real cluster: their progress is shown and saved, and they can be cancelled."""

import time
from collections import Counter

import numpy as np
import pytest

from gridrisk.pipeline.methods.base import Pause
from gridrisk.pipeline.results.tables import indices_table
from gridrisk.runs.job import Cancelled, Watcher
from gridrisk.runs.study_run import StudyRun
from tests.tasks.dice import Dice, dice

STINTS = 30


class SlowDice(Dice):
    """Its first unit takes many stints."""

    def proceed(self, unit, pause):
        done = int(pause.arrays["stints"]) if pause else 0
        if unit or done == STINTS:
            return self.evaluate(unit)
        self._note(f"stint {done}")
        time.sleep(0.04)
        return Pause((done + 1) / (STINTS + 1), {"stints": np.array(done + 1)})


class Impatient(Watcher):
    def show(self, status):
        if (status.unit_fraction or 0) > 0.25:
            self.said = str(status)
            raise Cancelled("enough")


def test_a_run_is_cancelled_within_its_first_unit_and_resumes_there(cluster, tmp_path):
    plain, watcher, out = dice(6), Impatient(), str(tmp_path / "out")
    method = SlowDice(plain.problem, diary=tmp_path / "diary")
    with pytest.raises(Cancelled), StudyRun(method, cluster, out, resume=False) as run:
        run.finish(watcher)
    assert "next result" in watcher.said
    with StudyRun(method, cluster, out, resume=True) as run:
        result = run.finish(Watcher())
    stints = Counter(line.split()[1] for line in (tmp_path / "diary").read_text().splitlines() if "stint" in line)
    assert len(stints) == STINTS
    assert stints.total() <= STINTS + 2  # the one under way, and one that ended as the checkpoint was written
    assert result.record["resumed_from_unit"] == 0
    assert result.table()["value"].equals(indices_table(plain.finish_here().figures)["value"])
