"""JSON that is not one object a line: arrays, indented objects, and objects with nothing between.

It is rewritten as JSON Lines while it streams by, so a "line" of such a file is an object's number.
"""

import codecs
import json
import re
from collections.abc import Iterator
from itertools import chain

from streammix.errors import LogError

DEEPEST_NESTING = 200  # The limit of the parser that reads the lines.
LONGEST_OBJECT = 16 * 2**20
_DECODER = json.JSONDecoder()
_BETWEEN = re.compile(r"[ \t\r\n,\[\]\x1e]*")  # \x1e parts the items of a JSON text sequence.
_SEAM = re.compile(r"\}[ \t\r\n]*(?=\{)")  # In valid JSON, this is never inside a value.
_LONGEST_TOKEN = 12  # A surrogate pair: an error this near the end may only be a cut.


def is_document(start: bytes) -> bool:
    """By a text's first bytes. A first line that is merely broken leaves it JSON Lines."""
    text = start.decode("latin-1").lstrip(" \t\r\n")
    if not text.startswith("{"):
        return bool(re.match(r"\x1e|\[\s*[{\]]", text))
    line = re.split("[\r\n]", text, maxsplit=1)[0]
    try:
        end = _DECODER.raw_decode(text)[1]
    except (ValueError, RecursionError) as error:
        return line.strip() == "{" or _may_be_cut(error, text)
    return end > len(line) or line[end:].lstrip(" \t,").startswith("{")


def too_deep(number: int) -> LogError:
    return LogError(f"line {number} nests deeper than the limit of {DEEPEST_NESTING} levels.")


def as_lines(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """What a cut leaves at the end comes without a line break."""
    text, number, open_arrays = "", 1, 0
    for chunk in chain(chunks, [None]):
        # In Latin-1 a character is a byte, so the text goes on in whatever encoding it has.
        text += (chunk or b"").decode("latin-1")
        text, at = text.removeprefix(codecs.BOM_UTF8.decode("latin-1")), 0
        lines: list[bytes] = []
        while between := _BETWEEN.match(text, at):
            open_arrays += between[0].count("[") - between[0].count("]")
            at = between.end()
            end = _end_of_value(text, at, number + len(lines), in_array=open_arrays > 0)
            if end is None:
                break
            lines.append(_on_one_line(text[at:end]) + b"\n")
            at = end
        text, number = text[at:], number + len(lines)
        yield b"".join(lines)
        if len(text) > LONGEST_OBJECT:
            raise LogError(
                f"object {number} is longer than the limit of {LONGEST_OBJECT // 2**20} MB. If it "
                "wraps the events, take them out, as `jq -c '.events[]'` does."
            )
    if text and (seams := _SEAM.search(text)):
        yield _on_one_line(text[: seams.end()]) + b"\n"
        yield from as_lines(iter([text[seams.end() :].encode("latin-1")]))
    elif text or open_arrays > 0:
        yield _on_one_line(text or "[")


def _end_of_value(text: str, at: int, number: int, in_array: bool) -> int | None:
    """None if more text is needed. Between objects, a broken one ends where the next begins."""
    try:
        end = _DECODER.raw_decode(text, at)[1]
    except RecursionError:
        raise too_deep(number) from None
    except ValueError as error:
        if _may_be_cut(error, text):
            return None
        if in_array:
            raise LogError(
                f"item {number} of the array is not JSON ({getattr(error, 'msg', error)}), so "
                "the rest cannot be told apart. Mend it, or export the file again."
            ) from None
        seam = _SEAM.search(text, at)
        return seam.end() if seam else None
    return None if end == len(text) and text[-1] != "}" else end


def _may_be_cut(error: Exception, text: str) -> bool:
    if not isinstance(error, json.JSONDecodeError):
        return False
    return error.msg.startswith("Unterminated") or error.pos >= len(text) - _LONGEST_TOKEN


def _on_one_line(text: str) -> bytes:
    return text.replace("\n", " ").replace("\r", " ").encode("latin-1")
