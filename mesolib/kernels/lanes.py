"""`Lanes`: doubles that a kernel adds and multiplies as if they were one number.

LLVM will not vectorise a loop that carries as much state as ours do, and Numba has no vector type.
This adds one, so that a kernel has one line for each equation and keeps its state in registers.
LLVM maps it onto whatever vector unit the processor has. Indices are not checked: callers pad.
There are WIDTH of them, except where they come from `rows`.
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
_FUSE = ("contract",)  # a * b + c may round once; nothing is reordered


def padded(length: int) -> int:
    """`length`, rounded up to whole blocks of WIDTH."""
    return -(-length // WIDTH) * WIDTH


def aligned_zeros(size: int) -> NDArray[np.float64]:
    """Zeros that begin on a cache line, so that no load or store of a block straddles two."""
    spare = np.zeros(size + 7)
    skip = -spare.ctypes.data // 8 % 8
    return spare[skip : skip + size]


class LanesType(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"Lanes{width}")


_LANES = LanesType(WIDTH)


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, front_type: Any) -> None:
        super().__init__(manager, front_type, ir.VectorType(_DOUBLE, front_type.width))


def shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(_INDEX, len(picks)), picks)
    return builder.shuffle_vector(first, second, mask)


def in_every_lane(builder: Any, value: Any, width: int = WIDTH) -> Any:
    """`value` in every lane, unless it is Lanes already."""
    if isinstance(value.type, ir.VectorType):
        return value
    if isinstance(value.type, ir.IntType):
        value = builder.sitofp(value, _DOUBLE)
    first = builder.insert_element(ir.VectorType(_DOUBLE, width)(ir.Undefined), value, _INDEX(0))
    return shuffle(builder, first, first, [0] * width)


def _common(arguments: tuple[Any, ...]) -> LanesType | None:
    """The one type of Lanes among numbers."""
    kinds = {kind for kind in arguments if not isinstance(kind, types.Number)}
    return kinds.pop() if len(kinds) == 1 and isinstance(next(iter(kinds)), LanesType) else None


def _define_operator(functions: list[Any], emit: Callable[..., Any]) -> None:
    def typing(context: Any) -> Callable[..., Any]:
        return lambda left, right: _common((left, right))

    def lowering(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        width = signature.return_type.width
        return emit(builder, *(in_every_lane(builder, x, width) for x in arguments), flags=_FUSE)

    for function in functions:
        type_callable(function)(typing)
        lower_builtin(function, LanesType, LanesType)(lowering)
        lower_builtin(function, LanesType, types.Number)(lowering)
        lower_builtin(function, types.Number, LanesType)(lowering)


_define_operator([operator.add, operator.iadd], ir.IRBuilder.fadd)
_define_operator([operator.sub, operator.isub], ir.IRBuilder.fsub)
_define_operator([operator.mul, operator.imul], ir.IRBuilder.fmul)
_define_operator([operator.truediv], ir.IRBuilder.fdiv)


def _lanewise(result: Any, arguments: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    """An intrinsic's signature and code, where `emit` takes the builder and Lanes alone.

    A `result` of None stands for Lanes as wide as the arguments.
    """
    kind = _common(arguments) or _LANES

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *(in_every_lane(builder, value, kind.width) for value in values))

    return (result or kind)(*map(types.unliteral, arguments)), codegen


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
    return _lanewise(None, (value,), lambda builder, lanes: lanes)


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
    return _lanewise(None, (entering, lanes), lambda b, new, old: shuffle(b, new, old, picks))


@intrinsic
def shift_down(typing: Any, lanes: Any, entering: Any) -> Any:
    """[*lanes[1:], entering]"""
    picks = list(range(1, WIDTH + 1))
    return _lanewise(None, (lanes, entering), lambda b, old, new: shuffle(b, old, new, picks))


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
def sqrt(typing: Any, lanes: Any) -> Any:
    """sqrt(lanes)"""

    def emit(builder: Any, values: Any) -> Any:
        kind, name = ir.FunctionType(values.type, [values.type]), f"llvm.sqrt.v{lanes.width}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [values])

    return _lanewise(None, (lanes,), emit)


@intrinsic
def where_below(typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """where(left < right, then, otherwise)"""

    def emit(builder: Any, x: Any, y: Any, yes: Any, no: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", x, y), yes, no)

    return _lanewise(None, (left, right, then, otherwise), emit)


@intrinsic
def all_below(typing: Any, left: Any, right: Any) -> Any:
    """all(left < right)"""

    def emit(builder: Any, x: Any, y: Any) -> Any:
        mask = builder.bitcast(builder.fcmp_ordered("<", x, y), ir.IntType(x.type.count))
        return builder.icmp_signed("==", mask, mask.type(-1))

    return _lanewise(types.boolean, (left, right), emit)


@intrinsic
def polynomial(typing: Any, x: Any, coefficients: Any) -> Any:
    """Horner's rule, for a tuple of coefficients with the highest power first."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        terms = cgutils.unpack_tuple(builder, values[1])
        result, *rest = (in_every_lane(builder, term, x.width) for term in terms)
        for coefficient in rest:
            product = builder.fmul(result, values[0], flags=_FUSE)
            result = builder.fadd(product, coefficient, flags=_FUSE)
        return result

    return x(x, coefficients), codegen


@intrinsic
def low_bits_as_exponent(typing: Any, lanes: Any) -> Any:
    """The doubles whose exponent field is the lowest bits of `lanes`."""

    def emit(builder: Any, values: Any) -> Any:
        bits = ir.VectorType(ir.IntType(64), values.type.count)
        shifted = builder.shl(builder.bitcast(values, bits), bits([52] * bits.count))
        return builder.bitcast(shifted, values.type)

    return _lanewise(None, (lanes,), emit)
