"""From a YAML file and --set options to checked settings."""

import codecs
import os
import re
import typing
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from ruamel.yaml import YAML
from ruamel.yaml.constructor import SafeConstructor
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from streammix.config.model import ModelSettings
from streammix.config.run import Config, Places
from streammix.config.values import PaddedNumber
from streammix.errors import ConfigError
from streammix.wording import nearest, quoted, redacted

_Checked = TypeVar("_Checked", bound=BaseModel)
_LARGEST_CONFIG = 10**7
_VARIABLE = re.compile(r"\$\$\{|\$\{([A-Za-z_]\w*)(?::-([^}]*))?\}")


def load_config(path: Path, overrides: Iterable[str] = ()) -> Config:
    return parse_config(read_settings(path, overrides), path)


def read_settings(path: Path, overrides: Iterable[str] = ()) -> dict[str, Any]:
    """The file's settings, unchecked, with variables filled in and key=value overrides applied."""
    settings = _parse_yaml(_read_text(path), str(path))
    if not isinstance(settings, dict):
        raise ConfigError(f"{path} holds no settings. `streammix init LOG` writes a first config.")
    settings = _fill_variables(settings, path)
    for override in overrides:
        set_dotted(settings, *parse_override(override))
    return dict(settings)


def parse_override(override: str) -> tuple[str, Any]:
    key, equals, text = override.partition("=")
    if not equals:
        raise ConfigError(f"--set {quoted(override)}: write key=value, as in model.clusters=3.")
    return key.strip(), _parse_yaml(text, f"--set {key}")


def set_dotted(settings: dict[str, Any], key: str, value: Any) -> None:
    *sections, name = key.split(".")
    for section in sections:
        if not isinstance(settings.get(section), dict):
            settings[section] = {}
        settings = settings[section]
    settings[name] = value


def parse_config(settings: Mapping[str, Any], path: Path | None = None) -> Config:
    """Check settings. Paths are relative to the config file, or without one to the process."""
    return _validate(Config, settings, path)


def parse_places(settings: Mapping[str, Any], path: Path) -> Places:
    """Only where the results are, for settings that a model has yet to complete."""
    return _validate(Places, {k: settings[k] for k in Places.model_fields if k in settings}, path)


def parse_names(settings: Mapping[str, Any], path: Path) -> dict[int, str]:
    """Only model.names, likewise."""
    model = settings.get("model")
    own = {"names": model["names"]} if isinstance(model, Mapping) and "names" in model else {}
    return _validate(ModelSettings, own, path).names


def _validate(kind: type[_Checked], settings: Mapping[str, Any], path: Path | None) -> _Checked:
    try:
        return kind.model_validate(settings, context={"folder": path and path.parent})
    except ValidationError as error:
        problems = _describe_all(error)
        where = f"{path}: " if path else ""
        raise ConfigError(where + "\n".join(problems)) from None


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_CONFIG + 1)
    except OSError as error:
        raise ConfigError(
            f"Cannot read the config {path}: {error.strerror}. "
            "`streammix init LOG --config FILE` writes one."
        ) from None
    if len(content) > _LARGEST_CONFIG or content.startswith(b"PAR1"):
        raise ConfigError(f"{path} is not a config. `streammix init LOG` writes one for a log.")
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return content.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ConfigError(f"{path}, line {line}: not UTF-8. Save the file as UTF-8.") from None


class _Constructor(SafeConstructor):
    def construct_number(self, node: Any) -> Any:
        if not re.fullmatch(r"0\d+", node.value):
            return self.construct_yaml_int(node)
        number = PaddedNumber(node.value)
        number.spelling = node.value
        return number


_Constructor.add_constructor("tag:yaml.org,2002:int", _Constructor.construct_number)


