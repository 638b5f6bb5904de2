"""The JIT options, in one place."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite
import numba
import numpy as np
import platformdirs
from numpy.typing import NDArray

from streammix_kernels.code_files import CodeFiles

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: it would make isnan false, and let results depend on the compiler's mood.
_OPTIONS = {"nogil": True, "error_model": "numpy"}
# No runtime (_nrt): callers allocate, so kernels need not count references, and compile faster.
_PRIVATE = {"no_cfunc_wrapper": True, "_nrt": False}


@cache
def _cache_folder() -> str | None:
    """A writable folder named after the kernels and the compiler, or None to compile each time.

    Numba watches only the file that defines a kernel, and so misses an edit to a helper.
    """
    versions = sys.version_info[:2], numba.__version__, llvmlite.__version__, np.__version__
    digest = hashlib.sha256(repr(versions).encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("streammix")
    folder = Path(root, f"kernels-{digest.hexdigest()[:16]}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return str(folder)


def _quick_cache(function: Callable[..., Any], folder: str) -> Any:
    """Numba starts its whole compiler before it loads machine code, which takes half a second.

    Kernels that use none of Numba's runtime can be loaded without it, through private calls.
    """
    from numba.core.caching import FunctionCache

    class QuickCache(FunctionCache):  # type: ignore[misc]
        def load_overload(self, sig: Any, target_context: Any) -> Any:
            try:
                return self._load_overload(sig, target_context)
            except Exception:
                return super().load_overload(sig, target_context)

        def save_overload(self, sig: Any, data: Any) -> None:
            with suppress(OSError):
                super().save_overload(sig, data)

    quick = QuickCache(function)
    quick._cache_file = CodeFiles(Path(folder), f"{function.__module__}.{function.__name__}")
    return quick


@cache
def _private_options() -> dict[str, bool]:
    """Numba checks its options only when it compiles, so ask beforehand which it knows."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {key: value for key, value in _PRIVATE.items() if hasattr(CPUTargetOptions, key)}


def _jit(function: Callable[..., Any], **options: Any) -> Any:
    return numba.jit(nopython=True, **_OPTIONS, **_private_options(), **options)(function)


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code between runs where that is possible."""
    compiled = _jit(function)
    if folder := _cache_folder():
        settings: Any = numba.config
        before, settings.CACHE_DIR = settings.CACHE_DIR, folder  # A cache reads this only once.
        try:
            if "_nrt" not in _private_options() or not hasattr(compiled, "_cache"):
                raise NotImplementedError
            compiled._cache = _quick_cache(function, folder)
        except Exception:  # Private calls can fail in any way; the public one is only slower.
            compiled = _jit(function, cache=True)
        finally:
            settings.CACHE_DIR = before
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, _jit(function, no_cpython_wrapper=True, forceinline=True))


def frozen(array: Array) -> Array:
    """A read-only view. Numba compiles anew for writable arrays, and memory maps are not."""
    if not array.flags.writeable and array.flags.c_contiguous:
        return array
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view
