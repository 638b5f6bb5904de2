"""The files that an unfinished `prepare` has read, so that the next need not read them again."""

from contextlib import suppress
from pathlib import Path

from streammix.store.manifest import FileEntry, fingerprint


class Journal:
    """A line for each file: a checksum that also covers the settings, and the file's entry."""

    def __init__(self, folder: Path, settings: str) -> None:
        self._path, self._settings = folder / "journal.txt", settings

    def read(self) -> list[FileEntry]:
        """A line that was torn, or written under other settings, is passed over."""
        entries = []
        with suppress(FileNotFoundError):
            for line in self._path.read_bytes().decode(errors="replace").split("\n"):
                checksum, _, content = line.partition(" ")
                if checksum == fingerprint([self._settings, content]):
                    entries.append(FileEntry.model_validate_json(content))
        return entries

    def add(self, entry: FileEntry) -> None:
        content = entry.model_dump_json()
        with self._path.open("ab") as file:
            file.write(f"\n{fingerprint([self._settings, content])} {content}".encode())

    def clear(self) -> None:
        self._path.unlink(missing_ok=True)
