"""The Jinja environment."""

import math
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import jinja2
import platformdirs
from jinja2.bccache import Bucket

from streammix.report import text
from streammix.report.findings import figure_of
from streammix.version import __version__
from streammix.wording import counted


class _OptionalCache(jinja2.FileSystemBytecodeCache):
    """Compiling the templates takes a third of a report's time. Without a cache, it is redone."""

    def load_bytecode(self, bucket: Bucket) -> None:
        with suppress(Exception):  # A damaged file can fail in any way.
            super().load_bytecode(bucket)

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            Path(self.directory).mkdir(parents=True, exist_ok=True)
            super().dump_bytecode(bucket)


def make_environment(templates: Path) -> jinja2.Environment:
    cache = f"templates-{__version__}-{jinja2.__version__}"
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(templates),
        bytecode_cache=_OptionalCache(str(Path(platformdirs.user_cache_dir("streammix"), cache))),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    filters: list[Callable[..., object]] = [
        text.shown,
        text.percent,
        text.rounded,
        text.duration,
        counted,
        math.exp,
    ]
    filters += [text.factor, text.times, figure_of]
    environment.filters |= {each.__name__: each for each in filters}
    return environment
