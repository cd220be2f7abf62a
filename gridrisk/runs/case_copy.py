"""A run's own copy of a case that was made in Python, from which it can be resumed or run again."""

from gridrisk.pipeline.readers.convert.copies import IN_MEMORY, files_in_memory
from gridrisk.pipeline.results.writer import Writer
from gridrisk.pipeline.study.model import Study

CASE_COPY = "case"


def keep_case(study: Study, writer: Writer) -> None:
    """Write the copy in the run's folder, if the case has no files of its own."""
    for name, data in files_in_memory(study.case).items():
        writer.write(f"{CASE_COPY}/{name}", data)


def naming_copy(study: Study, path: str) -> Study:
    """The study with its case at `path`, if the case has no files of its own."""
    return study.model_copy(update={"case": path}) if study.case.startswith(IN_MEMORY) else study
