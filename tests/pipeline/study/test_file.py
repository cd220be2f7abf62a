"""Study files, and reading one together with its case."""

import contextlib
import random
from pathlib import Path

import fsspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridrisk.pipeline.errors import InputError
from gridrisk.pipeline.readers import read_problem
from gridrisk.pipeline.study.file import read_study, study_from, study_text
from gridrisk.pipeline.study.model import Study
from tests.pipeline.readers.cases import SEEDED, SMALL, write


def saved(folder, text, encoding="utf-8"):
    (folder / "study.toml").write_bytes(text.encode(encoding))
    return str(folder / "study.toml")


def faults_of(reader, argument):
    with pytest.raises(InputError) as raised:
        reader(argument)
    return raised.value.faults


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("path", ['"new/rts é"', r'"new\rts é"', r'".\new\rts é\"', r'"new\\rts é"', r"'new\rts é'"])
def test_files_from_windows(tmp_path, encoding, path):
    text = f'case = {path}  # "here"\r\ntables = {{load = "..\\b.csv"}}\r\n[stop]\r\nsamples = 1e6\r\n'
    expected = {"tables": {"load": str(tmp_path.parent / "b.csv")}, "stop": {"samples": 10**6}}
    assert read_study(saved(tmp_path, text, encoding)) == Study(case=str(tmp_path / "new" / "rts é"), **expected)


def test_paths_beside_a_study_at_a_url(tmp_path):
    memory, path = fsspec.filesystem("memory"), f"{tmp_path.name}/studies/a.toml"
    memory.pipe(path, b'case = "../grid"\n[tables]\nload = "s3://bucket/load.csv"\n')
    study = read_study(f"memory://{path}")
    memory.rm(path)
    assert (study.case, study.tables) == (f"memory://{tmp_path.name}/grid", {"load": "s3://bucket/load.csv"})


@pytest.mark.parametrize(
    ("text", "row", "key", "words"),
    [
        ('methd = "enumeration"', 2, "methd", "did you mean 'method'"),
        ('method = "Monte Carlo"', 2, "method", "did you mean 'monte-carlo'"),
        ("[monte-carlo]", 2, "monte-carlo", "did you mean 'monte_carlo'"),
        ("[stop]\n\nseed = 3", 4, "stop.seed", "at the top"),
        ("samples = 300", 2, "samples", "under [stop]"),
        ("[load]\nzzz = 1", 3, "load.zzz", "periods, scale"),
        ("seed = true", 2, "seed", "a whole number is needed, not true"),
        ('seed = "5"', 2, "seed", "not the text '5'"),
        ("seed = 1.5", 2, "seed", "a whole number"),
        ("seed = 2024-01-01", 2, "seed", "a whole number"),
        ("branches.outages = 1", 2, "branches.outages", "true or false"),
        ("load = {scale = -1}", 2, "load.scale", "must be greater than 0, not -1"),
        ("[load]\nscale = inf", 3, "load.scale", "finite"),
        ('load = "load.csv"', 2, "load", "[section]"),
        ("method = enumeration", 2, None, "text needs quotes"),
        ("seed = 1\nseed = 2\n", 3, None, "twice"),
        ("[load]\nscale = 1,05", 3, None, "decimal point"),
        ("[load]\nuncertainty = 2%", 3, None, "0.02 for 2%"),
        ("method = \u201cenumeration\u201d", 2, None, "straight quotes"),
    ],
)
def test_faults_carry_file_line_and_key(tmp_path, text, row, key, words):
    (fault,) = faults_of(read_study, path := saved(tmp_path, f'case = "grid"\n{text}'))
    assert (fault.file, fault.row, fault.key) == (path, row, key)
    assert words in fault.cause


def test_a_study_needs_a_case(tmp_path):
    assert [fault.key for fault in faults_of(read_study, saved(tmp_path, "seed = -1"))] == ["case", "seed"]
    assert "not a study" in faults_of(read_study, "grid.m")[0].cause


def test_the_faults_of_study_and_case_come_together(tmp_path):
    write(tmp_path / "grid", generators=SMALL["generators"] + "G3,9,5,0\n")
    faults = faults_of(read_problem, saved(tmp_path, 'case = "grid"\nsed = 1\nsharing = 2\n[tables]\nlaod = "x"\n'))
    found = [(Path(fault.file).name, fault.row) for fault in faults]
    assert found == [("study.toml", 2), ("study.toml", 3), ("study.toml", 5), ("generators.csv", 4)]


def test_settings_that_do_not_fit_the_case_have_their_line(tmp_path):
    write(tmp_path / "grid")
    assert read_problem(saved(tmp_path, 'case = "grid"\nload.scale = 2')).periods.system_demand_mw.tolist() == [240]
    (fault,) = faults_of(read_problem, path := saved(tmp_path, 'case = "grid"\n[load]\nperiods = "daily-peak"'))
    assert (fault.file, fault.row, fault.key) == (path, 3, "load.periods")


def test_a_study_from_python_values():
    values = {"case": Path("grid"), "seed": np.int64(4), "stop": {"samples": 1e3}}
    assert study_from(values) == Study(case="grid", seed=4, stop={"samples": 1000})
    assert [fault.key for fault in faults_of(study_from, values | {"stop": {"sample": 5}})] == ["stop.sample"]


@SEEDED
@given(
    st.text(st.characters(codec="utf-8"), max_size=12),
    st.floats(1e-9, 1e20),
    st.integers(0, 2**62),
    st.sampled_from(["monte-carlo", "enumeration", "convolution"]),
)
def test_a_written_study_reads_back(tmp_path, name, number, seed, method):
    study = Study(
        case=f"memory://{name}",
        method=method,
        seed=seed,
        load={"scale": number},
        branches={"rating_mw": {name: number, 'a\\b "c"': 1}, "outages": False},
        enumeration={"generators": 5},
    )
    assert read_study(saved(tmp_path, study_text(study))) == study


def test_a_damaged_file_is_refused_or_gives_a_study(tmp_path):
    chance, whole = random.Random(1), study_text(Study(case="grid", tables={"load": "a.csv"}))
    for _ in range(300):
        at = chance.randrange(len(whole))
        text = whole[:at] + chance.choice(["", "[", "]", "[[a]]", *'"\\=.#\n-{9']) + whole[at + chance.randrange(4) :]
        with contextlib.suppress(InputError):
            assert Path(read_study(saved(tmp_path, text)).case).is_absolute()


def test_a_folder_is_not_a_study(tmp_path):
    with pytest.raises(InputError, match="this is data, not a study"):
        read_study(str(tmp_path))
    (tmp_path / "study.toml").write_text('case = "grid"')
    with pytest.raises(InputError, match=r"did you mean .*study\.toml"):
        read_study(str(tmp_path))
