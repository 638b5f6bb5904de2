"""The files that an unfinished `prepare` has read, so that the next need not read them again."""

import re
import secrets
import time
from collections.abc import Mapping

from streammix.storage import Storage
from streammix.store.manifest import FileEntry, fingerprint

OWN_NAME = re.compile(r"journal(-[0-9a-f]{24})?\.txt")
_SECONDS_A_PAGE = 1  # The work that a kill may lose, against a write for each small file.


class Journal:
    """A line for each file: a checksum that also covers the settings, and the file's entry."""

    def __init__(self, folder: Storage, settings: str) -> None:
        """settings: they include the manifest's state, as a commit clears unlisted segments."""
        self._folder, self._settings = folder, settings
        self._lines: list[str] = []
        self._written_at = -float("inf")

    def read(self, sizes: Mapping[str, int]) -> list[FileEntry]:
        """A line that was torn, or written under other settings, is passed over."""
        entries = []
        for page in self._folder.map(self._page, sorted(filter(OWN_NAME.fullmatch, sizes))):
            for line in page.split("\n"):
                checksum, _, content = line.partition(" ")
                if checksum == fingerprint([self._settings, content]):
                    entries.append(FileEntry.model_validate_json(content))
        return [
            entry
            for entry in entries
            if all(sizes.get(each.stamp.name) == each.stamp.size for each in entry.segments)
        ]

    def add(self, entry: FileEntry) -> None:
        content = entry.model_dump_json()
        self._lines.append(f"{fingerprint([self._settings, content])} {content}")
        if time.monotonic() - self._written_at >= _SECONDS_A_PAGE:
            self.flush()

    def flush(self) -> None:
        lines, self._lines = self._lines, []
        if lines:
            self._folder.write(f"journal-{secrets.token_hex(12)}.txt", "\n".join(lines).encode())
            self._written_at = time.monotonic()

    def _page(self, name: str) -> str:
        try:
            return self._folder.read(name).decode(errors="replace")
        except FileNotFoundError:
            return ""
