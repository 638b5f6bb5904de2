"""Which run a folder stands for. Everything that says "the latest run" asks here."""

import json
import re
from contextlib import suppress
from pathlib import Path

LINK, POINTER, RUNS = "latest", "latest.json", "runs"
RUN_ID = r"\d{8}T\d{6}\.\d{6}Z-[0-9a-f]{6}"


def latest_run(output: Path) -> Path | None:
    """By the link; or by the pointer, which also serves where links do not work."""
    link = output / LINK
    if link.is_dir() and not link.is_symlink():  # As in a copy of an output.
        return link
    for named in (_linked_to, _pointed_to):
        with suppress(OSError, ValueError, KeyError, TypeError):
            if re.fullmatch(RUN_ID, name := named(output)) and (output / RUNS / name).is_dir():
                return output / RUNS / name
    return None


def _linked_to(output: Path) -> str:
    return (output / LINK).readlink().name


def _pointed_to(output: Path) -> str:
    return str(json.loads((output / POINTER).read_bytes())["run"])


def run_in(folder: Path) -> Path | None:
    """The folder itself if it is a run, and otherwise the latest run of that output."""
    return latest_run(folder) or (folder if (folder / "model.json").is_file() else None)
