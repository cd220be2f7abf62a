"""Names from users' files stay text in the page, the terminal and spreadsheets. For Prefect, see test_browser.py."""

import csv
import io
import zipfile

import openpyxl
import pytest
from openpyxl.utils.escape import unescape

from gridrisk import Study
from gridrisk.pipeline.study.file import study_text
from tests.pipeline.report.folders import AWKWARD, Reading, awkward_case

HIDDEN = {"\x1b]0;title\x07": "\\x1b]0;title\\x07", "a\u202eb": "a\\u202eb"}
NAMES = [*AWKWARD, *HIDDEN]
SHOWN = [*AWKWARD, *HIDDEN.values()]
FOURS = [slice(start, start + 4) for start in range(0, len(NAMES), 4)]  # few enough for every list of the worst


@pytest.fixture(scope="module")
def folder(run, tmp_path_factory):
    return run(Study(case=awkward_case(tmp_path_factory.mktemp("x") / "case", NAMES), method="contingency-list"))


@pytest.mark.parametrize("some", FOURS)
def test_in_the_terminal_and_the_page(command, cluster, tmp_path, some):
    case = awkward_case(tmp_path / "<i>[b] case", NAMES[some])
    (tmp_path / "study.toml").write_text(study_text(Study(case=case, method="contingency-list")), encoding="utf-8")
    where = "--no-track", "--cluster", cluster.client.scheduler.address
    status, text = command("run", "study.toml", "--out", "run", *where)
    assert status == 0
    assert all(f"\n{name}  " in text for name in SHOWN[some])
    assert not {"\x1b", "\x07", "\u202e"} & set(text + command("check", "study.toml")[1])

    page = Reading("run")
    assert {row[0] for row in page.rows("Energy not served, by area")} == set(SHOWN[some])
    assert [row[0] for row in page.rows("Energy not served")] == SHOWN[some]
    assert {f"{name} g" for name in SHOWN[some]} <= set(page.tooltips)
    assert page.texts["title"] == ["<i>[b] case: reliability report"]
    assert not page.tags & {"script", "img"}


def test_in_a_workbook(command, folder):
    assert command("export", folder, "--out", "book.xlsx")[0] == 0
    book = openpyxl.load_workbook("book.xlsx")
    labels = [row[2] for row in book["periods"].iter_rows(min_row=2)]
    assert [unescape(cell.value) for cell in labels] == SHOWN
    assert {(cell.data_type, cell.number_format) for cell in labels} == {("s", "@")}
    with zipfile.ZipFile("book.xlsx") as archive:
        assert not any(b"<f>" in archive.read(name) for name in archive.namelist())


def test_in_csv(command, folder, tmp_path):
    status, text = command("export", folder, "--format", "csv", "--out", "tables")
    assert (status, "an apostrophe was put before" in text, "may turn '01'" in text) == (0, True, True)
    files = {file.stem: file.read_text("utf-8-sig") for file in (tmp_path / "tables").iterdir()}
    guarded = {"=1+1": "'=1+1", "@SUM(A1)": "'@SUM(A1)", "-2+3": "'-2+3", "x;=1+1": "x;'=1+1"}
    assert [row["label"] for row in csv.DictReader(io.StringIO(files["periods"]))] == [guarded.get(n, n) for n in SHOWN]
    assert '"01"' in files["periods"]
    for separator in ",;\t":
        cells = [
            c for text in files.values() for row in csv.reader(io.StringIO(text), delimiter=separator) for c in row
        ]
        assert not [cell for cell in cells if cell.lstrip().startswith(tuple("=+-@"))]
