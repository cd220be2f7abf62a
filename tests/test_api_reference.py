"""docs/api.md has every public name, parameter and member, and its examples run."""

import dataclasses
import inspect
import re
from pathlib import Path

import pytest

import gridrisk
from gridrisk.cli.main import status_of
from gridrisk.pipeline.errors import Fault
from tests.stored.interface import interface

PAGE = (Path(__file__).parent.parent / "docs" / "api.md").read_text(encoding="utf-8")
SECTIONS = dict(re.findall(r"(?ms)^## (\w+)\n(.*?)(?=^## |\Z)", PAGE))


def signature(function):
    """As the page writes it: with defaults, and without annotations or `self`."""
    parameters = inspect.signature(function).parameters.values()
    bare = [one.replace(annotation=one.empty) for one in parameters if one.name != "self"]
    return f"{function.__name__}{inspect.Signature(bare)}"


def test_the_sections_are_the_public_names():
    assert sorted(SECTIONS) == sorted(gridrisk.__all__)
    assert [name for name, text in SECTIONS.items() if "```python" not in text] == []


@pytest.mark.parametrize("name", [name for name in gridrisk.__all__ if inspect.isfunction(getattr(gridrisk, name))])
def test_a_function_has_its_signature_and_every_parameter(name):
    function = getattr(gridrisk, name)
    assert f"`{signature(function)}`" in SECTIONS[name]
    assert [one for one in inspect.signature(function).parameters if f"`{one}`" not in SECTIONS[name]] == []


def test_every_member_is_described():
    members = {found.groups() for line in interface() if (found := re.fullmatch(r"python (\w+)\.(\w+)", line))}
    members |= {("Result", name) for name in vars(gridrisk.Result) if not name.startswith("_")}
    members |= {("Case", name) for name in ("tables", "table", "warnings")}
    members |= {("InputError", name) for name in (*vars(gridrisk.InputError([])), *dataclasses.asdict(Fault("")))}
    assert ("Estimate", "std_error") in members
    for owner, name in members:
        member = getattr(getattr(gridrisk, owner), name, None)
        assert f"`{signature(member) if inspect.isfunction(member) else name}`" in SECTIONS[owner]


@pytest.mark.slow
def test_the_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert status_of(re.search(r"`gridrisk (init .*?)`", PAGE)[1].split()) == 0
    names = {}
    exec("\n".join(re.findall(r"(?ms)^```python\n(.*?)^```", PAGE)), names)
    assert gridrisk.run(names["study"], workers=1, track=False).record["method"] == "convolution"
