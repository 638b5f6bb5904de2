"""What an output is, in a folder or in a bucket: a store, some runs, and a pointer to one."""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from pathlib import Path

from streammix.results.runs import StoredRun
from streammix.storage import Storage


class Output(ABC):
    path: Path
    """On this machine: the output itself, or a bucket's place in work_folder."""
    store: Storage

    @abstractmethod
    def locked(self) -> AbstractContextManager[None]:
        """Held by whoever writes."""

    @abstractmethod
    def runs(self) -> list[StoredRun]:
        """Those that are kept, from the latest back. Any of them may have been damaged since."""

    @abstractmethod
    def new_run(self) -> AbstractContextManager[Storage]:
        """A place to fill. It becomes the latest run if the block ends well, or else vanishes."""

    @abstractmethod
    def on_disk(self, run: StoredRun) -> Path: ...

    def latest(self) -> StoredRun | None:
        return next(iter(self.runs()), None)

    def points_to(self, run: StoredRun) -> bool:
        """Whether other programs would find this run."""
        return True

    def has_changed(self) -> bool:
        """Whether another machine has committed a run since the lock was taken."""
        return False
