"""The JIT options, in one place."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import platformdirs
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: it would make isnan false, and let results depend on the compiler's mood.
_OPTIONS = {"nogil": True, "error_model": "numpy"}
# No runtime (_nrt): callers allocate, so kernels need not count references, and compile faster.
_PRIVATE = {"no_cfunc_wrapper": True, "_nrt": False}


@cache
def _cache_folder() -> str | None:
    """A writable folder named after all kernel sources, or None to compile on every start.

    Numba watches only the file that defines a kernel, and so misses an edit to a helper.
    """
    digest = hashlib.sha256()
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


def _quick_cache(function: Callable[..., Any]) -> Any:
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

    return QuickCache(function)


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
            compiled._cache = _quick_cache(function)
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
