"""inputs.json: the files that a run read."""

import json
from pathlib import Path

from streammix.disk import replace_file
from streammix.store.dataset import Dataset


def write_inputs(folder: Path, dataset: Dataset) -> None:
    files = [
        file.model_dump(include={"path", "size", "version"}) for file in dataset.manifest.files
    ]
    replace_file(folder / "inputs.json", json.dumps(files, indent=1).encode() + b"\n")


def read_inputs(folder: Path) -> set[tuple[str, int, str]]:
    """The files that a run read; none, if it does not say."""
    try:
        files = json.loads((folder / "inputs.json").read_bytes())
        return {(file["path"], file["size"], file["version"]) for file in files}
    except (OSError, ValueError, TypeError, KeyError):
        return set()
