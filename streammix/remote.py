"""Addresses in object storage, and reading logs and models from them."""

import json
import re
from contextlib import suppress
from pathlib import Path

from streammix.errors import ConfigError, LogError, ModelError, UnavailableError
from streammix.latest import POINTER, RUN_ID, RUNS
from streammix.storage.objects import Listed, Objects, is_odd

_SCHEMES = ("s3", "gs", "abfs", "abfss", "az")
ADDRESS = re.compile(r"((s3|gs)://[\w.-]+|(abfss?|az)://[\w$-]+(@[\w.-]+)?)(/.*)?", re.DOTALL)


def is_remote(location: str) -> bool:
    scheme, separator, _ = location.partition("://")
    return bool(separator) and scheme in _SCHEMES


def require_local(path: Path) -> None:
    if path.parts[:1] in [(f"{scheme}:",) for scheme in _SCHEMES]:
        raise ConfigError("This is written only to a disk. Give a local path, and upload it after.")


def list_files(url: str) -> dict[str, Listed]:
    """By address: the object of this name, or else all objects under it."""
    bucket, named = Objects(url, LogError), []
    with suppress(FileNotFoundError):
        named = [bucket.head(bucket.key)[0]] if bucket.key and not is_odd(bucket.key) else []
    # Tools mark folders with empty objects, which only their size tells from files.
    found = [x for x in named if x.size] or [x for x in bucket.listing(bucket.key) if x.size]
    return {f"{bucket.root}/{each.key}": each for each in found or named}


def model_address(url: str) -> str:
    """An output or a run stands for its model."""
    if url.endswith(".json"):
        return url
    bucket = Objects(url := url.rstrip("/"), ModelError)
    if re.search(f"/{RUNS}/{RUN_ID}$", url):
        return f"{url}/model.json"
    with suppress(FileNotFoundError, ValueError, KeyError, TypeError):
        run = json.loads(bucket.get(f"{bucket.key}/{POINTER}".lstrip("/"))[0])["run"]
        return f"{url}/{RUNS}/{run}/model.json"
    return url


def read_model_file(url: str) -> bytes:
    bucket = Objects(url, ModelError)
    try:
        return bucket.get(bucket.key)[0]
    except FileNotFoundError:
        raise ModelError(f"There is no model at {url}. Fit first, or name a model.json.") from None


def download(url: str, path: Path) -> None:
    bucket = Objects(url, LogError)
    with path.open("wb") as file:
        try:
            bucket.download(bucket.key, file)
        except FileNotFoundError:
            raise UnavailableError(f"{url} was removed before it was read. Run again.") from None
