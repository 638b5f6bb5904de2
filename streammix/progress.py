"""How the stages tell of their work. This base class only keeps the record; the CLI shows it."""

import time
from collections.abc import Iterator
from contextlib import contextmanager


class Progress:
    def __init__(self) -> None:
        self.warnings: list[str] = []
        self.seconds: dict[str, float] = {}

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self.seconds[name] = round(self.seconds.get(name, 0) + time.perf_counter() - started, 3)

    def begin(self, task: str, steps: int) -> None:
        """A task of so many steps takes over from the last one."""

    def advance(self) -> None:
        """One step of the current task is done."""

    def note(self, message: str) -> None:
        """Something worth knowing that needs no action."""

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            self.show_warning(message)

    def show_warning(self, message: str) -> None:
        """Called once for each distinct warning."""
