"""Vega, which draws the charts, as one script to put in a page."""

import re
from contextlib import suppress
from functools import cache
from pathlib import Path

import platformdirs
import vl_convert
import xxhash

from streammix.disk import replace_file


@cache
def vega_script() -> str:
    """vl-convert takes seconds to bundle it, so a copy is cached where that is possible."""
    folder = Path(platformdirs.user_cache_dir("streammix"))
    path = folder / f"vega-{vl_convert.get_vega_version()}.js"
    with suppress(OSError):
        first_line, _, content = path.read_bytes().partition(b"\n")
        if first_line == _checksum(content):
            return content.decode()
    script = vl_convert.javascript_bundle("window.vegaEmbed = vegaEmbed;")
    script = re.sub(r"<(?=/script|!--)", r"\\x3c", script, flags=re.IGNORECASE)
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        replace_file(path, _checksum(script.encode()) + b"\n" + script.encode())
    return script


def _checksum(content: bytes) -> bytes:
    return b"// " + xxhash.xxh3_64_hexdigest(content).encode()
