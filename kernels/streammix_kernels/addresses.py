"""Reading and writing memory by address, at any alignment. The caller keeps it alive."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from streammix_kernels.accelerate import Array, helper


@helper
def address(array: Array) -> int:
    return int(np.int64(array.ctypes.data))


def _reader(bits: int) -> Any:
    def typed(_: Any, address: Any) -> Any:
        def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
            word = ir.IntType(bits)
            value = builder.load(builder.inttoptr(args[0], word.as_pointer()), align=1, typ=word)
            return value if bits == 64 else builder.zext(value, ir.IntType(64))

        return types.uint64(types.int64), emit

    return intrinsic(typed)


read_1, read_4, read_8 = _reader(8), _reader(32), _reader(64)


@intrinsic
def write_8(_: Any, address: Any, word: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> None:
        builder.store(args[1], builder.inttoptr(args[0], ir.IntType(64).as_pointer()), align=1)

    return types.void(types.int64, types.uint64), emit


@intrinsic
def copy(_: Any, target: Any, source: Any, length: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> None:
        pointers = [builder.inttoptr(address, cgutils.voidptr_t) for address in args[:2]]
        cgutils.raw_memcpy(builder, *pointers, args[2], 1)

    return types.void(types.int64, types.int64, types.int64), emit
