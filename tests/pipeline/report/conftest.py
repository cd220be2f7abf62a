from functools import cache
from pathlib import Path

import pytest

import gridrisk
from gridrisk.cli.main import status_of
from tests.pipeline.report.folders import study_of


@pytest.fixture(scope="session")
def run(cluster, tmp_path_factory):
    """Runs a study, or with `vary` sweeps it, and gives the folder."""

    def run(study, vary=None, **options):
        out = tmp_path_factory.mktemp("run")
        options |= {"out": out, "cluster": cluster.client.scheduler.address, "track": False, "progress": False}
        gridrisk.sweep(study, vary, **options) if vary else gridrisk.run(study, **options)
        return Path(out)

    return run


@pytest.fixture(scope="session")
def folder_of(run):
    return cache(lambda kind: run(study_of(kind)))


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "200")

    def call(*arguments):
        status = status_of(list(map(str, arguments)))
        printed = capsys.readouterr()
        return status, printed.out + printed.err

    return call
