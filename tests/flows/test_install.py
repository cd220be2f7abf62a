"""Installed as users install it, outside the checkout, with none of the development libraries."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from gridrisk import read_result

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[2]


def call(*command, **options):
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH" and not name.startswith("GIT_")}
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=900, env=env, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree's sources as a repository of their own, so that changes count before they are committed."""
    folder = tmp_path_factory.mktemp("repository")
    shutil.copytree(ROOT / "gridrisk", folder / "gridrisk")
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"]
    for arguments in (["init"], ["add", "."], [*identity, "commit", "-m", "Sources"]):
        call("git", *arguments, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("environment")
    call(sys.executable, "-m", "venv", "--without-pip", folder)
    return folder / "bin"


@pytest.mark.parametrize(("source", "options"), [("wheel", []), ("git", ["--no-track"])])
def test_init_and_run_among_the_users_own_modules(source, options, repository, environment, tmp_path):
    uv = [sys.executable, "-m", "uv"]
    package = f"git+{repository.as_uri()}"
    if source == "wheel":
        call(*uv, "build", "--out-dir", tmp_path, repository)  # by way of the source distribution
        (package,) = tmp_path.glob("*.whl")
    pins = ["-c", ROOT / "constraints.txt", "--reinstall-package", "gridrisk"]
    call(*uv, "pip", "install", "--python", environment / "python", *pins, package)
    for name in ("tasks", "flows", "cluster", "pipeline"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module')")

    where = call(environment / "python", "-c", "import gridrisk; print(gridrisk.__file__)", cwd=tmp_path)
    assert where.startswith(str(environment.parent))
    call(environment / "gridrisk", "init", "rts79", "x", cwd=tmp_path)
    call(environment / "gridrisk", "run", "x/study.toml", "--workers", 1, *options, cwd=tmp_path)
    (result,) = map(read_result, (tmp_path / "runs").iterdir())
    assert ("flow_run_id" in result.record) == (source == "wheel")
    assert Path(result.folder, "report.html").exists()
    eens = result.index("eens")
    assert abs(float(eens) - 1299.7) < 4 * (eens.std_error**2 + 1.5**2) ** 0.5
