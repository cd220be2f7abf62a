"""The manual's links lead somewhere, its study files are valid, and its commands run."""

import json
import re
import shlex
import tomllib
from pathlib import Path

import pytest

from gridrisk import Study, read_result
from gridrisk.cli.main import build_app, status_of
from tests.flows.commands import gridrisk

ROOT = Path(__file__).parent.parent
PAGES = {page: page.read_text(encoding="utf-8") for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
# Their commands need a server or someone else's files, which the tests of clusters, S3, converting and the UI set up.
ELSEWHERE = ("clusters", "results", "other-formats", "ui")
EACH_PAGE = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", PAGES[page])


def script(page):
    fenced = re.findall(r"(?ms)^```\w*\n(.*?)^```", PAGES[page])
    lines = (line for block in fenced for line in re.split(r"\n| && ", block.replace("\\\n", " ")))
    return [shlex.split(line, comments=True) for line in lines if line.startswith(("gridrisk ", "cd "))]


def commands(page):
    return [arguments for program, *arguments in script(page) if program == "gridrisk"]


@EACH_PAGE
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[page]):
        target = (page.parent / file).resolve() if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", PAGES[target])
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings], anchor


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES if f"(docs/{page.name})" not in PAGES[ROOT / "README.md"]] == ["README.md"]


def test_every_command_parses():
    every = [arguments for page in PAGES for arguments in commands(page)]
    app = build_app()
    assert len(every) > 20
    for arguments in every:
        app.parse_args(arguments, exit_on_error=False, print_error=False)


def test_every_study_is_valid():
    tables = [tomllib.loads(block) for page in PAGES for block in blocks(page, "toml")]
    studies = [Study(**{"case": ".", **table}) for table in tables if table.keys() & Study.model_fields.keys()]
    assert len(studies) > 10


def test_every_key_is_explained():
    def keys(schema):
        return {key for part in (schema, *schema["$defs"].values()) for key in part.get("properties", ())}

    words = set(re.findall(r"\w+", "\n".join(PAGES.values())))
    assert keys(Study.model_json_schema()) - words == set()


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES if commands(p) and p.stem not in (*ELSEWHERE, "tutorial")], ids=lambda p: p.name
)
def test_a_pages_commands_run_as_they_stand(page, cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    address, lines = cluster.client.scheduler.address, script(page)
    for program, *arguments in lines if lines[0][1] == "init" else [["gridrisk", "init", "rts79", "x"], *lines]:
        if program == "cd":
            monkeypatch.chdir(*arguments)
            continue
        if arguments[0] in ("run", "sweep", "rank", "confirm", "credit"):
            arguments += ["--cluster", address] + ["--no-track"] * ("--no-track" not in arguments)
        assert status_of(arguments) == 0, arguments
    assert {json.loads(file.read_text())["status"] for file in tmp_path.rglob("run.json")} == {"complete"}


@pytest.mark.slow
def test_the_tutorial(tmp_path, monkeypatch):
    page = ROOT / "docs" / "tutorial.md"
    for name, text in re.findall(r"(?ms)^`([^`\n]+)`:\n\n```\w+\n(.*?)^```", PAGES[page]):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    for arguments in commands(page):
        untracked = ["--no-track", "--workers", "1"] if "--out" in arguments else []
        done = gridrisk(*arguments, *untracked, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    today, built = (read_result(tmp_path / "runs" / name).index("eens") for name in ("today", "built"))
    assert float(built) < float(today) - 4 * today.std_error
    assert (tmp_path / "runs/today/report.html").exists()
    assert read_result(tmp_path / "runs/utility").record["warnings"] == []
    monkeypatch.chdir(tmp_path)
    exec(*blocks(page, "python"), {})
    assert float(read_result("runs/notebook").index("eens")) > float(today) + 4 * today.std_error
