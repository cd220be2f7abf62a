"""Imports run one way, and the light parts stay light."""

import ast
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import gridrisk

ROOT = Path(gridrisk.__file__).parent

# A part may import only those that come before it.
PIPELINE = "case readers networks sampling operation statistics methods planning results report".split()  # noqa: SIM905
OUTER = ["pipeline", "tasks", "cluster", "runs", "flows", "api", "cli"]

FORBIDDEN = {
    **{f"pipeline/{part}": [f"gridrisk.pipeline.{x}" for x in PIPELINE[i + 1 :]] for i, part in enumerate(PIPELINE)},
    **{part: [f"gridrisk.{x}" for x in OUTER[i + 1 :]] for i, part in enumerate(OUTER) if part != "api"},
}
FORBIDDEN["pipeline"] += ["dask", "distributed"]
FORBIDDEN["cluster"] += ["gridrisk.tasks"]
for part in ("networks", "sampling", "operation", "statistics", "methods", "planning"):
    FORBIDDEN[f"pipeline/{part}"] += ["gridrisk.pipeline.readers"]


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


def test_only_flows_imports_prefect():
    flows = set((ROOT / "flows").glob("*.py"))
    assert importers(flows, ["prefect"])
    assert importers(set(ROOT.rglob("*.py")) - flows, ["prefect"]) == []


def test_a_class_name_means_one_thing():
    trees = (ast.parse(file.read_text(encoding="utf-8")) for file in ROOT.rglob("*.py"))
    names = Counter(node.name for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.parametrize(
    ("arguments", "heavy"),
    [
        (["--help"], {"numpy", "pyarrow", "pydantic", "distributed", "prefect"}),
        (["check", str(ROOT / "examples" / "two-area" / "study.toml")], {"distributed", "prefect"}),
    ],
)
def test_quick_commands_import_little(arguments, heavy):
    code = f"import sys, gridrisk.cli.main as cli; assert cli.status_of({arguments}) == 0; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "cyclopts" in loaded
    assert heavy.isdisjoint(loaded)


def test_the_public_names_all_load():
    assert [getattr(gridrisk, name).__name__ for name in gridrisk.__all__] == gridrisk.__all__
