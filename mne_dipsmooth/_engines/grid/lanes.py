"""Eight single-precision numbers in one vector register, for use inside kernels.

The grid smoother has eight strength levels, and each step of its recursions does
the same arithmetic on all of them. The compiler unrolls such short loops instead of
vectorising them, so they are written with this type. ``+ - * /`` work on it, with
scalars too. Outside compiled code the same functions work on NumPy rows.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model

N_LANES = 8
_FLOATS = ir.VectorType(ir.FloatType(), N_LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), N_LANES)
_FUSED = ("contract",)


# Its stubs do not know that callers leave out the typing context.
_intrinsic: Any = intrinsic


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _floats(value: float) -> ir.Constant:
    return ir.Constant(_FLOATS, [float(np.float32(value))] * N_LANES)


def _integers(value: int) -> ir.Constant:
    return ir.Constant(_INTEGERS, [value] * N_LANES)


def _as_lanes(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == _lanes:
        return value
    scalar = context.cast(builder, value, numba_type, types.float32)
    first = builder.insert_element(_floats(0), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _integers(0))


def _row_pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    row = context.cast(builder, args[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(array.data, _FLOATS.as_pointer()), [row])


def _holds_rows(array: Any) -> bool:
    return array.dtype == types.float32 and array.layout == "C"


@_intrinsic
def _load(typing_context: Any, array: Any, row: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, args), align=4)

    return (_lanes(array, row), build) if _holds_rows(array) else None


@_intrinsic
def _store(typing_context: Any, array: Any, row: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = _as_lanes(context, builder, args[2], signature.args[2])
        builder.store(lanes, _row_pointer(context, builder, signature, args), align=4)

    return (types.void(array, row, value), build) if _holds_rows(array) else None


@_intrinsic
def _lane(typing_context: Any, x: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_element(*args)

    return types.float32(x, index), build


def _unary(emit: Callable[..., Any], result: Any = _lanes) -> Any:
    @_intrinsic
    def operation(typing_context: Any, x: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return emit(
                builder, _as_lanes(context, builder, args[0], signature.args[0])
            )

        return result(x), build

    return lambda x: operation(x)


def _binary(emit: Callable[..., Any]) -> Any:
    @_intrinsic
    def operation(typing_context: Any, x: Any, y: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            pairs = zip(args, signature.args, strict=True)
            return emit(builder, *(_as_lanes(context, builder, *p) for p in pairs))

        return _lanes(x, y), build

    return lambda x, y: operation(x, y)


def _emit_maximum(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", x, y), x, y)


def _emit_flush(builder: Any, x: Any, floor: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", x, floor), x, _floats(0))


def _reduction(combine: Callable[..., Any]) -> Callable[..., Any]:
    def emit(builder: Any, x: Any) -> Any:
        for half in (4, 2, 1):
            swap = ir.Constant(_INTEGERS, [lane ^ half for lane in range(N_LANES)])
            x = combine(builder, x, builder.shuffle_vector(x, x, swap))
        return builder.extract_element(x, ir.IntType(32)(0))

    return emit


def _emit_polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    value = _floats(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        product = builder.fmul(value, x, flags=_FUSED)
        value = builder.fadd(product, _floats(coefficient), flags=_FUSED)
    return value


def _emit_exp2(builder: Any, x: Any) -> Any:
    """2**x for |x| < 126: a power of two times a Taylor series of the rest."""
    signature = ir.FunctionType(_FLOATS, [_FLOATS])
    rint = cgutils.get_or_insert_function(builder.module, signature, "llvm.rint.v8f32")
    whole = builder.call(rint, [x])
    series = np.cumprod([1.0, *(np.log(2) / np.arange(1, 7))]).tolist()
    rest = _emit_polynomial(builder, builder.fsub(x, whole), series)
    exponent = builder.shl(builder.fptosi(whole, _INTEGERS), _integers(23))
    bits = builder.add(builder.bitcast(rest, _INTEGERS), exponent)
    return builder.bitcast(bits, _FLOATS)


def _emit_log2(builder: Any, x: Any) -> Any:
    """log2(x) for x > 0: its exponent plus the artanh series of its mantissa."""
    bits = builder.bitcast(x, _INTEGERS)
    root_half = int(np.float32(np.sqrt(0.5)).view(np.int32))
    exponent = builder.ashr(builder.sub(bits, _integers(root_half)), _integers(23))
    bits = builder.sub(bits, builder.shl(exponent, _integers(23)))
    mantissa, one = builder.bitcast(bits, _FLOATS), _floats(1)
    z = builder.fdiv(builder.fsub(mantissa, one), builder.fadd(mantissa, one))
    series = (2 / np.log(2) / np.arange(1, 8, 2)).tolist()
    rest = builder.fmul(z, _emit_polynomial(builder, builder.fmul(z, z), series))
    return builder.fadd(builder.sitofp(exponent, _FLOATS), rest)


def load(array: Any, row: Any) -> Any:
    """Read the ``row``-th group of eight numbers of a contiguous float32 array."""
    return array.reshape(-1, N_LANES)[row].copy()


def store(array: Any, row: Any, value: Any) -> None:
    """Write the ``row``-th group of eight numbers of a contiguous float32 array."""
    array.reshape(-1, N_LANES)[row] = value


def splat(x: Any) -> Any:
    """Put one number in every lane."""
    return np.full(N_LANES, x, np.float32)


def lane(x: Any, index: int) -> Any:
    """Return one lane."""
    return x[index]


def total(x: Any) -> Any:
    """Sum the lanes."""
    return x.sum()


def largest(x: Any) -> Any:
    """Return the largest lane."""
    return x.max()


def maximum(x: Any, y: Any) -> Any:
    """Take the larger of two in each lane."""
    return np.maximum(x, y)


def flush(x: Any, y: Any) -> Any:
    """Set the lanes of ``x`` that are not above ``y`` to zero."""
    return np.where(x > y, x, np.float32(0))


def exp2(x: Any) -> Any:
    """Return 2**x, for x between -126 and 126."""
    return np.exp2(x)


def log2(x: Any) -> Any:
    """Return log2(x), for positive x."""
    return np.log2(x)


def _register_unary(function: Any, compiled: Any) -> None:
    overload(function)(lambda x: compiled)


def _register_binary(function: Any, compiled: Any) -> None:
    overload(function)(lambda x, y: compiled if _lanes in (x, y) else None)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, x, y: getattr(builder, name)(x, y, flags=_FUSED)


overload(load)(lambda array, row: lambda array, row: _load(array, row))
overload(store)(
    lambda array, row, value: lambda array, row, value: _store(array, row, value)
)
overload(lane)(lambda x, index: lambda x, index: _lane(x, index))
_register_unary(splat, _unary(lambda builder, x: x))
_register_unary(total, _unary(_reduction(_arithmetic("fadd")), types.float32))
_register_unary(largest, _unary(_reduction(_emit_maximum), types.float32))
_register_unary(exp2, _unary(_emit_exp2))
_register_unary(log2, _unary(_emit_log2))
_register_binary(maximum, _binary(_emit_maximum))
_register_binary(flush, _binary(_emit_flush))
_register_binary(operator.add, _binary(_arithmetic("fadd")))
_register_binary(operator.sub, _binary(_arithmetic("fsub")))
_register_binary(operator.mul, _binary(_arithmetic("fmul")))
_register_binary(operator.truediv, _binary(_arithmetic("fdiv")))
