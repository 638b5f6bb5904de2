"""The public interface as lines of text, each a promise that a program may rest on.

`python tests/released/released_names.py` adds the lines that interface.txt lacks.
"""

import inspect
import json
import typing
from enum import EnumType
from functools import cached_property
from pathlib import Path

import typer.main
from pydantic import BaseModel

import streammix
from streammix.cli import app
from streammix.config import Config

PINNED = Path(__file__).with_name("interface.txt")


def promises():
    return [*_commands(), *_settings(Config, ""), *_python()]


def _commands():
    group = typer.main.get_command(app)
    for name, command in {"(main)": group, **group.commands}.items():
        yield f"command {name}"
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        needed = [each.opts[0] for each in command.params if each.required]
        yield f"command {name} needs {needed}"
        for place, argument in enumerate(arguments):
            yield f"command {name} argument {place} is {argument.name}"
        for option in (each for each in command.params if each not in arguments):
            kind = "flag" if option.is_flag else "repeated" if option.multiple else "value"
            for spelling in option.opts:
                yield f"command {name} {spelling} {kind}, by default {json.dumps(option.default)}"
                for member in _members(option.type_descriptor.annotation):
                    if isinstance(member, EnumType):
                        yield from (f"command {name} {spelling} takes {x}" for x in member)
                if option.envvar:
                    yield f"command {name} {spelling} reads {option.envvar}"


def _members(annotation):
    yield annotation
    if typing.get_origin(annotation) is not typing.Literal:
        for inner in typing.get_args(annotation):
            yield from _members(inner)


def _settings(section, prefix):
    needed = [name for name, field in section.model_fields.items() if field.is_required()]
    yield f"settings of {prefix or '(top)'} need {needed}"
    for name, field in section.model_fields.items():
        yield f"setting {prefix}{name}"
        default = field.get_default(call_default_factory=True)
        if not (field.is_required() or isinstance(default, BaseModel)):
            yield f"setting {prefix}{name} is by default {json.dumps(default)}"
        for member in _members(field.annotation):
            if typing.get_origin(member) is typing.Literal:
                yield from (f"setting {prefix}{name} takes {x}" for x in typing.get_args(member))
            elif inspect.isclass(member) and issubclass(member, BaseModel):
                yield from _settings(member, f"{prefix}{name}.")


def _signature(name, function):
    parameters = list(inspect.signature(function).parameters.values())
    needed = [p.name for p in parameters if p.default is p.empty and p.kind != p.VAR_KEYWORD]
    yield f"python {name} needs {needed}"
    for place, each in enumerate(parameters):
        where = f"at {place}" if each.kind == each.POSITIONAL_OR_KEYWORD else "by name"
        default = "" if each.default is each.empty else f", by default {each.default!r}"
        yield f"python {name} takes {each.name} {where}{default}"


def _python():
    for name in streammix.__all__:
        yield f"python {name}"
        value = getattr(streammix, name)
        if inspect.isclass(value) and issubclass(value, Exception):
            public = [b for b in value.__mro__[1:] if b.__module__ == "builtins" or _is_public(b)]
            yield from (f"python {name} is a {base.__name__}" for base in public)
            if hasattr(value, "exit_status"):
                yield f"python {name} ends a command with status {value.exit_status}"
        elif callable(value):
            yield from _signature(name, value)
            yield from _attributes(name, value) if inspect.isclass(value) else ()


def _is_public(kind):
    return kind.__name__ in streammix.__all__


def _attributes(name, kind):
    for attribute in dir(kind):
        if not attribute.startswith("_") or attribute.startswith("_repr_"):
            value = getattr(kind, attribute)
            if isinstance(value, property | cached_property):
                yield f"python {name}.{attribute} is a property"
            elif callable(value):
                yield from _signature(f"{name}.{attribute}", value)


if __name__ == "__main__":
    known = set(PINNED.read_text().splitlines()) if PINNED.exists() else set()
    with PINNED.open("a") as file:
        file.writelines(f"{line}\n" for line in dict.fromkeys(promises()) if line not in known)
