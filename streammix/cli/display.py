"""Progress on stderr: bars, plain lines or JSON lines."""

import json
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any

from streammix.progress import Progress
from streammix.wording import printable

_SECONDS_BETWEEN_LINES = 10


class Display(Progress):
    """Plain lines, for logs that people read."""

    def __init__(self) -> None:
        super().__init__()
        self._task, self._steps, self._done, self._last_line = "", 0, 0, 0.0

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        with super().stage(name):
            yield
        seconds = self.seconds[name]
        self.emit("info", f"{name}: done in {seconds:.1f} s", stage=name, seconds=seconds)

    def begin(self, task: str, steps: int) -> None:
        self._task, self._steps, self._done, self._last_line = task, steps, 0, time.monotonic()
        if steps:
            self.emit("info", f"{task}: 0 of {steps:,}", task=task, done=0, steps=steps)

    def advance(self) -> None:
        self._done += 1
        if time.monotonic() - self._last_line > _SECONDS_BETWEEN_LINES:
            self._last_line, task, done = time.monotonic(), self._task, self._done
            self.emit("info", f"{task}: {done:,} of {self._steps:,}", task=task, done=done)

    def note(self, message: str) -> None:
        self.emit("info", message)

    def show_warning(self, message: str) -> None:
        self.emit("warning", message)

    def fail(self, message: str, status: int) -> None:
        self.emit("error", message, exit_status=status)

    def emit(self, level: str, message: str, **fields: Any) -> None:
        prefix = "" if level == "info" else f"{level.capitalize()}: "
        print(prefix + printable(message), file=sys.stderr, flush=True)

    def close(self) -> None:
        """Give the terminal back."""


class JsonLines(Display):
    def emit(self, level: str, message: str, **fields: Any) -> None:
        now = datetime.now(UTC).isoformat(timespec="milliseconds")
        line = json.dumps({"time": now, "level": level, "message": message, **fields})
        print(line, file=sys.stderr, flush=True)


class Bars(Display):
    def __init__(self) -> None:
        from rich import progress
        from rich.console import Console

        super().__init__()
        self._bars = progress.Progress(
            progress.SpinnerColumn(),
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeElapsedColumn(),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
        )

    def begin(self, task: str, steps: int) -> None:
        self.close()
        self._bars.add_task(task, total=steps)
        self._bars.start()

    def advance(self) -> None:
        self._bars.advance(self._bars.task_ids[0])

    def emit(self, level: str, message: str, **fields: Any) -> None:
        from rich.text import Text

        style = {"warning": "bold yellow", "error": "bold red"}.get(level)
        prefix = (f"{level.capitalize()}: ", style) if style else ""
        text = Text.assemble(prefix, (printable(message), "" if style else "dim"))
        self._bars.console.print(text, soft_wrap=True)

    def close(self) -> None:
        if self._bars.task_ids:
            self._bars.stop()
            self._bars.remove_task(self._bars.task_ids[0])


def make_display(log_format: str) -> Display:
    if log_format == "json":
        return JsonLines()
    return Bars() if log_format == "auto" and sys.stderr.isatty() else Display()
