"""Requests to object storage, and what their failures mean."""

import errno
import re
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from typing import IO, Any, NamedTuple, TypeVar

from streammix.errors import StreammixError, UnavailableError
from streammix.storage import clouds
from streammix.wording import redacted

Item = TypeVar("Item")
Result = TypeVar("Result")

_AT_ONCE = 16  # Requests. Each waits tens of milliseconds for its first byte.
_REFUSED = re.compile(
    r"status code: 40[134]|NoSuchBucket|ContainerNotFound|AccessDenied|must be specified"
    r"|Invalid Access Key|Unable to (open|decode) service account"
)
_WRONG_REGION = re.compile(r"without LOCATION|PermanentRedirect|AuthorizationHeaderMalformed")
_connecting = threading.Lock()


class Listed(NamedTuple):
    key: str
    size: int
    tag: str
    """Changes whenever the content does."""
    modified: int
    """In nanoseconds."""


class ChangedError(Exception):
    """The condition of a write did not hold."""


class Objects:
    """One bucket. Passing faults are retried, and then raise UnavailableError."""

    def __init__(self, url: str, refusal: type[StreammixError]) -> None:
        """refusal: the error for what a retry will not mend, such as a wrong key."""
        scheme, _, rest = url.partition("://")
        self._bucket, _, self.key = rest.partition("/")
        self._cloud = "abfs" if scheme in ("abfss", "az") else scheme
        self.root, self._refusal = f"{scheme}://{self._bucket}", refusal

    def listing(self, prefix: str) -> list[Listed]:
        """All objects below this folder."""
        return self._call(prefix, lambda link: link.listing(prefix))

    def head(self, key: str) -> tuple[Listed, dict[str, str]]:
        """With the object's attributes."""
        found = self._call(key, lambda link: link.store.get(key, options={"head": True}))
        return _listed(found.meta), dict(found.attributes)

    def get(self, key: str) -> tuple[bytes, dict[str, str]]:
        """With the version."""

        def request(link: _Link) -> tuple[bytes, dict[str, str]]:
            found = link.store.get(key)
            version = _version(found.meta)
            return bytes(found.bytes()), version

        return self._call(key, request)

    def download(self, key: str, file: IO[bytes], span: tuple[int, int] | None = None) -> None:
        """To the same place in the file. Past the object's end, there is nothing."""

        def request(link: _Link) -> None:
            file.seek(span[0] if span else 0)
            try:
                file.writelines(link.pieces(key, span))
            except Exception as error:
                if "status code: 416" not in str(error):
                    raise

        self._call(key, request)

    def pieces(self, key: str, use: Callable[[Iterator[Any]], Result]) -> Result:
        return self._call(key, lambda link: use(link.pieces(key, None)))

    def put(self, key: str, content: Any, mode: Any = "overwrite", **attributes: str) -> Any:
        """In one request, so that a kill leaves no unfinished upload to be paid for."""
        options = {"mode": mode, "attributes": attributes, "use_multipart": False}
        return _version(self._call(key, lambda link: link.store.put(key, content, **options)))

    def delete(self, keys: Sequence[str]) -> None:
        def remove(some: str | Sequence[str]) -> None:
            with suppress(FileNotFoundError):
                self._call(self.key, lambda link: link.store.delete(some))

        if self._cloud == "s3" and keys:  # The others stop a batch at a key that is missing.
            remove(keys)
        else:
            overlapped(remove, keys)

    def _call(self, key: str, request: Callable[["_Link"], Result]) -> Result:
        url = f"{self.root}/{key}".rstrip("/")
        try:
            with _connecting:
                link = _link(self._cloud, self._bucket, clouds.environment())
            try:
                return request(link)
            except Exception as error:
                if not (self._cloud == "s3" and _WRONG_REGION.search(str(error))):
                    raise
            link.follow_bucket()
            return request(link)
        except Exception as error:
            raise self._meaning(error, url) from None

    def _meaning(self, error: Exception, url: str) -> Exception:
        kind, text = type(error).__name__, str(error).partition("\n\nDebug source")[0]
        if kind in ("PreconditionError", "AlreadyExistsError"):
            return ChangedError(url)
        is_missing = isinstance(error, FileNotFoundError) and not error.filename
        if (is_missing or kind == "NoSuchKey") and not re.search("NoSuchBucket|ContainerNot", text):
            return FileNotFoundError(errno.ENOENT, "No such object", url)
        if isinstance(error, OSError) and error.errno:  # Of the disk that is written to.
            return error
        reason = _in_brief(redacted(text))
        if kind == "InvalidPathError":
            return self._refusal(f"Cannot read {url}: {reason}. Rename that object.")
        is_of_settings = re.search("Profile|Credential|Config|Token|Denied|Unauthenticated", kind)
        if is_of_settings or is_missing or isinstance(error, ValueError) or _REFUSED.search(text):
            return self._refusal(
                f"Cannot reach {url}: {reason}. Check the bucket, and "
                f"{clouds.SETTINGS[self._cloud]} in the environment."
            )
        return UnavailableError(
            f"{url} is unavailable, even after retries: {reason}. Run again later; "
            "earlier results are untouched."
        )


