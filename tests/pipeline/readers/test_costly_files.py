"""Small files that unpack to a great deal, or that a parser is slow on."""

import gzip
import io
import tracemalloc

import openpyxl
import pytest

from gridrisk import InputError, read_study
from tests.pipeline.readers.cases import assert_one, faults_of, read, write


@pytest.fixture
def most_mb():
    tracemalloc.start()
    yield lambda: tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()


def test_far_cells_that_are_empty_cost_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("gridrisk.pipeline.readers.cells.table.MAX_CELLS", 100)
    book, data = openpyxl.Workbook(), io.BytesIO()
    for row in (["name", "bus", "capacity_mw", "eford"], ["G", "1", 150, 0.1]):
        book.active.append(row)
    for row in range(1, 500):
        book.active.cell(row, 16384, " " if row % 2 else None).number_format = "0.0"
    book.save(data)
    assert read(tmp_path, generators=data.getvalue()).generators.capacity_mw.tolist() == [150]


@pytest.mark.parametrize("cells", [2_000_000, 100_000_000])
def test_a_row_of_millions_of_cells_is_refused_before_it_is_split(tmp_path, most_mb, cells):
    folder = write(tmp_path)
    (tmp_path / "load.csv.gz").write_bytes(
        gzip.compress(b"t,system\n") + gzip.compress(b"1," * 10**6) * (cells // 10**6)
    )
    assert_one(faults_of(folder), 2, None, "more cells than the limit")
    assert most_mb() < 150


@pytest.mark.parametrize("form", ["{} = 1", "[{}]", "x = {{ {} = 1 }}"])
@pytest.mark.parametrize("part", ["a.", '"a" . ', "'=,'."])
def test_a_key_of_thousands_of_parts_is_refused_before_it_is_parsed(tmp_path, form, part):
    (tmp_path / "study.toml").write_text('case = "."\n' + form.format(part * 3000 + "a"))
    with pytest.raises(InputError, match="row 2: a key here has more than 20 dots"):
        read_study(tmp_path / "study.toml")


def test_dots_elsewhere_are_no_key(tmp_path):
    (tmp_path / "study.toml").write_text(f'case = "{"a." * 50}" # {"." * 50}')
    assert read_study(tmp_path / "study.toml").case.endswith("a.a.")
