"""An output for work whose results are handed back, and never committed."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from streammix.results.output import Output
from streammix.results.runs import StoredRun
from streammix.storage import Memory, Storage


class OutputInMemory(Output):
    def __init__(self) -> None:
        self.path, self.store = Path("memory"), Memory().child("store")

    def locked(self) -> AbstractContextManager[None]:
        return nullcontext()

    def runs(self) -> list[StoredRun]:
        return []

    def new_run(self) -> AbstractContextManager[Storage]:
        return nullcontext(Memory())

    def on_disk(self, run: StoredRun) -> Path:
        raise LookupError(run.name)  # It keeps none.
