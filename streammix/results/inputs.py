"""inputs.json: the files that a run read."""

import json

from streammix.storage import Storage
from streammix.store.dataset import Dataset


def write_inputs(folder: Storage, dataset: Dataset) -> None:
    files = [
        file.model_dump(include={"path", "size", "version"}) for file in dataset.manifest.files
    ]
    folder.put("inputs.json", json.dumps(files, indent=1).encode() + b"\n")


def read_inputs(folder: Storage) -> set[tuple[str, int, str]]:
    """The files that a run read; none, if it does not say."""
    try:
        files = json.loads(folder.read("inputs.json"))
        return {(file["path"], file["size"], file["version"]) for file in files}
    except (OSError, ValueError, TypeError, KeyError):
        return set()
