"""Proposed settings, each with its reason, and their YAML."""

import json
import re
from dataclasses import dataclass, field
from typing import Any

from streammix.config import Config, parse_config
from streammix.config.values import PaddedNumber
from streammix.wording import printable

_SECTIONS = ("input", "states", "sessions", "model")
_PLAIN = re.compile(r"(?!(?i:null|true|false)$)[A-Za-z_/][\w./:-]*(?<!:)")


@dataclass
class Proposal:
    values: dict[str, Any] = field(default_factory=dict)
    """By dotted key."""
    reasons: dict[str, str] = field(default_factory=dict)
    questions: list[str] = field(default_factory=list)
    """What the user must settle before a run."""
    warnings: list[str] = field(default_factory=list)
    """What a run would warn of."""
    reading: list[str] = field(default_factory=list)
    """What these settings made of a sample: its counts, and a few sessions."""

    def add(self, key: str, value: Any, reason: str = "") -> None:
        """What is set already stays."""
        if key not in self.values:
            self.values[key], self.reasons[key] = value, reason

    def exclude(self, column: str, values: list[Any], reason: str) -> None:
        """Beside the other guesses, unless the user has given input.exclude."""
        self.add("input.exclude", {}, reason)
        if known := self.reasons["input.exclude"]:
            tests = self.values["input.exclude"]
            tests[column] = list(dict.fromkeys([*tests.get(column, []), *values]))
            self.reasons["input.exclude"] = known if reason in known else f"{known}; {reason}"

    def is_guess(self, key: str) -> bool:
        return bool(self.reasons.get(key))

    def section(self, name: str) -> dict[str, Any]:
        pairs = ((key.partition("."), value) for key, value in self.values.items())
        return {key: value for (section, _, key), value in pairs if section == name}

    def config(self) -> Config:
        return parse_config({name: self.section(name) for name in _SECTIONS})

    def yaml(self) -> str:
        advice = "Check the guesses, then `streammix run` this file."
        if self.questions:
            advice = "It is doubtful: do not run it before these points are settled."
        lines = [f"# Proposed by `streammix init`. {advice}"]
        lines += [f"# To settle: {_one_line(question)}" for question in self.questions]
        for name in (each for each in _SECTIONS if self.section(each)):
            lines.append(f"{name}:")
            for key, value in self.section(name).items():
                line, reason = f"  {key}: {_scalar(value)}", self.reasons[f"{name}.{key}"]
                entries = value if key == "attributes" and isinstance(value, dict) else {}
                line = f"  {key}:" if entries else line
                lines.append(f"{line:<34}  # {_one_line(reason)}" if reason else line)
                lines += [f"    {_scalar(k)}: {_scalar(each)}" for k, each in entries.items()]
        lines.append(f"output: {_scalar(self.values['output'])}")
        return "\n".join([*lines, *(f"# {_one_line(line)}" for line in self.reading), ""])


def _scalar(value: Any) -> str:
    if isinstance(value, PaddedNumber):
        return value.spelling
    if isinstance(value, list):
        return f"[{', '.join(map(_scalar, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_scalar(k)}: {_scalar(item)}" for k, item in value.items()) + "}"
    if isinstance(value, str) and _PLAIN.fullmatch(value):
        return value
    text = json.dumps(value, ensure_ascii=False, default=str).replace("${", "$${")
    # Not JSON's own escapes, which YAML does not put together again into one character.
    return "".join(char if char.isprintable() else f"\\U{ord(char):08x}" for char in text)


def _one_line(text: str) -> str:
    return printable(" ".join(text.split())).replace("${", "$ {")
