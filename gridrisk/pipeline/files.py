"""Input files, on this machine or at any fsspec URL: finding them, fetching them and decoding their text."""

import codecs
import io
import os
import posixpath
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import fsspec

from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.spelling import quoted, suggestion

MAX_BYTES = 2_000_000_000
NOT_UTF8 = "the file is not UTF-8"

_MARKS = {"utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)}

Inspector = Callable[[bytes, Callable[[], bytes]], None]
"""Is given each block of a file as it is unpacked, and a way to get all so far. It may refuse the file."""


def refusal(cause: str, file: str, row: int | None = None) -> InputError:
    return InputError([Fault(cause, file, row)])


def is_url(path: str) -> bool:
    return re.match(r"[A-Za-z][\w+.-]+(://|::)", path) is not None


def absolute(path: str, beside: str | None = None) -> str:
    """The absolute form of `path`, from the file `beside` or else the working folder. Backslashes separate folders."""
    if is_url(path):
        return path
    if beside is not None and is_url(beside):
        if os.path.isabs(path):
            return path
        scheme, _, rest = beside.rpartition("://")
        return f"{scheme}://" + posixpath.normpath(posixpath.join(posixpath.dirname(rest), path.replace("\\", "/")))
    if os.name != "nt" and re.match(r"[A-Za-z]:[\\/]", path):
        return path
    folder = os.path.dirname(beside or "")
    if not os.path.exists(os.path.join(folder, path)):
        path = path.replace("\\", "/")
    return os.path.abspath(os.path.join(folder, os.path.expanduser(path)))


def stem_and_suffix(path: str) -> tuple[str, str]:
    """The file's name before its suffix, and the suffix in lower case, a final .gz aside."""
    name = re.split(r"[\\/]", (path.split("?")[0] if is_url(path) else path).rstrip("/"))[-1]
    stem, suffix = os.path.splitext(re.sub(r"(?i)\.gz$", "", name))
    return stem, suffix.lower()


def is_folder(path: str) -> bool:
    with _opened(path) as (system, inner):
        return bool(system.isdir(inner))


def list_folder(path: str) -> list[str]:
    with _opened(path) as (system, inner):
        system.invalidate_cache()
        names = {posixpath.basename(entry.rstrip("/")) for entry in system.ls(inner, detail=False)}
        return [f"{path.rstrip('/')}/{name}" for name in sorted(names)]


def read_bytes(path: str, limit: int = MAX_BYTES, inspect: Inspector | None = None) -> bytes:
    """A file's content, unpacked."""
    with _opened(path) as (system, inner):
        info = system.info(inner)
        if info["type"] == "directory":
            raise refusal("this is a folder, where a file is needed", path)
        size, content = info.get("size") or 0, io.BytesIO()  # which gives its bytes without a copy
        if size <= limit:
            with system.open(inner, "rb", compression="gzip" if path.lower().endswith(".gz") else None) as file:
                size = 0
                while size <= limit and (block := file.read(1 << 24)):
                    size += content.write(block)
                    if inspect:
                        inspect(block, content.getvalue)
        if size > limit:
            raise refusal(f"the file is larger than the limit of {limit / 1e6:,.0f} MB", path)
        return content.getvalue()


@contextmanager
def refusing(cause: str, path: str) -> Iterator[None]:
    """Turn any error into a fault of `path`. Each file format's library, and each fsspec store, has its own kinds."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise refusal(f"{cause}: {getattr(error, 'strerror', None) or error}", path) from error


@contextmanager
def _opened(path: str) -> Iterator[tuple[Any, str]]:
    """The file system of a path or URL, and the path within it. Any error becomes a fault of that path."""
    with refusing("cannot be read", path):
        try:
            yield fsspec.url_to_fs(path)
        except FileNotFoundError:
            raise refusal(f"there is no such file or folder{_missing_hint(path)}", path) from None


def _missing_hint(path: str) -> str:
    if os.name != "nt" and re.match(r"[A-Za-z]:[\\/]", path):
        return "; this machine has no drive letters, so give the path from the study file's folder"
    with suppress(OSError):
        if not is_url(path):
            return suggestion(os.path.basename(path), os.listdir(os.path.dirname(path) or "."))
    return ""


def decode(data: bytes, path: str) -> tuple[str, Fault | None]:
    """A file's text, with every line ending in a line feed, and a warning if its code page had to be assumed."""
    encoding = next((name for name, marks in _MARKS.items() if data.startswith(marks)), _unmarked_encoding(data))
    warning = None
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise refusal(f"the file is not text, or is damaged {encoding.upper()}", path) from None
        text, warning = _decode_legacy(data.removeprefix(codecs.BOM_UTF8), path)
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    text = re.sub(r"\r\r?\n|\r", "\n", text) if "\r" in text else text
    if (nul := text.find("\x00")) >= 0:
        raise refusal("the file is not text: it has a NUL character", path, text.count("\n", 0, nul) + 1)
    return text, warning


def _decode_legacy(data: bytes, path: str) -> tuple[str, Fault]:
    """Decode as Windows-1252, with a warning that shows one affected word: a file does not say its code page."""
    escaped = data.decode("utf-8", "surrogateescape")
    stray = re.search("[\udc80-\udcff]", escaped)
    assert stray is not None
    valid = len(data.decode("utf-8", "ignore"))
    if valid - len(data.decode("ascii", "ignore")) >= len(escaped) - valid:  # UTF-8 with a few letters pasted in
        text = escaped.translate({0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)})
        at = stray.start()
    else:
        text, at = data.decode("cp1252", "replace"), len(escaped[: stray.start()].encode())
    word = re.search(r"\w*[^\x00-\x7f]\w*", text[max(0, at - 20) : at + 20])
    cause = f"{NOT_UTF8}, and was read as Windows-1252; if {quoted(word[0] if word else '')} is wrong, save it as UTF-8"
    return text, Fault(cause, path, len(text[: at + 1].splitlines()))


def _unmarked_encoding(data: bytes) -> str:
    """Guess the encoding without a byte-order mark: digits and separators in UTF-16 have a 0 in every other byte."""
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"
