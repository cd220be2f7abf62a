"""The study file: TOML in, with every fault at its line, and TOML out."""

import json
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from pydantic import BaseModel, ValidationError

from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.files import absolute, decode, is_folder, list_folder, read_bytes, refusal, stem_and_suffix
from gridrisk.pipeline.spelling import choices, nearest, plain, printable, quoted
from gridrisk.pipeline.study.model import Study

MAX_BYTES = 1_000_000
_DATA_FILES = (".m", ".mat", ".xlsx", ".csv", ".parquet", ".pras", ".raw", ".rawx", ".json", ".nc")
_MOST_FAULTS = 100
_MOST_KEY_PARTS = 20
_STRING_OR_COMMENT = re.compile(r""""(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|#.*""")
_WITH_BACKSLASH = re.compile(r'(?m)(?<![^=])([ \t]*)"([^"\n\\]*\\[^"\n]*)"(?=[ \t\xa0]*(?:[#,}]|$))')
_ESCAPE = re.compile(r"\\\\|\\u[0-9A-Fa-f]{4}")
_KEY_LINE = re.compile(r"""\s*(?:\[+(?P<section>[^\]=]+)\]+\s*(?:#|$)|(?P<key>[^=#\[]+)=)""")
_NEEDED = {
    "int_type": "a whole number",
    "float_type": "a number",
    "finite_number": "a finite number",
    "bool_type": "true or false",
    "string_type": "text in quotes",
    "string_too_short": "some text",
    "list_type": "a list in square brackets",
    "tuple_type": "a list in square brackets",
    "model_type": "a [section] of keys",
    "dict_type": "a [section] of keys",
}

Key = tuple[str | int, ...]


@dataclass(frozen=True)
class StudyFile:
    """A study file as far as it can be understood, so that its case can be checked even when it has faults."""

    path: str
    study: Study | None  # without the keys that have faults
    faults: tuple[Fault, ...]
    lines: Mapping[str, int]  # of each dotted key

    def placed(self, fault: Fault) -> Fault:
        """The fault with this file and the line of its key, if it names a key and no file."""
        if fault.key is None or fault.file is not None:
            return fault
        key = fault.key
        while key not in self.lines and "." in key:
            key = key.rpartition(".")[0]
        return replace(fault, file=self.path, row=self.lines.get(key))


def read_study(path: str | os.PathLike[str]) -> Study:
    """The study in a TOML file, its paths made absolute. Raises InputError with every fault in the file."""
    file = open_study(os.fspath(path))
    if file.faults or file.study is None:
        raise InputError(file.faults)
    return file.study


def study_from(values: Mapping[str, Any]) -> Study:
    """A study from the keys of a study file, checked as a file's are. Its paths stay as they are."""
    study, faults = _validate(dict(values))
    if faults or study is None:
        raise InputError(faults)
    return study


def open_study(path: str) -> StudyFile:
    """Read a study file and keep its faults. Raises InputError only if it cannot be read as TOML at all."""
    path = absolute(str(path))
    folder = stem_and_suffix(path)[1] != ".toml" and is_folder(path)
    if folder and (inside := f"{path.rstrip('/')}/study.toml") in list_folder(path):
        raise refusal(f"this is a folder; did you mean {inside}?", path)
    if folder or stem_and_suffix(path)[1] in _DATA_FILES:
        raise refusal('this is data, not a study; a study is a TOML file with a line such as case = "grid"', path)
    text = decode(read_bytes(path, MAX_BYTES), path)[0]
    study, faults = _validate(_parse(text, path))
    file = StudyFile(path, None if study is None else anchored(study, path), (), _key_lines(text))
    return replace(file, faults=tuple(sorted(map(file.placed, faults), key=lambda fault: fault.row or 0)))


def anchored(study: Study, beside: str | None = None) -> Study:
    """The study with absolute paths. Relative ones start from the file `beside`, or else from the working folder."""
    tables = {name: absolute(path, beside) for name, path in study.tables.items()}
    return study.model_copy(update={"case": absolute(study.case, beside), "tables": tables})


