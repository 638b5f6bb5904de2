"""Finished fits, kept until the run that needs them is published."""

import io
import json
import re
import zipfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from streammix.disk import replace_file
from streammix.fitting.em import Ascent

_OWN_NAME = re.compile(r"\.?fit-([0-9a-f]{32})-\w+-\d+\.npz(\.partial)?")


class Checkpoints:
    def __init__(self, folder: Path | None = None, fingerprint: str = "") -> None:
        """The fingerprint covers the data and the settings. Without a folder, nothing is kept."""
        self._folder, self._fingerprint = folder, fingerprint
        self.resumed = 0

    def load(self, name: str) -> tuple[Ascent, int] | None:
        if not self._folder:
            return None
        try:
            with self._path(name).open("rb") as file, np.load(file) as saved:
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
        replace_file(self._path(name), content.getvalue())

    def clear(self) -> None:
        for path in self._folder.iterdir() if self._folder else ():
            if _OWN_NAME.fullmatch(path.name):
                path.unlink()

    def _path(self, name: str) -> Path:
        assert self._folder
        return self._folder / f"fit-{self._fingerprint}-{name}.npz"
