"""What the kernels rely on in Numba. Each test needs a fresh process, since Numba reads its settings once."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]

CALLEE = """
from gridrisk.pipeline.jit import inner

@inner
def entry(values, i):
    return values[i] * {}
"""
CALLER = """
import sys
import numpy as np
from callee import entry
from gridrisk.pipeline.jit import entry_point, function_pointer, lean, pointer_to

@lean
def far(values, i):
    return entry(values, i)

@lean
def near(function, both):
    at = pointer_to(both)
    return function(at[0][0], at[0][1])

both = np.ones(2), int(sys.argv[1])
far(*both)
arguments = function_pointer(far, both), both
print(entry_point(near, arguments)(*arguments))
"""


def python(*arguments, cwd=ROOT, **environment):
    environment = os.environ | {"PYTHONPATH": str(ROOT), "PYTHONDONTWRITEBYTECODE": "1"} | environment
    return subprocess.run([sys.executable, *arguments], cwd=cwd, env=environment, capture_output=True, text=True)


def call(folder, factor, index=0, **environment):
    (folder / "callee.py").write_text(CALLEE.format(factor))
    if not (folder / "caller.py").exists():
        (folder / "caller.py").write_text(CALLER)
    return python("caller.py", str(index), cwd=folder, **{"NUMBA_CACHE_DIR": str(folder / "cache")} | environment)


def test_a_change_in_another_file_is_never_answered_from_the_cache(tmp_path):
    assert [call(tmp_path, factor).stdout for factor in (2, 3)] == ["2.0\n", "3.0\n"]
    assert len({file.parent for file in tmp_path.rglob("caller.far*.nbi")}) == 2


def test_nothing_is_cached_where_the_folder_cannot_be_written(tmp_path):
    (tmp_path / "cache").write_text("a file, so that not even root can make a folder in it")
    done = [call(tmp_path, factor) for factor in (2, 3)]
    assert [each.stdout for each in done] == ["2.0\n", "3.0\n"]
    assert done[0].stderr.count("UserWarning: cannot write") == 1
    assert not list(tmp_path.rglob("*.nbi"))


def test_only_one_file_imports_numba():
    importing = re.compile(r"(?m)^\s*(import|from) numba")
    files = (file for file in (ROOT / "gridrisk").rglob("*.py") if importing.search(file.read_text(encoding="utf-8")))
    assert [file.name for file in files] == ["jit.py"]


STUDIES = """
from tests.pipeline.methods.sequential.plain import store, with_series, with_stores
from tests.support import figure, make_case, solve

lines = [(0, 1, 0.1, 30, 0.1), (1, 2, 0.1, 30, 0.1), (0, 2, 0.2, 25, 0.1)]
case = make_case([10, 40, 30], [(0, 60, 0.2), (0, 30, 0.1), (2, 20, 0.1)], lines, area=[0, 1, 2])
case = with_series(case, [0.6, 1, 0.9, 0.4])
found = [
    solve(case, monte_carlo={"sampling": "crude"}, stop={"samples": 200}, ranking={"from_duals": 1}),
    solve(case, method="decomposition", network="transport", decomposition={"threshold": 0}),
    solve(with_stores(case, store(10, 15, bus=1)), method="sequential", sharing="local-first", stop={"samples": 30}),
]
print([float(mwh) for each in found for mwh in figure(each, "eens", "area").value])
"""


@pytest.mark.slow
def test_without_compiling_the_kernels_run_as_python_to_the_same_figures():
    compiled, interpreted = python("-c", STUDIES), python("-c", STUDIES, NUMBA_DISABLE_JIT="1")
    assert interpreted.stderr == ""
    assert json.loads(interpreted.stdout) == pytest.approx(json.loads(compiled.stdout), rel=1e-7)


@pytest.mark.slow
def test_no_kernel_reaches_outside_an_array(tmp_path):
    assert "IndexError" in call(tmp_path, 1, index=2, NUMBA_BOUNDSCHECK="1").stderr
    tests = [
        "networks",
        "methods/sequential",
        "methods/decomposition/test_against_brute_force.py",
        "methods/convolution/test_brute_force.py",
        "methods/test_capacity_table.py",
        "methods/monte_carlo/test_monte_carlo.py",
        "methods/probabilistic_flow/test_distributions.py",
        "methods/probabilistic_flow/test_shedding.py",
    ]
    # An error behind a function pointer cannot be raised. Python reports it, and this makes that fail a test.
    options = "-q", "-m", "not slow", "-p", "no:cacheprovider", "-W", "error::pytest.PytestUnraisableExceptionWarning"
    done = python("-m", "pytest", *options, *(f"tests/pipeline/{name}" for name in tests), NUMBA_BOUNDSCHECK="1")
    assert done.returncode == 0, done.stdout[-4000:]