def study_text(study: Study) -> str:
    """TOML that reads back as the same study. Defaults are written out, except those of other methods."""
    values = study.model_dump(mode="json", exclude_none=True)
    changed = study.model_dump(mode="json", exclude_none=True, exclude_defaults=True)
    in_full = ("load", "branches", "stop", study.method.replace("-", "_"))
    lines = [_assignment(key, value) for key, value in values.items() if not isinstance(value, dict)]
    for name, section in values.items():
        if isinstance(section, dict) and section and (name in in_full or changed.get(name)):
            lines += ["", f"[{name}]", *(_assignment(key, value) for key, value in section.items())]
    return "\n".join(lines) + "\n"


def _assignment(key: str, value: Any) -> str:
    return f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else _toml(key)} = {_toml(value)}"


def _toml(value: Any) -> str:
    if isinstance(value, str):
        return '"' + re.sub(r'["\x00-\x1f\x7f]', lambda c: f"\\u{ord(c[0]):04x}", value.replace("\\", "\\\\")) + '"'
    if isinstance(value, dict):
        return "{" + ", ".join(_assignment(key, item) for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value)


def _refuse_deep_keys(text: str, path: str) -> None:
    """tomllib takes time and memory that grow with the square of the number of dots in a key."""
    for row, line in enumerate(_STRING_OR_COMMENT.sub("", text).split("\n"), 1):
        if any(word.count(".") > _MOST_KEY_PARTS for word in re.split("[=,]", line)):
            raise refusal(f"a key here has more than {_MOST_KEY_PARTS} dots, and no key of a study has", path, row)


def _parse(text: str, path: str) -> dict[str, Any]:
    escaped = _WITH_BACKSLASH.sub(_keep_backslashes, text)
    _refuse_deep_keys(escaped, path)
    try:
        return tomllib.loads(escaped)
    except (ValueError, RecursionError) as error:
        found = re.fullmatch(r"(?s)(.*) \(at line (\d+), column \d+\)", str(error))
        cause, row = (found[1], int(found[2])) if found else (str(error), None)
        hint = _syntax_hint(text.split("\n")[row - 1], cause) if row else ""
        raise refusal(f"this is not valid TOML: {cause[:1].lower()}{cause[1:200]}{hint}", path, row) from None


def _keep_backslashes(found: re.Match[str]) -> str:
    r"""In "cases\rts79" TOML would see a carriage return. Unless all are escaped, backslashes are part of a path."""
    if "\\" not in _ESCAPE.sub("", found[2]):
        return found[0]
    return found[1] + _toml(found[2])


def _syntax_hint(line: str, cause: str) -> str:
    value = line.partition("=")[2].partition("#")[0].strip()
    hints = (
        ("overwrite" in cause or "twice" in cause, "a key or a section is given twice"),
        (re.search("[\u201c\u201d\u201e\u2018\u2019]", line), 'use straight quotes, "like these"'),
        (re.search("[\xa0\u200b\u202f\ufeff]", line), "the line has an invisible character or a no-break space"),
        (re.fullmatch(r"[-\d.]+,[\d,.]+", value), "numbers have a decimal point and no commas"),
        (value.endswith("%"), "write a percentage as a fraction, 0.02 for 2%"),
        (re.fullmatch(r"-?\.\d+", value), "write a 0 before the point"),
        (value.lower() in ("true", "false", "yes", "no"), "write true or false, in lower case"),
        (re.match(r"[A-Za-z./\\]", value), "text needs quotes"),
        (not value and ":" in line, "write key = value"),
    )
    return next((f"; {hint}" for applies, hint in hints if applies), "")


def _key_lines(text: str) -> dict[str, int]:
    lines: dict[str, int] = {}
    section = ""
    for number, line in enumerate(text.split("\n"), 1):
        if found := _KEY_LINE.match(line):
            name = ".".join(part.strip(" \t\"'") for part in (found["section"] or found["key"]).split("."))
            lines.setdefault(name if found["section"] else section + name, number)
            section = f"{name}." if found["section"] else section
    return lines


