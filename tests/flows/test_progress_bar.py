from gridrisk import Estimate
from gridrisk.pipeline.methods.base import Progress
from gridrisk.runs import progress_bar
from gridrisk.runs.job import Status
from gridrisk.runs.progress_bar import ProgressBar

HALF_WAY = Status("[b]sampling", Progress(0.5, 10**6, estimate=Estimate.of(1299.71, 26.3)), 2, 3725.0)


def test_a_status_gives_the_estimate_its_error_and_the_time_left():
    assert str(HALF_WAY) == "[b]sampling: 50% done, EENS 1,300 ± 26 MWh (2.0%), 1:02:05 left"
    assert str(Status("pilot", Progress(None, 0), 0, None)) == "pilot: 0 states, waiting for workers"


def test_a_long_wait_for_the_first_result_is_explained_once(capsys, monkeypatch):
    monkeypatch.setattr(progress_bar, "_PATIENCE_S", 0)
    queued, idle = (Status("pilot", Progress(None, 0), workers, None) for workers in (0, 2))
    for statuses, count in (([queued, HALF_WAY, idle], 0), ([idle, idle], 1)):
        with ProgressBar() as bar:
            for status in statuses:
                bar.show(status)
        assert capsys.readouterr().err.count("compiles") == count


def test_a_terminal_gets_a_bar(capsys, monkeypatch):
    for name, value in {"TTY_COMPATIBLE": "1", "TTY_INTERACTIVE": "1", "TERM": "xterm", "COLUMNS": "100"}.items():
        monkeypatch.setenv(name, value)
    with ProgressBar() as bar:
        bar.show(HALF_WAY)
    shown = capsys.readouterr().err
    assert all(part in shown for part in ("[b]sampling", "━", "1,300 ± 26 MWh", "1:02:05 left"))
