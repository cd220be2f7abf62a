"""What `--cluster` and `--workers` ask for. The classes' fields are the keys of a cluster file."""

import os
import re
import tomllib
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal, Self, get_args

from pydantic import Field, ValidationError, field_validator, model_validator

from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.spelling import choices
from gridrisk.pipeline.study.section import Section

_ADDRESS = re.compile(r"((tcp|tls|ws|wss)://)?([\w.-]+|\[[0-9a-fA-F:]+\]):(?P<port>\d{1,5})")


class Tls(Section):
    """PEM files. Relative paths start from the cluster file."""

    ca_file: str
    cert: str
    key: str


class Local(Section):
    kind: Literal["local"] = "local"
    workers: int | None = Field(None, ge=1)
    timeout_s: float = Field(300, gt=0)


class Address(Section):
    kind: Literal["address"] = "address"
    address: str
    tls: Tls | None = None
    connect_timeout_s: float = Field(20, gt=0)
    timeout_s: float = Field(300, gt=0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (found := _ADDRESS.fullmatch(self.address)) or int(found["port"]) > 65535:
            raise ValueError(f"{self.address!r} is not an address such as tcp://host:8786")
        if self.tls and not self.address.startswith(("tls://", "wss://")):
            raise ValueError("with a [tls] section, the address must start with tls://")
        return self


class Ssh(Section):
    kind: Literal["ssh"] = "ssh"
    hosts: list[str] = Field(min_length=1)
    workers_per_host: int = Field(1, ge=1)
    python: str | None = None
    ssh_options: list[str] = Field(default_factory=list)
    scheduler_host: str | None = None
    scheduler_port: int = Field(0, ge=0, le=65535)
    tls: Tls | None = None
    timeout_s: float = Field(300, gt=0)

    @field_validator("hosts")
    @classmethod
    def _are_names(cls, hosts: list[str]) -> list[str]:
        for host in hosts:
            if not re.fullmatch(r"\w[\w.@:-]*", host):
                raise ValueError(f"{host!r} is not a host name")
        return hosts


class Elastic(Section):
    """A cluster that grows to `workers`, and shrinks to `min_workers`, if given, while there is little to do."""

    workers: int = Field(ge=1)
    min_workers: int | None = Field(None, ge=0)
    options: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.fewest > self.workers:
            raise ValueError("min_workers is more than workers")
        return self

    @property
    def fewest(self) -> int:
        return self.workers if self.min_workers is None else self.min_workers


class Queue(Elastic):
    kind: Literal["slurm", "pbs"]
    workers_per_job: int = Field(1, ge=1)
    memory_gb_per_worker: float = Field(2, gt=0)
    queue: str | None = None
    account: str | None = None
    walltime: str = "01:00:00"
    directives: list[str] = Field(default_factory=list)
    prologue: list[str] = Field(default_factory=list)
    python: str | None = None
    scheduler_host: str | None = None
    scheduler_port: int = Field(0, ge=0, le=65535)
    shared_folder: str = "~/.cache/gridrisk/jobs"
    tls: Tls | None = None
    timeout_s: float = Field(3600, gt=0)


class Kubernetes(Elastic):
    kind: Literal["kubernetes"] = "kubernetes"
    image: str
    namespace: str | None = None
    memory_gb_per_worker: float = Field(2, gt=0)
    timeout_s: float = Field(600, gt=0)


Spec = Local | Address | Ssh | Queue | Kubernetes
_KINDS = {kind: model for model in get_args(Spec) for kind in get_args(model.model_fields["kind"].annotation)}
_EXTRAS = {Queue: ("dask_jobqueue", "hpc"), Kubernetes: ("dask_kubernetes", "kubernetes")}


def is_address(where: str) -> bool:
    return "://" in where or (bool(_ADDRESS.fullmatch(where)) and not os.path.exists(where))


def read_cluster(where: str | None, workers: int | None = None) -> Spec:
    """The settings for an address, a cluster file, or None for this machine. `workers` replaces the file's number."""
    file = None if where is None or is_address(where) else where
    content: dict[str, Any] = {"kind": "address", "address": where} if where else {"kind": "local"}
    if file:
        content = _read_toml(file)
    model = _KINDS.get(str(content.get("kind")))
    if model is None:
        raise InputError([Fault(f"must be one of {', '.join(_KINDS)}", file, key="kind")])
    if workers is not None:
        if "workers" not in model.model_fields:
            raise InputError([Fault(f"--workers does not apply to a cluster of kind {content['kind']}", where)])
        if workers < 1:
            raise InputError([Fault(f"--workers must be 1 or more, not {workers}")])
        content["workers"] = workers
    faults = _anchor_paths(content, Path(file)) if file else []
    if model in _EXTRAS and not find_spec(_EXTRAS[model][0]):
        faults.append(Fault(f"this kind of cluster needs gridrisk's extra [{_EXTRAS[model][1]}]", file, key="kind"))
    try:
        spec = model.model_validate(content)
    except ValidationError as error:
        raise InputError([*faults, *(_fault(entry, model, file) for entry in error.errors())]) from None
    if faults:
        raise InputError(faults)
    return spec


def _read_toml(file: str) -> dict[str, Any]:
    try:
        return tomllib.loads(Path(file).read_text(encoding="utf-8-sig"))
    except OSError as error:
        cause = f"not a scheduler's address such as tcp://host:8786, nor a cluster file ({error.strerror})"
    except ValueError as error:
        cause = f"not valid TOML: {error}"
    raise InputError([Fault(cause, file)])


def _anchor_paths(content: dict[str, Any], file: Path) -> list[Fault]:
    def anchored(path: str) -> str:
        return str(file.absolute().parent / os.path.expanduser(path))

    if isinstance(content.get("shared_folder"), str):
        content["shared_folder"] = anchored(content["shared_folder"])
    faults, tls = [], content.get("tls")
    for key in Tls.model_fields:
        if isinstance(tls, dict) and isinstance(tls.get(key), str):
            tls[key] = anchored(tls[key])
            if not os.path.isfile(tls[key]):
                faults.append(Fault(f"there is no file {tls[key]}", str(file), key=f"tls.{key}"))
    return faults


def _fault(entry: Any, model: type[Spec], file: str | None) -> Fault:
    place, cause = entry["loc"], entry["msg"].removeprefix("Value error, ")
    if entry["type"] == "extra_forbidden":
        known = list((Tls if len(place) > 1 else model).model_fields)
        cause = f"unknown key{choices(place[-1], known)}"
    return Fault(cause[0].lower() + cause[1:], file, key=".".join(map(str, place)) or None)
