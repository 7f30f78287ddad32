"""Four channels at a time: a SIMD vector type for numba kernels.

A vector holds one value of each of four channels, and each of its four places is a lane.
numba vectorises only innermost loops, which would keep every running sum in memory. With this
type a kernel walks along time with its sums in registers. LLVM lowers it for any processor.
`load` and `store` treat a C-contiguous float64 array as a flat run of vectors, unchecked.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from atp.features.streaming.jit import inline

# An intrinsic is called without its first parameter, which type checkers cannot see.
_intrinsic: Callable[[Any], Any] = intrinsic

LANES = 4
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _assemble(builder: Any, scalars: Any) -> Any:
    vector = ir.Constant(_VECTOR, ir.Undefined)
    for lane, scalar in enumerate(scalars):
        vector = builder.insert_element(vector, scalar, _INDEX(lane))
    return vector


def _generator(emit: Callable[..., Any]) -> Any:
    """An operation on vectors, in which a plain number stands for four copies of itself."""
    return lambda context, builder, signature, values: emit(
        builder, *(v if v.type == _VECTOR else _assemble(builder, [v] * LANES) for v in values)
    )


def _signature(result: Any, *arguments: Any) -> Any:
    return result(*(kind if kind == _lanes else types.float64 for kind in arguments))


def _lanewise(arity: int, emit: Callable[..., Any], result: Any = _lanes) -> Any:
    """A function of `arity` vectors for kernels. `emit(builder, *vectors)` writes its LLVM code."""
    generate = _generator(emit)
    typers = {
        1: lambda context, a: (_signature(result, a), generate),
        2: lambda context, a, b: (_signature(result, a, b), generate),
        4: lambda context, a, b, c, d: (_signature(result, a, b, c, d), generate),
    }
    return intrinsic(typers[arity])


def _llvm_function(name: str) -> Any:
    def emit(builder: Any, value: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        function = builder.module.declare_intrinsic(f"llvm.{name}.v{LANES}f64", fnty=kind)
        return builder.call(function, [value])

    return _lanewise(1, emit)


def _overload_operator(instruction: str, *symbols: Any) -> None:
    """Lowered directly: numba's `overload` would compile a function for each pair of types."""
    generate = _generator(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FUSED))
    for symbol in symbols:
        type_callable(symbol)(
            lambda context: lambda a, b: _signature(_lanes, a, b) if _lanes in (a, b) else None
        )
        for kinds in ((_lanes, _lanes), (_lanes, types.float64), (types.float64, _lanes)):
            lower_builtin(symbol, *kinds)(generate)


_FUSED = ("contract",)
_overload_operator("fadd", operator.add, operator.iadd)
_overload_operator("fsub", operator.sub, operator.isub)
_overload_operator("fmul", operator.mul, operator.imul)
_overload_operator("fdiv", operator.truediv)


def _select(builder: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), yes, no)


def _sum(builder: Any, vector: Any) -> Any:
    a, b, c, d = (builder.extract_element(vector, _INDEX(lane)) for lane in range(LANES))
    return builder.fadd(builder.fadd(a, b), builder.fadd(c, d))


def _any_positive(builder: Any, vector: Any) -> Any:
    bits = ir.IntType(LANES)
    positive = builder.fcmp_ordered(">", vector, ir.Constant(_VECTOR, [0.0] * LANES))
    return builder.icmp_unsigned("!=", builder.bitcast(positive, bits), bits(0))


def _log(builder: Any, vector: Any) -> Any:
    """For positive, normal numbers. libm would be called once a lane, at four times the cost."""
    whole = ir.VectorType(ir.IntType(64), LANES)

    def constant(value: float, kind: Any = _VECTOR) -> Any:
        return ir.Constant(kind, [value] * LANES)

    # x = m 2^e with m within a factor of √2 of 1, and ln m = 2 atanh((m - 1) / (m + 1)).
    bits = builder.bitcast(vector, whole)
    e = builder.ashr(builder.sub(bits, constant(_ROOT_HALF_BITS, whole)), constant(52, whole))
    m = builder.bitcast(builder.sub(bits, builder.shl(e, constant(52, whole))), _VECTOR)
    s = builder.fdiv(builder.fsub(m, constant(1.0)), builder.fadd(m, constant(1.0)))
    square, series = builder.fmul(s, s), constant(2 / 19)
    for odd in range(17, 0, -2):
        series = builder.fadd(
            builder.fmul(series, square, flags=_FUSED), constant(2 / odd), flags=_FUSED
        )
    octaves = builder.sitofp(builder.trunc(e, ir.VectorType(_INDEX, LANES)), _VECTOR)
    return builder.fadd(builder.fmul(octaves, constant(math.log(2))), builder.fmul(s, series))


splat = _lanewise(1, lambda builder, value: value)
# A product that is never fused into a sum. Any flag keeps numba from adding "contract".
rounded_product = _lanewise(2, lambda builder, a, b: builder.fmul(a, b, flags=("arcp",)))
absolute = _llvm_function("fabs")
sqrt = _llvm_function("sqrt")
log = _lanewise(1, _log)
total = _lanewise(1, _sum, types.float64)
any_positive = _lanewise(1, _any_positive, types.boolean)
# if_greater(a, b, yes, no). All three give their last argument where a comparison meets NaN.
if_greater = _lanewise(4, _select)
maximum = _lanewise(2, lambda builder, a, b: _select(builder, a, b, a, b))
minimum = _lanewise(2, lambda builder, a, b: _select(builder, b, a, a, b))


@_intrinsic
def gather(context: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    signature = _lanes(*[types.float64] * LANES)
    return signature, lambda context, builder, signature, values: _assemble(builder, values)


@_intrinsic
def lane_of(context: Any, vector: Any, lane: Any) -> Any:
    signature = types.float64(_lanes, types.intp)
    return signature, lambda context, builder, signature, values: builder.extract_element(*values)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = cgutils.create_struct_proxy(signature.args[0])(context, builder, values[0]).data
    first = builder.gep(data, [builder.mul(values[1], values[1].type(LANES))])
    return builder.bitcast(first, _VECTOR.as_pointer())


def _is_flat(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64


@_intrinsic
def load(context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8, typ=_VECTOR)

    return (_lanes(array, types.intp), generate) if _is_flat(array) else None


@_intrinsic
def store(context: Any, array: Any, index: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=8)

    return (types.none(array, types.intp, _lanes), generate) if _is_flat(array) else None


@inline
def load_four(array, index):  # type: ignore[no-untyped-def]
    a, b = load(array, index), load(array, index + 1)
    return a, b, load(array, index + 2), load(array, index + 3)


@inline
def store_four(array, index, vectors):  # type: ignore[no-untyped-def]
    for offset in range(4):
        store(array, index + offset, vectors[offset])
