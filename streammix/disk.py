"""Writing files so that a crash leaves the old content or the new, never a part."""

import errno
import os
from pathlib import Path

from streammix.errors import OutputError

PARTIAL_SUFFIX = ".partial"


def flush(path: Path) -> None:
    """Make a file's content, or a folder's list of names, survive a power cut."""
    if os.name == "nt":  # Windows cannot open folders, nor flush through a read-only handle.
        return
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # Some network disks cannot.
            raise
    finally:
        os.close(descriptor)


def replace_file(path: Path, content: bytes) -> None:
    partial = path.with_name(f".{path.name}{PARTIAL_SUFFIX}")
    try:
        partial.write_bytes(content)
        flush(partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    flush(path.parent)


def cannot_write(error: OSError, place: object) -> OutputError:
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    cure = "Free some space" if full else "Check that it can be written to"
    return OutputError(
        f"Cannot write to {error.filename or place}: {error.strerror or error}. "
        f"{cure}, and run again; earlier results are untouched."
    )
