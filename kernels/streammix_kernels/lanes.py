"""Vectors of float64 as values in Numba code.

Each operation is one LLVM vector instruction, which LLVM lowers to whatever the CPU has. Numba does
not vectorise loops over a few clusters by itself. A width is given as a tuple of that length,
because a tuple's length is part of its type and so is known when compiling.
"""

import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

_DOUBLE, _INT32, _INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)

# Below this, exp is taken as zero: products with smaller values would be slow subnormals.
LOWEST_EXPONENT = -600.0


class Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"Lanes({width})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(_DOUBLE, lanes.width))


def _constant(like: Any, value: float | int) -> Any:
    element = _INT64 if isinstance(value, int) else _DOUBLE
    return ir.Constant(ir.VectorType(element, like.type.count), [value] * like.type.count)


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(array_type)(context, builder, array).data, [index])


def _call(builder: Any, name: str, *args: Any) -> Any:
    signature = ir.FunctionType(args[0].type, [each.type for each in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)


def _splat(builder: Any, value: Any, width: int) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, width), ir.Undefined)
    zeros = ir.Constant(ir.VectorType(_INT32, width), None)
    return builder.shuffle_vector(builder.insert_element(empty, value, _INT32(0)), empty, zeros)


def _multiply_add(builder: Any, left: Any, right: Any, addend: Any) -> Any:
    return _call(builder, f"llvm.fmuladd.v{left.type.count}f64", left, right, addend)


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    """Horner's rule; the constant term comes first."""
    result = _constant(x, coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        result = _multiply_add(builder, result, x, _constant(x, coefficient))
    return result


def _exp(builder: Any, x: Any) -> Any:
    """exp(x) for x <= 0, to 1e-13 relative: x = k log 2 + r, and Taylor's series in r."""
    negligible = builder.fcmp_ordered("<", x, _constant(x, LOWEST_EXPONENT))
    x = builder.select(negligible, _constant(x, LOWEST_EXPONENT), x)
    rounder = _constant(x, 1.5 * 2.0**52)  # Adding it leaves the nearest integer in the low bits.
    shifted = _multiply_add(builder, x, _constant(x, 1 / math.log(2)), rounder)
    r = _multiply_add(builder, builder.fsub(shifted, rounder), _constant(x, -math.log(2)), x)
    series = _polynomial(builder, r, [1 / math.factorial(power) for power in range(12)])
    integers = _constant(x, 0).type
    exponent = builder.shl(builder.bitcast(shifted, integers), _constant(x, 52))
    result = builder.bitcast(builder.add(builder.bitcast(series, integers), exponent), x.type)
    return builder.select(negligible, _constant(x, 0.0), result)


def _log(builder: Any, x: Any) -> Any:
    """log(x) for x >= 1: x = 2^k m with m near 1, and log m = 2 atanh((m - 1) / (m + 1))."""
    bits = builder.bitcast(x, _constant(x, 0).type)
    root_half = _constant(x, 0x3FE6A09E667F3BCD)
    k = builder.lshr(builder.sub(bits, root_half), _constant(x, 52))
    m = builder.bitcast(builder.sub(bits, builder.shl(k, _constant(x, 52))), x.type)
    s = builder.fdiv(builder.fsub(m, _constant(x, 1.0)), builder.fadd(m, _constant(x, 1.0)))
    series = _polynomial(builder, builder.fmul(s, s), [2 / odd for odd in range(1, 19, 2)])
    whole = builder.sitofp(builder.trunc(k, ir.VectorType(_INT32, x.type.count)), x.type)
    return _multiply_add(builder, whole, _constant(x, math.log(2)), builder.fmul(s, series))


def _maximum(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _unary(emit: Callable[[Any, Any], Any]) -> Any:
    def typed(_: Any, x: Any) -> Any:
        return x(x), lambda _context, builder, _signature, args: emit(builder, *args)

    return intrinsic(typed)


def _binary(emit: Callable[[Any, Any, Any], Any]) -> Any:
    def typed(_: Any, x: Any, y: Any) -> Any:
        return x(x, y), lambda _context, builder, _signature, args: emit(builder, *args)

    return intrinsic(typed)


exp = _unary(_exp)
log = _unary(_log)
maximum = _binary(_maximum)
add = _binary(ir.IRBuilder.fadd)
subtract = _binary(ir.IRBuilder.fsub)
multiply = _binary(ir.IRBuilder.fmul)
divide = _binary(ir.IRBuilder.fdiv)


@intrinsic
def multiply_add(_: Any, x: Any, y: Any, z: Any) -> Any:
    """x y + z."""
    return x(x, y, z), lambda _context, builder, _signature, args: _multiply_add(builder, *args)


@intrinsic
def broadcast(_: Any, value: Any, width: Any) -> Any:
    """One number in every lane."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return _splat(builder, args[0], width.count)

    return Lanes(width.count)(types.float64, width), emit


@intrinsic
def widen(_: Any, value: Any, width: Any) -> Any:
    """One float32 in every lane."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        if width.count > 8:
            return _splat(builder, builder.fpext(args[0], _DOUBLE), width.count)
        # Loading a float32 into all lanes is free. The fence stops LLVM from converting it first.
        narrow = _splat(builder, args[0], width.count)
        fenced = _call(builder, f"llvm.arithmetic.fence.v{width.count}f32", narrow)
        return builder.fpext(fenced, ir.VectorType(_DOUBLE, width.count))

    return Lanes(width.count)(types.float32, width), emit


@intrinsic
def load(_: Any, array: Any, index: Any, width: Any) -> Any:
    """array.flat[index : index + width]."""

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        address = _address(context, builder, array, args[0], args[1])
        vector = ir.VectorType(_DOUBLE, width.count)
        return builder.load(builder.bitcast(address, vector.as_pointer()), align=8, typ=vector)

    return Lanes(width.count)(array, types.intp, width), emit


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """array.flat[index : index + width] = lanes."""

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> None:
        address = _address(context, builder, array, args[0], args[1])
        builder.store(args[2], builder.bitcast(address, args[2].type.as_pointer()), align=8)

    return types.void(array, types.intp, lanes), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for array.flat[index] to be brought into the cache. The index may lie past the end."""

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> None:
        address = _address(context, builder, array, args[0], args[1])
        byte = builder.bitcast(address, ir.IntType(8).as_pointer())
        to_read, into_every_cache, as_data = _INT32(0), _INT32(3), _INT32(1)
        signature = ir.FunctionType(ir.VoidType(), [byte.type, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        builder.call(function, [byte, to_read, into_every_cache, as_data])

    return types.void(array, types.uint64), emit


@intrinsic
def load_strided(_: Any, array: Any, index: Any, stride: Any, width: Any) -> Any:
    """array.flat[index::stride][:width]."""

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        first = _address(context, builder, array, args[0], args[1])
        vector = ir.Constant(ir.VectorType(_DOUBLE, width.count), ir.Undefined)
        for lane in range(width.count):
            value = builder.load(builder.gep(first, [builder.mul(args[2], _INT64(lane))]))
            vector = builder.insert_element(vector, value, _INT32(lane))
        return vector

    return Lanes(width.count)(array, types.intp, types.intp, width), emit


@intrinsic
def store_strided(_: Any, array: Any, index: Any, stride: Any, lanes: Any) -> Any:
    """array.flat[index::stride][:width] = lanes."""

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> None:
        first = _address(context, builder, array, args[0], args[1])
        for lane in range(lanes.width):
            address = builder.gep(first, [builder.mul(args[2], _INT64(lane))])
            builder.store(builder.extract_element(args[3], _INT32(lane)), address)

    return types.void(array, types.intp, types.intp, lanes), emit