def overlapped(request: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """For work that mostly waits for object storage."""
    from concurrent.futures import ThreadPoolExecutor

    pool = ThreadPoolExecutor(_AT_ONCE, thread_name_prefix="streammix-requests")
    try:
        return list(pool.map(request, items))
    finally:
        pool.shutdown(cancel_futures=True)


class _Link:
    """obstore makes the requests. It cannot name a key with // in it, which botocore can."""

    def __init__(self, cloud: str, bucket: str) -> None:
        self._bucket, self._aws = bucket, None
        if cloud == "s3":
            self._connect_to_s3(None)
        else:
            self.store = (clouds.gcs_store if cloud == "gs" else clouds.azure_store)(bucket)

    def follow_bucket(self) -> None:
        """Each bucket has its own region, which S3 names even in a refusal."""
        assert self._aws
        try:
            answer = self._aws.head_bucket(Bucket=self._bucket)
        except self._aws.exceptions.ClientError as error:
            answer = error.response
        self._connect_to_s3(answer["ResponseMetadata"]["HTTPHeaders"].get("x-amz-bucket-region"))

    def listing(self, prefix: str) -> list[Listed]:
        from obstore.exceptions import InvalidPathError

        try:
            if not (self._aws and is_odd(prefix)):
                pages = self.store.list(prefix or None, chunk_size=1000)
                return [_listed(each) for page in pages for each in page]
        except InvalidPathError:
            if not self._aws:
                raise
        pages = self._aws.get_paginator("list_objects_v2").paginate(
            Bucket=self._bucket, Prefix=prefix and f"{prefix}/"
        )
        return [
            Listed(each["Key"], each["Size"], each["ETag"].strip('"'), _ticks(each["LastModified"]))
            for page in pages
            for each in page.get("Contents", ())
        ]

    def pieces(self, key: str, span: tuple[int, int] | None) -> Iterator[Any]:
        if self._aws and is_odd(key):
            body = self._aws.get_object(Bucket=self._bucket, Key=key)["Body"]
            return iter(partial(body.read, 2**20), b"")
        found = self.store.get(key, options={"range": span} if span else None)
        return (piece for piece in found.stream(2**20))

    def _connect_to_s3(self, region: str | None) -> None:
        self._aws, credentials = clouds.aws_client(region)
        self.store = clouds.s3_store(self._bucket, self._aws, credentials)


@lru_cache(maxsize=16)
def _link(cloud: str, bucket: str, _environment: int) -> _Link:
    return _Link(cloud, bucket)


def is_odd(key: str) -> bool:
    """Whether it has an empty step, a step of dots, or a control character."""
    return bool(key and re.search(r"(^|/)\.{0,2}(/|$)|[\x00-\x1f\x7f]", key))


def _listed(meta: Any) -> Listed:
    modified = _ticks(meta["last_modified"])
    return Listed(meta["path"], meta["size"], (meta["e_tag"] or str(modified)).strip('"'), modified)


def _ticks(moment: Any) -> int:
    return round(float(moment.timestamp()) * 1000) * 10**6


def _version(meta: Any) -> dict[str, str]:
    return {key: meta[key] for key in ("e_tag", "version") if meta[key]}


def _in_brief(text: str) -> str:
    """The status and the cloud's own words, if it answered."""
    status = re.search(r"status code: (\d+[\w ]*)", text)
    words = re.search(r"<Message>([^<\n]*)", text)
    brief = ", ".join(each[1] for each in (status, words) if each) or " ".join(text.split())
    return brief[:300].rstrip(".")
