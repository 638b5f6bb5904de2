"""Small pieces of messages."""

import difflib
import os
import re
from collections.abc import Iterable


def quoted(text: object, limit: int = 80) -> str:
    """A user's text for a message: in quotes, of bounded length, control characters escaped."""
    text = str(text)
    return repr(text if len(text) <= limit else text[: limit - 1] + "…")


def listed(texts: Iterable[object], limit: int = 12) -> str:
    items = list(texts)
    shown = ", ".join(quoted(item) for item in items[:limit])
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit:,} more"


def nearest(name: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    by_folded = {choice.casefold(): choice for choice in choices}
    matches = difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=cutoff)
    return by_folded[matches[0]] if matches else None


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def redacted(text: str) -> str:
    """Without the credentials in any address, and without those of the environment."""
    text = re.sub(r"://[^/\s@:]*(:[^\s@]*)?@", "://***@", text)
    text = re.sub(
        r"(?i)([?&][\w-]*(key|token|secret|signature|credential)[\w-]*=)[^&\s]+", r"\1***", text
    )
    for name in ("AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN", "AWS_ACCESS_KEY_ID"):
        if len(secret := os.environ.get(name, "")) >= 16:  # A shorter one is a dummy, like "test".
            text = text.replace(secret, "***")
    return text


def printable(text: str) -> str:
    """Text that cannot steer a terminal: control characters are spelled out."""
    return "".join(
        char if char.isprintable() or char == "\n" else char.encode("unicode_escape").decode()
        for char in text
    )
