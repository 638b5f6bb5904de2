"""Files that lie beside a log's own, and are no part of it."""

import json
import re
from collections.abc import Collection
from pathlib import Path
from urllib.parse import unquote

from streammix.errors import LogError

SPARK_LOG = "_spark_metadata"
_UNFINISHED = (
    r"\.(_copying_|tmp|temp|part|partial|filepart|crdownload|download|inprogress|gstmp)$",
    r"\.(csv|tsv|json|jsonl|parquet|gz)\.(?=\d*[a-f])[0-9a-f]{8}$",  # The AWS CLI's downloads.
)
_SPARE = (r"\.(bak|backup|orig|old|swp)$", r"~$|^~\$|^#.*#$")
_DESCRIPTIONS = (
    r"manifest(-summary|-files)?(\.(json|csv|txt|checksum|md5))?$",
    r"^(metadata|schema|datapackage)\.(json|xml|txt)$|\.(metadata|schema\.json)$",
    r"\.(md5|sha1|sha256|sha512|checksum|done|success|lock)$|^(success|(md5|sha256)sums)$",
    r"\.(pdf|png|jpg|html|sql|py|r|sh|ipynb)$",
)
_EVERYDAY = (
    r"\.(md|yaml|yml|crc)$|\$folder\$$",
    r"^(readme|license|licence)(\.\w+)?$|^(thumbs\.db|desktop\.ini|\.ds_store|_success)$",
)
_SIDE_FILE = re.compile("|".join((*_UNFINISHED, *_SPARE, *_DESCRIPTIONS, *_EVERYDAY)))


def is_side_file(name: str) -> bool:
    """A copy under way, a backup, a manifest, a note or a config."""
    return bool(_SIDE_FILE.search(name.lower()))


def is_spare(name: str) -> bool:
    """Unfinished, or a backup. Only such names say something of a folder too."""
    return bool(re.search("|".join((*_UNFINISHED, *_SPARE)), name.lower())) and "=" not in name


def is_marker(name: str) -> bool:
    """Spark and Hadoop leave _SUCCESS, _temporary and .crc files beside the data."""
    return name.startswith(("_", ".")) and "=" not in name


def is_worth_telling(name: str) -> bool:
    """Nobody wonders whether a README was read."""
    return not (name.startswith(".") or re.search("|".join(_EVERYDAY), name.lower()))


def streamed_by_spark(folder: Path) -> set[str]:
    """The names of the files that a streaming job has committed. A failed batch leaves others."""
    batches = {
        int(match[1]): path
        for path in sorted((folder / SPARK_LOG).iterdir())
        if (match := re.fullmatch(r"(\d+)(\.compact)?", path.name))
    }
    first = max((number for number, path in batches.items() if path.suffix), default=0)
    names: set[str] = set()
    for number in range(first, max(batches, default=-1) + 1):
        try:
            for entry in map(json.loads, batches[number].read_bytes().splitlines()[1:]):
                name = unquote(entry["path"].rpartition("/")[2])
                (names.discard if entry.get("action") == "delete" else names.add)(name)
        except (KeyError, ValueError, TypeError, AttributeError):
            raise LogError(
                f"Batch {number} in {folder / SPARK_LOG} is missing or damaged, so it is not known "
                "which files count. Restore it; or remove that folder, and all files are read."
            ) from None
    return names


def left_by_databricks(folder: Path, names: Collection[str]) -> set[str]:
    """The files of writes that were never committed, and those that a later write replaced."""
    left = set()
    for name in names:
        if name.startswith("_started_") and name.replace("started", "committed") not in names:
            left |= {each for each in names if f"-tid-{name.removeprefix('_started_')}-" in each}
        elif name.startswith("_committed_"):
            try:
                left |= set(json.loads((folder / name).read_bytes())["removed"])
            except (KeyError, ValueError, TypeError):
                continue  # A marker without a list replaces nothing.
    return left
