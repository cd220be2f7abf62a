import csv
import shutil
from uuid import uuid4

import openpyxl
import pytest

from gridrisk import read_result
from gridrisk.pipeline.report import export
from gridrisk.pipeline.results.folder import Folder
from tests.pipeline.report.folders import study_of


def sheet_rows(sheet):
    headings, *rows = sheet.iter_rows(values_only=True)
    return [dict(zip(headings, row, strict=True)) for row in rows]


def csv_rows(path):
    with open(path, newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def folder(folder_of, tmp_path):
    return shutil.copytree(folder_of("contingency-list"), tmp_path / "run")


def test_a_workbook_holds_every_table_and_the_warnings(command, folder):
    assert command("export", folder) == (0, f"The tables are in {folder}/results.xlsx\n")
    book, result = openpyxl.load_workbook(folder / "results.xlsx"), read_result(folder)
    assert book.sheetnames[:2] == ["about", "indices"]
    for name in result.record["tables"]:
        # A workbook holds 16 digits.
        rows = result.table(name).to_pylist()
        rows = [{k: float(f"{v:.16g}") if isinstance(v, float) else v for k, v in row.items()} for row in rows]
        assert sheet_rows(book[name]) == rows
    assert [row["text"] for row in sheet_rows(book["about"]) if row["item"] == "warning"] == result.record["warnings"]
    about = {row["item"]: row["text"] for row in sheet_rows(book["about"])}
    assert about["totals"] == "for a year at constant base load"
    assert "eens: MWh" in about["units of periods"]


def test_csv_keeps_every_digit(command, folder):
    assert command("export", folder, "--format", "csv") == (0, f"The tables are in {folder}/csv\n")
    result = read_result(folder)
    for name in result.record["tables"]:
        rows = [{k: "" if v is None else str(v) for k, v in row.items()} for row in result.table(name).to_pylist()]
        assert csv_rows(folder / "csv" / f"{name}.csv") == rows


def test_a_long_table_goes_on_in_further_sheets(command, folder, monkeypatch):
    monkeypatch.setattr(export, "SHEET_ROWS", 30)
    assert command("export", folder, "--table", "contingencies", "--out", "new/some.xlsx")[0] == 0
    _, *sheets = openpyxl.load_workbook("new/some.xlsx")
    assert [sheet.title for sheet in sheets] == ["contingencies", "contingencies (2)", "contingencies (3)"]
    names = [row["contingency"] for sheet in sheets for row in sheet_rows(sheet)]
    assert names == read_result(folder).table("contingencies")["contingency"].to_pylist()


@pytest.mark.slow
def test_a_sweep_to_a_url(command, run):
    place = f"memory://{uuid4().hex}/tables"
    assert command("export", run(study_of("ties"), {"load.scale": [1, 1.1]}), "--format", "csv", "--out", place)[0] == 0
    assert Folder(place).names() == ["about.csv", "sweep.csv"]
    assert b'"point","load_scale","scope"' in Folder(place).read("sweep.csv")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--table", "indexes"], "did you mean 'indices'"),
        (["--format", "ods"], "xlsx"),
        (["--out", "mine.xlsx"], "already exists"),
        (["--format", "csv", "--out", "."], "already exists"),
        (["--out", "new.csv"], "--format csv"),
        (["--format", "csv", "--out", "new.csv"], "is a folder"),
        (["--out", "mine.xlsx/new.xlsx"], "cannot write"),
    ],
)
def test_bad_requests_write_nothing(command, folder, tmp_path, options, cause):
    (tmp_path / "mine.xlsx").write_text("mine")
    before = sorted(tmp_path.rglob("*"))
    status, text = command("export", folder, *options)
    assert (status, cause in text) == (2, True)
    assert (sorted(tmp_path.rglob("*")), (tmp_path / "mine.xlsx").read_text()) == (before, "mine")
