"""The encoding of text as people save it, for logs and for the files that settings name."""

import codecs
import re

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}")


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a file's first bytes show, if any."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[:2000:2].count(0), head[1:2000:2].count(0)
    if 4 * max(even, odd) > len(head[:2000]) and 10 * min(even, odd) < max(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def western_text(line: bytes) -> str | None:
    """A line that is not UTF-8, read as cp1252; None if it looks like another script."""
    try:
        return None if _NOT_WESTERN.search(line) else line.decode("cp1252")
    except UnicodeDecodeError:
        return None
