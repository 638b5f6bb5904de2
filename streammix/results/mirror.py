"""Results in object storage, kept in step with a local output folder.

A run's objects are uploaded first, and `latest.json` last, so a reader never sees a part of one.
"""

import json
import re
from dataclasses import dataclass
from pathlib import Path

from streammix import remote
from streammix.errors import OutputError
from streammix.results.folder import INVENTORY, RUN_ID, OutputFolder, pointer_json


@dataclass(frozen=True)
class Mirror:
    url: str
    local: OutputFolder

    def newer_run(self) -> str | None:
        """The latest run, if it was made on another machine."""
        with remote.reaching(self.url, OutputError):
            theirs, ours = self._latest(), self.local.latest()
        return theirs if theirs and not (ours and ours.name >= theirs) else None

    def fetch(self) -> None:
        if run := self.newer_run():
            with remote.reaching(self.url, OutputError), self.local.new_run(run) as folder:
                for name, url in self._objects(run).items():
                    if name != INVENTORY:
                        (folder.path / name).parent.mkdir(parents=True, exist_ok=True)
                        remote.download(url, folder.path / name)

    def publish(self) -> None:
        run = self.local.latest()
        if run is None:
            return
        with remote.reaching(self.url, OutputError):
            if self._latest() != run.name:
                # The inventory goes first, so that an upload that was cut short can be cleared.
                for name in [INVENTORY, *json.loads((run / INVENTORY).read_bytes())]:
                    if (run / name).is_file():
                        remote.upload(run / name, f"{self.url}/runs/{run.name}/{name}")
                remote.write_bytes(f"{self.url}/latest.json", pointer_json(run.name))
            self._prune(run.name)

    def _latest(self) -> str | None:
        pointer = f"{self.url}/latest.json"
        if not remote.list_files(pointer):
            return None
        found = re.search(RUN_ID, remote.read_bytes(pointer).decode(errors="replace"))
        return found[0] if found else None

    def _objects(self, run: str) -> dict[str, str]:
        """The run's own objects that exist, by their names within it; the inventory is last."""
        prefix = f"{self.url}/runs/{run}/"
        present = {file.url for file in remote.list_files(prefix)}
        try:
            names = [*json.loads(remote.read_bytes(prefix + INVENTORY)), INVENTORY]
        except (FileNotFoundError, ValueError):
            return {}
        inside = [name for name in names if ".." not in Path(name).parts and name[:1] != "/"]
        return {name: prefix + name for name in inside if prefix + name in present}

    def _prune(self, latest: str) -> None:
        own = re.compile(f"/runs/({RUN_ID})/{re.escape(INVENTORY)}$")
        found = (own.search(file.url) for file in remote.list_files(f"{self.url}/runs"))
        older = sorted((match[1] for match in found if match and match[1] != latest), reverse=True)
        complete = [run for run in older if self._is_complete(run)]
        for run in set(older) - set(complete[: self.local.keep_runs - 1]):
            for url in self._objects(run).values():
                remote.delete(url)

    def _is_complete(self, run: str) -> bool:
        local = self.local.path / "runs" / run
        expected = [path for path in local.rglob("*") if path.is_file()]
        return len(self._objects(run)) >= len(expected)
