"""A folder on any file system that fsspec knows, whose files appear whole or not at all."""

import json
import os
import posixpath
from contextlib import suppress
from typing import Any, Self

import fsspec
from fsspec.implementations.local import LocalFileSystem

from gridrisk.pipeline.errors import Fault, InputError, RunError


class Folder:
    def __init__(self, where: str | os.PathLike[str]) -> None:
        where = os.fspath(where)
        try:
            # Another process may write here, so a listing must never come from a cache.
            options = {"use_listings_cache": False} if "://" in where else {}
            self.fs, path = fsspec.url_to_fs(where, **options)
        except (ImportError, ValueError) as error:
            raise InputError([Fault(f"cannot open this URL: {error}", where)]) from None
        self.is_local = isinstance(self.fs, LocalFileSystem)
        self.path: str = os.path.abspath(path) if self.is_local else path.rstrip("/")
        self.url = self.path if self.is_local else where.rstrip("/")

    def __str__(self) -> str:
        return self.url

    def __truediv__(self, name: str) -> Self:
        return type(self)(f"{self.url}/{name}")

    def file(self, name: str) -> str:
        return posixpath.join(self.path, name)

    def names(self) -> list[str]:
        """The names of the folder's entries, sorted; none if it does not exist."""
        try:
            paths = [path.rstrip("/") for path in self.fs.ls(self.path, detail=False)]
        except FileNotFoundError:
            return []
        return sorted(posixpath.basename(path) for path in paths if path != self.path)

    def is_vacant(self) -> bool:
        """Whether a new run may go here. Locks and unfinished writes do not count."""
        return not self.fs.isfile(self.path) and all(_is_scratch(name) for name in self.names())

    def read(self, name: str) -> bytes | None:
        try:
            return bytes(self.fs.cat_file(self.file(name)))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def read_json(self, name: str) -> dict[str, Any] | None:
        if (data := self.read(name)) is None:
            return None
        with suppress(ValueError):
            if isinstance(content := json.loads(data), dict):
                return content
        raise InputError([Fault("the file is damaged: it is not a JSON object", f"{self}/{name}")])

    def write(self, name: str, data: bytes) -> None:
        """`name` may be that of a file in a folder within this one."""
        draft = self.file(f".{posixpath.basename(name)}.draft")
        try:
            if self.is_local:
                if "/" in name:
                    os.makedirs(posixpath.dirname(self.file(name)), exist_ok=True)
                with open(draft, "wb") as file:
                    file.write(data)
                    file.flush()
                    os.fsync(file.fileno())
                os.replace(draft, self.file(name))
            else:
                self.fs.pipe_file(draft, data)
                self.fs.mv(draft, self.file(name))
        except Exception as error:  # each remote store has error classes of its own
            with suppress(Exception):
                self.fs.rm_file(draft)
            raise RunError(f"cannot write {self}/{name}: {getattr(error, 'strerror', None) or error}") from error

    def remove(self, name: str) -> None:
        with suppress(FileNotFoundError):
            self.fs.rm_file(self.file(name))


def _is_scratch(name: str) -> bool:
    return name.startswith(".lock") or (name.startswith(".") and name.endswith(".draft"))
