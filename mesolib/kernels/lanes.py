"""`Lanes`: WIDTH doubles that a kernel adds and multiplies as if they were one number.

LLVM will not vectorise a loop that carries as much state as ours do, and Numba has no vector type.
This adds one, so that a kernel has one line for each equation and keeps its state in registers.
LLVM maps it onto whatever vector unit the processor has. Indices are not checked: callers pad.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

# Several registers wide, so that the processor has independent work while it waits for a result.
WIDTH = 32

Lanes = Any  # for annotations; the type exists only inside compiled code
intrinsic: Any = extending.intrinsic  # its callers omit the first argument, the typing context

_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(32)
_VECTOR = ir.VectorType(_DOUBLE, WIDTH)
_BITS = ir.VectorType(ir.IntType(64), WIDTH)
_FUSE = ("contract",)  # a * b + c may round once; nothing is reordered


def padded(length: int) -> int:
    """`length`, rounded up to whole blocks of WIDTH."""
    return -(-length // WIDTH) * WIDTH


def aligned_zeros(size: int) -> NDArray[np.float64]:
    """Zeros that begin on a cache line, so that no load or store of a block straddles two."""
    spare = np.zeros(size + 7)
    skip = -spare.ctypes.data // 8 % 8
    return spare[skip : skip + size]


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"Lanes{WIDTH}")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, front_type: Any) -> None:
        super().__init__(manager, front_type, _VECTOR)


def _shuffle(builder: Any, first: Any, second: Any, picks: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, WIDTH), picks))


def _spread(builder: Any, value: Any) -> Any:
    """`value` in every lane, unless it is Lanes already."""
    if value.type == _VECTOR:
        return value
    if isinstance(value.type, ir.IntType):
        value = builder.sitofp(value, _DOUBLE)
    first = builder.insert_element(_VECTOR(ir.Undefined), value, _INDEX(0))
    return _shuffle(builder, first, first, [0] * WIDTH)


def _define_operator(functions: list[Any], emit: Callable[..., Any]) -> None:
    def typing(context: Any) -> Callable[..., Any]:
        return lambda left, right: _LANES if _LANES in (left, right) else None

    def lowering(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit(builder, *(_spread(builder, value) for value in arguments), flags=_FUSE)

    for function in functions:
        type_callable(function)(typing)
        lower_builtin(function, _LanesType, _LanesType)(lowering)
        lower_builtin(function, _LanesType, types.Number)(lowering)
        lower_builtin(function, types.Number, _LanesType)(lowering)


_define_operator([operator.add, operator.iadd], ir.IRBuilder.fadd)
_define_operator([operator.sub, operator.isub], ir.IRBuilder.fsub)
_define_operator([operator.mul, operator.imul], ir.IRBuilder.fmul)


def _lanewise(result: Any, arguments: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    """An intrinsic's signature and code, where `emit` takes the builder and Lanes alone."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *(_spread(builder, value) for value in values))

    return result(*map(types.unliteral, arguments)), codegen


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), _VECTOR.as_pointer())


def _is_double_array(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float64 and array.layout == "C"


@intrinsic
def load(typing: Any, array: Any, start: Any) -> Any:
    """array.flat[start : start + WIDTH]"""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return (_LANES(array, types.intp), codegen) if _is_double_array(array) else None


@intrinsic
def store(typing: Any, array: Any, start: Any, lanes: Any) -> Any:
    """array.flat[start : start + WIDTH] = lanes"""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=8)

    return (types.void(array, types.intp, _LANES), codegen) if _is_double_array(array) else None


@intrinsic
def spread(typing: Any, value: Any) -> Any:
    """`value` in every lane."""
    return _lanewise(_LANES, (value,), lambda builder, lanes: lanes)


@intrinsic
def lane(typing: Any, lanes: Any, index: Any) -> Any:
    """lanes[index]"""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return types.float64(_LANES, types.intp), codegen


@intrinsic
def shift_up(typing: Any, entering: Any, lanes: Any) -> Any:
    """[entering, *lanes[:-1]]"""
    picks = list(range(WIDTH - 1, 2 * WIDTH - 1))
    return _lanewise(_LANES, (entering, lanes), lambda b, new, old: _shuffle(b, new, old, picks))


@intrinsic
def shift_down(typing: Any, lanes: Any, entering: Any) -> Any:
    """[*lanes[1:], entering]"""
    picks = list(range(1, WIDTH + 1))
    return _lanewise(_LANES, (lanes, entering), lambda b, old, new: _shuffle(b, old, new, picks))


@intrinsic
def total(typing: Any, lanes: Any) -> Any:
    """sum(lanes)"""

    def emit(builder: Any, values: Any) -> Any:
        kind = ir.FunctionType(_DOUBLE, [_DOUBLE, _VECTOR])
        name = f"llvm.vector.reduce.fadd.v{WIDTH}f64"
        reduce = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.call(reduce, [_DOUBLE(-0.0), values], fastmath=("reassoc",))

    return _lanewise(types.float64, (lanes,), emit)


@intrinsic
def running_total(typing: Any, lanes: Any) -> Any:
    """cumsum(lanes)"""

    def emit(builder: Any, values: Any) -> Any:
        for distance in (2**step for step in range(WIDTH.bit_length() - 1)):
            picks = list(range(WIDTH - distance, 2 * WIDTH - distance))
            earlier = _shuffle(builder, _spread(builder, _DOUBLE(-0.0)), values, picks)
            values = builder.fadd(values, earlier)
        return values

    return _lanewise(_LANES, (lanes,), emit)


@intrinsic
def where_below(typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """where(left < right, then, otherwise)"""

    def emit(builder: Any, x: Any, y: Any, yes: Any, no: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", x, y), yes, no)

    return _lanewise(_LANES, (left, right, then, otherwise), emit)


@intrinsic
def all_below(typing: Any, left: Any, right: Any) -> Any:
    """all(left < right)"""

    def emit(builder: Any, x: Any, y: Any) -> Any:
        mask = builder.bitcast(builder.fcmp_ordered("<", x, y), ir.IntType(WIDTH))
        return builder.icmp_signed("==", mask, mask.type(-1))

    return _lanewise(types.boolean, (left, right), emit)


@intrinsic
def polynomial(typing: Any, x: Any, coefficients: Any) -> Any:
    """Horner's rule, for a tuple of coefficients with the highest power first."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result, *rest = (_spread(builder, c) for c in cgutils.unpack_tuple(builder, values[1]))
        for coefficient in rest:
            product = builder.fmul(result, values[0], flags=_FUSE)
            result = builder.fadd(product, coefficient, flags=_FUSE)
        return result

    return _LANES(_LANES, coefficients), codegen


@intrinsic
def low_bits_as_exponent(typing: Any, lanes: Any) -> Any:
    """The doubles whose exponent field is the lowest bits of `lanes`."""

    def emit(builder: Any, values: Any) -> Any:
        shifted = builder.shl(builder.bitcast(values, _BITS), _BITS([52] * WIDTH))
        return builder.bitcast(shifted, _VECTOR)

    return _lanewise(_LANES, (lanes,), emit)
