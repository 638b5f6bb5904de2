"""Finished fits, kept until the run that needs them is published."""

import io
import json
import re
import zipfile
from dataclasses import asdict
from typing import Any

import numpy as np

from streammix.fitting.em import Ascent
from streammix.storage import Storage

_OWN_NAME = re.compile(r"\.?fit-([0-9a-f]{32})-\w+-\d+\.npz(\.partial)?")


class Checkpoints:
    def __init__(self, folder: Storage | None = None, fingerprint: str = "") -> None:
        """The fingerprint covers the data and the settings. Without a folder, nothing is kept."""
        self._folder, self._fingerprint = folder, fingerprint
        self.resumed = 0

    def load(self, name: str) -> tuple[Ascent, int] | None:
        if not self._folder:
            return None
        try:
            with np.load(io.BytesIO(self._folder.read(self._name(name)))) as saved:
                figures = json.loads(saved["figures"].tobytes())
                tried, trace = figures.pop("tried"), tuple(figures.pop("trace"))
                ascent = Ascent(saved["sums"], saved["source"], trace=trace, **figures)
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None  # Missing or damaged; either way the fit is done again.
        self.resumed += 1
        return ascent, tried

    def save(self, name: str, ascent: Ascent, tried: int) -> None:
        if not self._folder:
            return
        figures, content = asdict(ascent) | {"tried": tried}, io.BytesIO()
        arrays: dict[str, Any] = {key: figures.pop(key) for key in ("sums", "source")}
        np.savez(content, figures=np.frombuffer(json.dumps(figures).encode(), np.uint8), **arrays)
        self._folder.put(self._name(name), content.getvalue())

    def clear(self) -> None:
        if self._folder:
            self._folder.delete(filter(_OWN_NAME.fullmatch, self._folder.sizes()))

    def _name(self, fit: str) -> str:
        return f"fit-{self._fingerprint}-{fit}.npz"
