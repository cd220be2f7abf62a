"""Imports run one way, and the light parts stay light."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import gridrisk

ROOT = Path(gridrisk.__file__).parent

# Each part, and what it must not import.
FORBIDDEN = {
    "pipeline": ["gridrisk.flows", "gridrisk.tasks", "gridrisk.cluster", "dask", "distributed", "prefect"],
    "tasks": ["gridrisk.flows", "gridrisk.cluster", "prefect"],
    "cluster": ["gridrisk.flows", "gridrisk.tasks", "prefect"],
    "pipeline/methods": ["gridrisk.pipeline.results", "gridrisk.pipeline.readers"],
    "pipeline/networks": ["gridrisk.pipeline.results", "gridrisk.pipeline.methods", "gridrisk.pipeline.readers"],
    "pipeline/readers": ["gridrisk.pipeline.results", "gridrisk.pipeline.methods", "gridrisk.pipeline.networks"],
    "pipeline/case": [f"gridrisk.pipeline.{part}" for part in ("results", "methods", "networks", "readers")],
}


def imports(file):
    package = ["gridrisk", *file.relative_to(ROOT).parts[:-1]]
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = package[: len(package) + 1 - node.level] if node.level else []
            yield from (".".join(filter(None, [*start, node.module, alias.name])) for alias in node.names)


def importers(files, modules):
    return [
        f"{file.relative_to(ROOT)} imports {name}"
        for file in files
        for name in imports(file)
        if any(f"{name}.".startswith(f"{module}.") for module in modules)
    ]


@pytest.mark.parametrize("part", FORBIDDEN)
def test_imports_run_one_way(part):
    files = list((ROOT / part).rglob("*.py"))
    assert files
    assert importers(files, FORBIDDEN[part]) == []


def test_only_tracking_imports_prefect():
    tracking = set((ROOT / "flows" / "tracking").glob("*.py"))
    assert importers(tracking, ["prefect"])
    assert importers(set(ROOT.rglob("*.py")) - tracking, ["prefect"]) == []


@pytest.mark.parametrize(
    ("arguments", "heavy"),
    [
        (["--help"], {"numpy", "pyarrow", "pydantic", "distributed", "prefect"}),
        (["check", str(ROOT / "examples" / "two-area" / "study.toml")], {"distributed", "prefect"}),
    ],
)
def test_quick_commands_import_little(arguments, heavy):
    code = f"import sys, gridrisk.flows.cli as cli; assert cli.status_of({arguments}) == 0; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "cyclopts" in loaded
    assert heavy.isdisjoint(loaded)


def test_the_public_names_all_load():
    assert [getattr(gridrisk, name).__name__ for name in gridrisk.__all__] == gridrisk.__all__
