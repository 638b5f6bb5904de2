"""Object storage. Credentials, region and endpoint come from the standard AWS variables and files,
never from a config, so that no result can hold them."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from streammix.errors import ConfigError, StreammixError
from streammix.wording import redacted

SCHEME = "s3://"
_VARIABLES = ("ACCESS_KEY_ID", "SECRET_ACCESS_KEY", "SESSION_TOKEN", "PROFILE")


class RemoteFile(NamedTuple):
    url: str
    size: int
    version: str


def is_remote(location: str) -> bool:
    return location.startswith(SCHEME)


def require_local(path: Path) -> None:
    if path.parts[:1] == (SCHEME.rstrip("/"),):
        raise ConfigError("This is written only to a disk. Give a local path, and upload it after.")


@contextmanager
def reaching(url: str, error_type: type[StreammixError]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise error_type(
            f"Cannot reach {url}: {redacted(str(error))[:300]}. Check the bucket, and "
            "AWS_ENDPOINT_URL, AWS_REGION and the credentials in the environment."
        ) from None


def list_files(url: str) -> list[RemoteFile]:
    """The object of this name, or all objects under it."""
    from pyarrow import fs

    found = [_storage().get_file_info(_key(url))]
    if not found[0].is_file:
        selector = fs.FileSelector(_key(url), allow_not_found=True, recursive=True)
        found = _storage().get_file_info(selector)
    return [RemoteFile(SCHEME + f.path, f.size, str(f.mtime_ns)) for f in found if f.is_file]


def read_bytes(url: str) -> bytes:
    with _storage().open_input_stream(_key(url), compression=None) as source:
        return bytes(source.read())


def write_bytes(url: str, content: bytes) -> None:
    with _storage().open_output_stream(_key(url), compression=None) as target:
        target.write(content)


def download(url: str, path: Path) -> None:
    with (
        _storage().open_input_stream(_key(url), compression=None) as source,
        path.open("wb") as file,
    ):
        shutil.copyfileobj(source, file, 2**24)


def upload(path: Path, url: str) -> None:
    with (
        path.open("rb") as file,
        _storage().open_output_stream(_key(url), compression=None) as target,
    ):
        shutil.copyfileobj(file, target, 2**24)


def delete(url: str) -> None:
    _storage().delete_file(_key(url))


def _key(url: str) -> str:
    return url.removeprefix(SCHEME).rstrip("/")


def _storage() -> Any:
    def variable(*names: str) -> str | None:
        return next(filter(None, (os.environ.get(f"AWS_{name}") for name in names)), None)

    identity = hash(tuple(map(variable, _VARIABLES)))
    endpoint = variable("ENDPOINT_URL_S3", "ENDPOINT_URL")
    return _connect(endpoint, variable("REGION", "DEFAULT_REGION"), identity)


@lru_cache(maxsize=1)
def _connect(endpoint: str | None, region: str | None, _identity: int) -> Any:
    from pyarrow import fs

    return fs.S3FileSystem(endpoint_override=endpoint, region=region)