def _parse_yaml(text: str, where: str) -> Any:
    yaml = YAML(typ="safe", pure=True)
    yaml.Constructor = _Constructor
    try:
        return yaml.load(text)
    except MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise ConfigError(
            f"{where}{line}: {error.problem}. Indent with spaces, give each key once, "
            "and put quotes around a value that holds any of * : # { [ %."
        ) from None
    except (YAMLError, ValueError, RecursionError) as error:
        raise ConfigError(f"{where} is not valid YAML: {str(error).splitlines()[0]}") from None


def _fill_variables(value: Any, path: Path, depth: int = 0) -> Any:
    """${NAME} and ${NAME:-default} in values. After parsing, so a variable cannot add keys."""

    def look_up(match: re.Match[str]) -> str:
        if match[1] is None:
            return "${"
        filled = os.environ.get(match[1]) or match[2]
        if filled is None:
            raise ConfigError(
                f"{path} uses the environment variable {match[1]}, which is not set. "
                f"Set it, or give a default: ${{{match[1]}:-value}}."
            )
        return filled

    if depth > 8:
        raise ConfigError(f"{path} nests deeper than any setting does. Check its indentation.")
    if isinstance(value, dict):
        return {key: _fill_variables(item, path, depth + 1) for key, item in value.items()}
    if isinstance(value, list):
        return [_fill_variables(item, path, depth + 1) for item in value]
    return _VARIABLE.sub(look_up, value) if isinstance(value, str) else value


def _section_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_section_in, typing.get_args(annotation))), None)


def _follow(location: tuple[int | str, ...]) -> tuple[list[str], type[BaseModel]]:
    """The keys in an error's location, without pydantic's names for branches; their section."""
    keys: list[str] = []
    section: type[BaseModel] = Config
    inner: type[BaseModel] | None = Config
    for step in location:
        if isinstance(step, int) and keys:
            keys[-1] += f"[{step + 1}]" if inner else ""
        elif inner and (step in inner.model_fields or step == location[-1]):
            keys.append(str(step))
            section = inner
            field = section.model_fields.get(str(step))
            inner = _section_in(field.annotation) if field else None
    return keys, section


def _all_keys() -> list[str]:
    return [
        f"{name}.{key}"
        for name, field in Config.model_fields.items()
        if (section := _section_in(field.annotation))
        for key in section.model_fields
    ]


def _unknown_key(keys: list[str], section: type[BaseModel]) -> str:
    name = keys[-1].rpartition(".")[2]
    elsewhere = [key for key in _all_keys() if key.endswith(f".{name}")]
    near = nearest(name, section.model_fields)
    guess = elsewhere[0] if elsewhere else near and ".".join([*keys[:-1], near])
    cure = f"Did you mean {guess}?" if guess else f"Known keys: {', '.join(section.model_fields)}."
    return f"unknown key {quoted('.'.join(keys))}. {cure}"


def _describe_all(error: ValidationError) -> list[str]:
    unknown: list[str] = []
    complaints: dict[str, list[str]] = {}
    for problem in error.errors(include_url=False):
        keys, section = _follow(problem["loc"])
        key, given = ".".join(keys), problem["input"]
        text = problem["msg"].removeprefix("Value error, ").replace("Input should", "should")
        if problem["type"] in ("extra_forbidden", "invalid_key"):
            unknown.append(_unknown_key(keys, section))
        elif problem["type"] == "missing":
            complaints[f"{key} is missing"] = ["add it"]
        elif problem["type"] == "model_type":
            complaints[f"{key} is {quoted(given)}"] = ["should be a section of keys"]
        elif isinstance(given, Mapping) and problem["type"] == "value_error":
            complaints[text] = []
        else:
            shown = "empty" if given is None else quoted(redacted(str(given)))
            complaints.setdefault(f"{key} is {shown}", []).append(text)
    # A mistyped key also makes the right one missing; saying both would hide the cause.
    return unknown or [
        f"{subject}: {', or '.join(dict.fromkeys(texts))}." if texts else f"{subject}."
        for subject, texts in complaints.items()
    ]
