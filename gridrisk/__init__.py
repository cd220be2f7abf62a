"""Power-system reliability indices for generation, multi-area and network studies.

import gridrisk
result = gridrisk.run("study.toml")
print(result.index("eens"))
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gridrisk.api import run, sweep
    from gridrisk.pipeline.errors import InputError, RunError
    from gridrisk.pipeline.results.compare import compare
    from gridrisk.pipeline.results.reader import Result, read_result
    from gridrisk.pipeline.statistics.estimates import Estimate
    from gridrisk.pipeline.study.file import read_study
    from gridrisk.pipeline.study.model import Study
    from gridrisk.user_case import Case, read_case

__version__ = "0.1.0"
__all__ = [
    "Case",
    "Estimate",
    "InputError",
    "Result",
    "RunError",
    "Study",
    "compare",
    "read_case",
    "read_result",
    "read_study",
    "run",
    "sweep",
]

# Imported on first use, so that workers never load the flows and `gridrisk --help` loads no science.
_HOMES = {
    "Case": "user_case",
    "Estimate": "pipeline.statistics.estimates",
    "InputError": "pipeline.errors",
    "Result": "pipeline.results.reader",
    "RunError": "pipeline.errors",
    "Study": "pipeline.study.model",
    "compare": "pipeline.results.compare",
    "read_case": "user_case",
    "read_result": "pipeline.results.reader",
    "read_study": "pipeline.study.file",
    "run": "api",
    "sweep": "api",
}


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'gridrisk' has no attribute {name!r}")
        return getattr(import_module(f"gridrisk.{_HOMES[name]}"), name)
