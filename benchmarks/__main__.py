"""Run the benchmarks and write their tables into docs/performance.md: `python -m benchmarks [TOPIC ...]`.

A topic is a module of this package with a function `rows()`. Its table goes between `<!-- TOPIC -->` and
`<!-- /TOPIC -->`.
"""

import os
import platform
import re
import sys
from importlib import import_module
from pathlib import Path

PAGE = Path(__file__).parent.parent / "docs" / "performance.md"
VERDICT = {True: " (met)", False: " (**missed**)", None: ""}


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = found.group(1) if found else platform.processor() or platform.machine()
    return f"{processor}, {os.cpu_count()} cores, {platform.system()}, Python {platform.python_version()}"


def table(topic: str) -> str:
    lines = ["| Work | Measured | Result | Target |", "| --- | --- | --- | --- |"]
    for row in import_module(f"benchmarks.{topic}").rows():
        lines.append(f"| {row.work} | {row.measured} | {row.result} | {row.target}{VERDICT[row.met]} |")
        print(lines[-1], flush=True)
    return "\n".join([*lines, "", f"`make bench TOPICS={topic}` on {hardware()}."])


def main() -> None:
    for threads in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[threads] = "1"
    for topic in sys.argv[1:] or re.findall(r"<!-- (\w+) -->", PAGE.read_text()):
        text, opening, closing = table(topic), f"<!-- {topic} -->", f"<!-- /{topic} -->"
        before, found, rest = PAGE.read_text().partition(opening)
        if not found:
            sys.exit(f"{PAGE} has no {opening}")
        PAGE.write_text(f"{before}{opening}\n{text}\n{closing}{rest.partition(closing)[2]}")


if __name__ == "__main__":
    main()
