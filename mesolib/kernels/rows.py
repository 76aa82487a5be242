"""`Rows`: a place in a buffer whose entries are Lanes, so that `m[cell]` is one value a lane.

The number of lanes is part of the type, and one kernel compiles for one lane or for several. A
block is BLOCK consecutive doubles: many entries of one lane, or a few of several. A strip is STRIP
entries, whatever their lanes. Like a pointer, Rows check no index and keep nothing alive.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from mesolib.kernels.lanes import LanesType, in_every_lane, intrinsic, shuffle

BLOCK, STRIP = 16, 8

Rows = Any  # for annotations
Integers = Any  # a pointer to int64


class _RowsType(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"Rows{width}")


@register_model(_RowsType)
class _RowsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, front_type: Any) -> None:
        vector = ir.VectorType(ir.DoubleType(), front_type.width)
        super().__init__(manager, front_type, vector.as_pointer())


@type_callable(operator.getitem)
def _type_entry(context: Any) -> Any:
    return lambda rows, index: LanesType(rows.width) if isinstance(rows, _RowsType) else None


@type_callable(operator.setitem)
def _type_assignment(context: Any) -> Any:
    def typing(rows: Any, index: Any, value: Any) -> Any:
        if not isinstance(rows, _RowsType):
            return None
        fits = isinstance(value, types.Number) or value == LanesType(rows.width)
        return types.none if fits else None

    return typing


@lower_builtin(operator.getitem, _RowsType, types.Integer)
def _entry(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(builder.gep(values[0], values[1:]), align=8)


@lower_builtin(operator.setitem, _RowsType, types.Integer, types.Any)
def _assign(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    rows, index, value = values
    value = in_every_lane(builder, value, signature.args[0].width)
    builder.store(value, builder.gep(rows, [index]), align=8)
    return context.get_dummy_value()


@intrinsic
def start_of(typing: Any, array: Any, one_a_lane: Any) -> Any:
    """Where a contiguous array begins: Rows with a lane for each item of a tuple, or Integers."""
    kind = _RowsType(len(one_a_lane)) if array.dtype == types.float64 else types.CPointer(types.i8)

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.bitcast(data, context.get_value_type(kind))

    return (kind(array, one_a_lane), codegen) if array.layout == "C" else None


@intrinsic
def after(typing: Any, rows: Any, count: Any) -> Any:
    """rows[count:]"""
    return rows(rows, types.intp), lambda _, builder, __, values: builder.gep(values[0], values[1:])


@intrinsic
def fields(typing: Any, rows: Any, offsets: Any) -> Any:
    """A named tuple of offsets into `rows`, as one of the places that they stand for."""
    kind = types.NamedUniTuple(rows, len(offsets), offsets.instance_class)

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = [builder.gep(values[0], [n]) for n in cgutils.unpack_tuple(builder, values[1])]
        return context.make_tuple(builder, kind, places)

    return kind(rows, offsets), codegen


def _recast(rows: Any, kind: Any) -> Any:
    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(kind))

    return kind(rows), codegen


@intrinsic
def as_blocks(typing: Any, rows: Any) -> Any:
    """The same memory, a block at a time."""
    return _recast(rows, _RowsType(BLOCK))


@intrinsic
def as_strips(typing: Any, rows: Any) -> Any:
    """The same memory, STRIP entries at a time."""
    return _recast(rows, _RowsType(STRIP * rows.width))


@intrinsic
def as_numbers(typing: Any, rows: Any) -> Any:
    """The same memory, a double at a time."""
    return _recast(rows, types.CPointer(types.float64))


@intrinsic
def tile(typing: Any, lanes: Any, like: Any) -> Any:
    """An entry of the blocks or strips `like`, with `lanes` all through it."""
    picks = [i % lanes.width for i in range(like.width)]

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return shuffle(builder, values[0], values[0], picks)

    return LanesType(like.width)(lanes, like), codegen


@intrinsic
def fold(typing: Any, block: Any, like: Any) -> Any:
    """The sum of a block's entries, which are as wide as `like`."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        total = values[0]
        while (size := total.type.count) > like.width:
            halves = range(size // 2), range(size // 2, size)
            total = builder.fadd(*(shuffle(builder, total, total, list(half)) for half in halves))
        return total

    return like(block, like), codegen
