"""Small pieces of messages."""

import difflib
import os
import re
from collections.abc import Iterable

# In Azure's addresses, a name before the @ is a container's.
_USER_AND_PASSWORD = r"://[^/\s@:]*:[^\s@]*@|(?<!abfs)(?<!abfss)(?<!\baz)://[^/\s@:]*@"
_SECRET_VARIABLE = re.compile(r"(AWS|AZURE|GOOGLE)_\w*(KEY|KEY_ID|TOKEN|SECRET|CONNECTION_STRING)")


def quoted(text: object, limit: int = 80) -> str:
    """A user's text for a message: in quotes, of bounded length, control characters escaped."""
    text = str(text)
    return repr(text if len(text) <= limit else text[: limit - 1] + "…")


def listed(texts: Iterable[object], limit: int = 12) -> str:
    items = list(texts)
    shown = ", ".join(quoted(item) for item in items[:limit])
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit:,} more"


def listed_paths(paths: Iterable[str], limit: int) -> str:
    return listed(map(end_of, paths), limit)


def end_of(text: str, limit: int = 80) -> str:
    """Long paths and states lose their starts, since they mostly differ at their ends."""
    return text if len(text) <= limit else "…" + text[1 - limit :]


def nearest(name: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    by_folded = {choice.casefold(): choice for choice in choices}
    matches = difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=cutoff)
    return by_folded[matches[0]] if matches else None


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def redacted(text: str) -> str:
    """Without the credentials in any address, and without those of the environment."""
    text = re.sub(_USER_AND_PASSWORD, "://***@", text)
    text = re.sub(
        r"(?i)([?&][\w-]*(key|token|secret|sig|credential)[\w-]*=)[^&\s]+", r"\1***", text
    )
    for name in filter(_SECRET_VARIABLE.fullmatch, os.environ):
        if len(secret := os.environ.get(name, "")) >= 16:  # A shorter one is a dummy, like "test".
            text = text.replace(secret, "***")
    return text


def printable(text: str) -> str:
    """Text that cannot steer a terminal: control characters are spelled out."""
    return "".join(
        char if char.isprintable() or char == "\n" else char.encode("unicode_escape").decode()
        for char in text
    )
