"""Compiled code on the disk.

Numba's own files have a shared index and no checksum, so a power cut, a full disk or two processes
at once can leave it loading the wrong code for ever. Here each variant has one file, named after
all that it depends on, and a file that fails its checksum is as good as none.
"""

import hashlib
import pickle
import secrets
from contextlib import suppress
from pathlib import Path
from typing import Any

_DIGEST_BYTES = 32


class CodeFiles:
    """With the methods of Numba's IndexDataCacheFile."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder, name

    def load(self, key: Any) -> Any:
        with suppress(OSError):
            content = self._path(key).read_bytes()
            if content[:_DIGEST_BYTES] == hashlib.sha256(content[_DIGEST_BYTES:]).digest():
                saved_key, code = pickle.loads(content[_DIGEST_BYTES:])
                return code if saved_key == key else None
        return None

    def save(self, key: Any, code: Any) -> None:
        from numba.core import serialize

        dumps: Any = serialize.dumps
        content, draft = dumps((key, code)), self._folder / f".{secrets.token_hex(8)}.partial"
        try:
            draft.write_bytes(hashlib.sha256(content).digest() + content)
            draft.replace(self._path(key))
        except OSError:  # The code has been compiled, and the next run can compile it again.
            with suppress(OSError):
                draft.unlink()

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._name}-*.code"):
            path.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        variant = hashlib.sha256(repr(key).encode()).hexdigest()[:24]
        return self._folder / f"{self._name}-{variant}.code"
