"""Finished searches, kept until the run that needs them is published."""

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

    def load(self, name: str) -> tuple[list[Ascent], int] | None:
        """A search's contenders, and the number of starts that it tried."""
        if not self._folder:
            return None
        try:
            with np.load(io.BytesIO(self._folder.read(self._name(name)))) as saved:
                record, ascents = json.loads(saved["record"].tobytes()), []
                for at, figures in enumerate(record["ascents"]):
                    arrays = saved[f"sums{at}"], saved.get(f"source{at}")
                    ascents.append(Ascent(*arrays, **figures | {"trace": tuple(figures["trace"])}))
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None  # Missing or damaged; either way the fit is done again.
        self.resumed += 1
        return ascents, record["tried"]

    def save(self, name: str, ascents: list[Ascent], tried: int) -> None:
        if not self._folder:
            return
        figures, content = [asdict(each) for each in ascents], io.BytesIO()
        arrays: dict[str, Any] = {
            f"{key}{at}": array
            for at, own in enumerate(figures)
            for key in ("sums", "source")
            if (array := own.pop(key)) is not None
        }
        record = json.dumps({"ascents": figures, "tried": tried}).encode()
        np.savez(content, record=np.frombuffer(record, np.uint8), **arrays)
        self._folder.put(self._name(name), content.getvalue())

    def clear(self) -> None:
        if self._folder:
            self._folder.delete(filter(_OWN_NAME.fullmatch, self._folder.sizes()))

    def _name(self, fit: str) -> str:
        return f"fit-{self._fingerprint}-{fit}.npz"
