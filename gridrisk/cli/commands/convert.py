"""`gridrisk convert`"""


def convert(case: str, folder: str, /, *, parquet: bool = False) -> None:
    """Write any readable case as a case folder.

    Args:
        case: A case in any format, or a study file, for its case with the tables that it adds.
        folder: Where to write it. It must be new or empty.
        parquet: Write Parquet instead of CSV.
    """
    from gridrisk.pipeline.files import stem_and_suffix
    from gridrisk.pipeline.readers import read_case
    from gridrisk.pipeline.readers.convert.folder import write_case
    from gridrisk.pipeline.study.file import read_study
    from gridrisk.runs.terminal import say, warn

    study = read_study(case) if stem_and_suffix(case)[1] == ".toml" else None
    found = read_case(study.case, study.tables) if study else read_case(case)
    for warning in found.warnings:
        warn(warning)
    files = write_case(found, folder, parquet)
    say(f"Wrote {', '.join(file.name for file in files)} in {folder}")
