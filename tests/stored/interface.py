"""All that a user's program can be written against, as one line for each name."""

import inspect
import typing

from pydantic import BaseModel

import gridrisk
from gridrisk.cli.main import COMMANDS, build_app
from gridrisk.cluster import spec
from gridrisk.flows.studies import FLOWS

_MEMBERS = {
    "Estimate": ("value", "std_error", "lower", "upper", "events", "relative_error"),
    "Result": ("folder", "record", "index", "table"),
}


def interface():
    return {*_python(), *_commands(), *_flows(), *_keys("study", gridrisk.Study), *_cluster_keys()}


def _parameters(name, function):
    yield name
    for place, one in enumerate(inspect.signature(function).parameters.values()):
        position = "" if one.kind is one.KEYWORD_ONLY else f" at {place}"
        yield f"{name}({one.name}{position}{'' if one.default is one.empty else f' = {one.default!r}'})"


def _python():
    for name in gridrisk.__all__:
        value = getattr(gridrisk, name)
        yield from _parameters(f"python {name}", value) if inspect.isfunction(value) else [f"python {name}"]
        for member in _MEMBERS.get(name, ()):
            if inspect.isfunction(method := getattr(value, member, None)):
                yield from _parameters(f"python {name}.{member}", method)
            elif method or member in value.__dataclass_fields__:
                yield f"python {name}.{member}"


def _commands():
    app = build_app()
    for command in COMMANDS:
        for argument in app[command].assemble_argument_collection(default_parameter=app.default_parameter):
            yield from (f"command {command} {name}" for name in argument.names if not argument.children)


def _flows():
    for name, flow in FLOWS.items():
        yield from _parameters(f"deployment {flow.name}/{name}", flow.fn)


def _cluster_keys():
    for model in typing.get_args(spec.Spec):
        for kind in typing.get_args(model.model_fields["kind"].annotation):
            yield from _keys(f"cluster {kind}", model)


def _keys(name, annotation):
    """With each one's default, and the words that it takes."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for key, field in annotation.model_fields.items():
            default = None if field.is_required() else field.get_default(call_default_factory=True)
            yield f"{name}.{key}" + ("" if default is None or isinstance(default, BaseModel) else f" = {default!r}")
            yield from _keys(f"{name}.{key}", field.annotation)
    elif typing.get_origin(annotation) is typing.Literal:
        yield from (f"{name} takes {word}" for word in typing.get_args(annotation))
    else:
        for part in typing.get_args(annotation):
            yield from _keys(name, part)