def _validate(values: dict[str, Any]) -> tuple[Study | None, list[Fault]]:
    """The study and its faults. Keys with faults are removed and the rest is validated again, to find them all."""
    faults: dict[Key, Fault] = {}
    values = json.loads(json.dumps(values, default=_as_json))
    while len(faults) < _MOST_FAULTS:
        try:
            # As JSON, because strict validation then takes a table for a section and an array for a tuple.
            return Study.model_validate_json(json.dumps(values), strict=True), list(faults.values())
        except ValidationError as invalid:
            errors = invalid.errors()[:_MOST_FAULTS]
        if any([_coerce_to_int(values, error) for error in errors]):  # noqa: C419 - a list, so that all are coerced
            continue
        keys = [_written_key(values, error) for error in errors]
        for key, error in zip(keys, errors, strict=True):
            faults.setdefault(key, Fault(_cause(error, key), key=printable(".".join(map(str, key))) or "case"))
        if not sum(_remove(values, key) for key in keys):
            break
    return None, list(faults.values())


def _as_json(value: Any) -> Any:
    """Convert paths, sections and NumPy numbers for JSON. A TOML date becomes a value that no key accepts."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    return value.tolist() if hasattr(value, "tolist") else [[str(value)]]


def _written_key(values: dict[str, Any], error: Mapping[str, Any]) -> Key:
    """The part of an error's place that is keys of the file, without list positions and the members of unions."""
    key: list[str] = []
    for part in error["loc"]:
        if not isinstance(values, dict) or (part not in values and error["type"] != "missing"):
            break
        key.append(part)
        values = values.get(part, {})
    return tuple(key)


def _parent(values: Any, key: Key) -> Any:
    for part in key[:-1]:
        values = values.get(part, {}) if isinstance(values, dict) else values
    return values


def _remove(values: dict[str, Any], key: Key) -> bool:
    return bool(key) and _parent(values, key).pop(key[-1], None) is not None


def _coerce_to_int(values: dict[str, Any], error: Mapping[str, Any]) -> bool:
    """Turn a whole float into the integer that a key needs, and say whether it did: TOML reads 1e6 as a float."""
    key, value = _written_key(values, error), error["input"]
    if error["type"] != "int_type" or not isinstance(value, float) or not value.is_integer() or key != error["loc"]:
        return False
    _parent(values, key)[key[-1]] = int(value)
    return True


def _cause(error: Mapping[str, Any], key: Key) -> str:
    kind, value = error["type"], error["input"]
    if kind == "extra_forbidden":
        return _unknown_key(key)
    if kind == "missing":
        return "this key is needed"
    if kind == "literal_error" and isinstance(value, str):
        allowed = re.findall(r"'([^']*)'", error["ctx"]["expected"])
        return f"unknown value {quoted(value)}{choices(value, allowed)}"
    shown = f"the text {quoted(value)}" if isinstance(value, str) else json.dumps(value)[:60]
    if kind in _NEEDED:
        return f"{_NEEDED[kind]} is needed, not {shown}"
    message = re.sub(r"(\.\d{4})\d+", r"\1", error["msg"]).removeprefix("Value error, ")
    return f"must {message.removeprefix('Input should ')}, not {shown}" if "Input should" in message else message


def _known_keys(model: type[BaseModel], section: Key = ()) -> Iterator[Key]:
    for name, field in model.model_fields.items():
        yield (*section, name)
        if isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel):
            yield from _known_keys(field.annotation, (*section, name))


def _unknown_key(key: Key) -> str:
    word, known = str(key[-1]), list(_known_keys(Study))
    beside = [str(other[-1]) for other in known if other[:-1] == key[:-1]]
    same = [other for other in known if plain(str(other[-1])) == plain(word)]
    if (meant := nearest(word, beside)) and (not same or plain(meant) == plain(word)):
        return f"unknown key; did you mean {meant!r}?"
    if meant := nearest(word, [str(other[-1]) for other in same or known]):
        section = next(other[:-1] for other in known if other[-1] == meant)
        place = f"under [{'.'.join(map(str, section))}]" if section else "at the top, before any [section]"
        return f"unknown key here; {meant!r} belongs {place}"
    return f"unknown key; the keys here are {', '.join(beside)}" if beside else "unknown key; this section has none"
