"""The files that this process has mapped, with the least recently used let go."""

import errno
import threading
from collections import OrderedDict
from pathlib import Path

from streammix.errors import OutputError

_MOST_MAPS = 512  # Linux allows a process about 65,000, and libraries need their share.
_SMALLEST_MAP = 2**15  # A smaller file is quicker to read than to map.


class Maps:
    """Arrays made from a map keep it alive, so callers hold them only while they work."""

    def __init__(self) -> None:
        self.most_bytes: int | None = None
        """Set on Dask's workers, since Dask counts mapped files as a worker's own memory."""
        self._open: OrderedDict[object, memoryview] = OrderedDict()
        self._bytes = 0
        self._lock = threading.Lock()

    def get(self, owner: object, path: Path, may_change: bool = False) -> memoryview:
        with self._lock:
            if (content := self._open.get(owner)) is not None:
                self._open.move_to_end(owner)
                return content
        content = _open(path, may_change)
        with self._lock:
            self._open[owner] = content
            self._bytes += content.nbytes
            while len(self._open) > 1 and self._is_over():
                self._bytes -= self._open.popitem(last=False)[1].nbytes
        return content

    def drop(self, owner: object) -> None:
        with self._lock:
            self._bytes -= self._open.pop(owner, memoryview(b"")).nbytes

    def clear(self) -> None:
        """A map keeps a deleted file on the disk; and Windows cannot delete a mapped file."""
        with self._lock:
            self._open.clear()
            self._bytes = 0

    def _is_over(self) -> bool:
        too_large = self.most_bytes is not None and self._bytes > self.most_bytes
        return too_large or len(self._open) > _MOST_MAPS


def _open(path: Path, may_change: bool) -> memoryview:
    import pyarrow as pa

    if path.stat().st_size < _SMALLEST_MAP and not may_change:
        return memoryview(path.read_bytes())
    try:
        # Arrow's maps hold no file descriptor. Only those that may be written to are shared.
        with pa.memory_map(str(path), "r+" if may_change else "r") as file:
            return memoryview(file.read_buffer()).cast("B").toreadonly()
    except OSError as error:
        if error.errno != errno.ENOMEM and "allocate memory" not in str(error):
            raise
    raise OutputError(
        f"Cannot map {path}: this process may have no more mappings or address space. "
        "Raise vm.max_map_count or `ulimit -v`, and run again."
    )


MAPS = Maps()
