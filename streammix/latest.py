"""Which run a folder stands for. Everything that says "the latest run" asks here."""

import json
from contextlib import suppress
from pathlib import Path

LINK, POINTER, RUNS = "latest", "latest.json", "runs"
RUN_ID = r"\d{8}T\d{6}\.\d{6}Z-[0-9a-f]{6}"


def latest_run(output: Path) -> Path | None:
    """By the link; or by the pointer, which also serves where links do not work."""
    link = output / LINK
    if link.is_symlink():
        if (run := output / RUNS / link.readlink().name).is_dir() and run.parent.name == RUNS:
            return run
    elif link.is_dir():  # A copy of an output may have a folder in the link's place.
        return link
    with suppress(OSError, ValueError, KeyError, TypeError):
        run = output / RUNS / json.loads((output / POINTER).read_bytes())["run"]
        return run if run.is_dir() else None
    return None


def run_in(folder: Path) -> Path | None:
    """The folder itself if it is a run, and otherwise the latest run of that output."""
    return latest_run(folder) or (folder if (folder / "model.json").is_file() else None)
