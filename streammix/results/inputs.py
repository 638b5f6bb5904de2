"""inputs.json: the files that a run read."""

import json
from typing import NamedTuple

from streammix.storage import Storage
from streammix.store.manifest import Manifest

INPUTS = "inputs.json"


class FileVersion(NamedTuple):
    path: str
    size: int
    version: str


def write_inputs(folder: Storage, manifest: Manifest) -> None:
    files = [FileVersion(*file.identity)._asdict() for file in manifest.files]
    folder.put(INPUTS, json.dumps(files, indent=1).encode() + b"\n")


def read_inputs(folder: Storage) -> list[FileVersion] | None:
    """None if it does not say."""
    try:
        files = json.loads(folder.read(INPUTS))
        return [FileVersion(str(x["path"]), int(x["size"]), str(x["version"])) for x in files]
    except (OSError, ValueError, TypeError, KeyError):
        return None
