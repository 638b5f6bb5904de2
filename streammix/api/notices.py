"""The stages' warnings, as Python's."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from streammix.progress import Progress


class StreammixWarning(UserWarning):
    """Something to know before trusting a result; the commands print the same."""


@contextmanager
def warning_progress() -> Iterator[Progress]:
    """Warns when the work is done, so that a filter which raises cannot cut it short."""
    progress = Progress()
    yield progress
    for message in progress.warnings:
        warn(message)


def warn(message: str) -> None:
    warnings.warn(message, StreammixWarning, stacklevel=_callers_level())


def _callers_level() -> int:
    frame, level = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith(("streammix.", "contextlib")):
        frame, level = frame.f_back, level + 1
    return level
