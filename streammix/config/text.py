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
_NOT_ASCII, _STRAY = re.compile(r"[^\0-\x7f]{2,}"), re.compile(r"[\udc80-\udcff]")
BLANKS = " \t\n\r\0\u200b\ufeff"
"""What is trimmed off a name besides other white space. None of it can be seen."""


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
    """Bytes that are not UTF-8 are read as cp1252; None if they look like another script."""
    text = line.decode(errors="surrogateescape")
    for run in _NOT_ASCII.findall(text):
        if len(_STRAY.findall(run)) > 1 and len(run.encode(errors="surrogateescape")) > 3:
            return None
    try:
        return _STRAY.sub(lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252"), text)
    except UnicodeDecodeError:
        return None
