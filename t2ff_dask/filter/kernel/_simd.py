"""Sixteen pixels at a time: a vector type for kernels, which LLVM maps onto any processor.

Left to vectorise the same loops itself, LLVM adds alias checks, unaligned stores and scalar tails,
and ran them at a third of the speed. Here every pixel also goes through the same instructions,
wherever its chunk begins. `load` and `store` check no bounds: `_workspace` leaves room for them.

Arithmetic and comparison operators work lane by lane, and a plain number stands for 16 copies.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Context, Signature
from numba.extending import lower_builtin, models, register_model, type_callable

from t2ff_dask.filter.model import LANES

# Untyped, since callers leave out the first parameter of what it decorates.
intrinsic: Any = extending.intrinsic

Emit = Callable[..., ir.Value]
Values = Sequence[ir.Value]
Typed = tuple[Signature, Emit]


class _Lanes(types.Type):
    def __init__(self, dtype: types.Type) -> None:
        self.bitwidth: int = getattr(dtype, "bitwidth", 1)
        self.dtype, self.is_float = dtype, isinstance(dtype, types.Float)
        super().__init__(f"lanes({dtype})")


_MASK, _COUNTS = _Lanes(types.boolean), _Lanes(types.int32)


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, lanes: _Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, LANES))


def _common(*operands: types.Type) -> Any:
    """The one vector type among operands that are otherwise numbers, or None."""
    found = {each for each in operands if not isinstance(each, types.Number)}
    lanes = found.pop() if len(found) == 1 else None
    return lanes if isinstance(lanes, _Lanes) else None


def _as_lanes(
    context: BaseContext, builder: ir.IRBuilder, value: ir.Value, given: types.Type, lanes: _Lanes
) -> ir.Value:
    if isinstance(given, _Lanes):
        return value
    empty = ir.Constant(context.get_value_type(lanes), ir.Undefined)
    scalar = context.cast(builder, value, given, lanes.dtype)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), LANES)(None))


def _lanewise(emit: Emit) -> Emit:
    """Code that calls `emit(builder, lanes, *vectors)`, with numbers spread over the lanes."""

    def code(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        lanes, pairs = _common(*signature.args), zip(values, signature.args, strict=True)
        return emit(builder, lanes, *(_as_lanes(context, builder, *pair, lanes) for pair in pairs))

    return code


def _define(function: Callable[..., object], emit: Emit, result: _Lanes | None = None) -> None:
    @type_callable(function)
    def _typer(_: Context) -> Callable[..., _Lanes | None]:
        return lambda a, b: (result or lanes) if (lanes := _common(a, b)) else None

    for pair in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(function, *pair)(_lanewise(emit))


def _instruction(for_floats: str, for_integers: str) -> Emit:
    return lambda builder, lanes, a, b: getattr(
        builder, for_floats if lanes.is_float else for_integers
    )(a, b)


def _comparison(symbol: str) -> Emit:
    return lambda builder, lanes, a, b: (
        builder.fcmp_ordered if lanes.is_float else builder.icmp_signed
    )(symbol, a, b)


for _name, _instructions in {
    "add": ("fadd", "add"),
    "sub": ("fsub", "sub"),
    "mul": ("fmul", "mul"),
    "truediv": ("fdiv", ""),
    "and": ("", "and_"),
    "or": ("", "or_"),
    "lshift": ("", "shl"),
    "rshift": ("", "lshr"),
}.items():
    for _form in (f"__{_name}__", f"__i{_name}__"):
        _define(getattr(operator, _form), _instruction(*_instructions))
for _name, _symbol in {
    "eq": "==",
    "ne": "!=",
    "lt": "<",
    "le": "<=",
    "gt": ">",
    "ge": ">=",
}.items():
    _define(getattr(operator, _name), _comparison(_symbol), _MASK)


def _llvm(builder: ir.IRBuilder, name: str, lanes: _Lanes, *vectors: ir.Value) -> ir.Value:
    kind = ir.FunctionType(vectors[0].type, [vector.type for vector in vectors])
    name = f"llvm.{name}.v{LANES}f{lanes.bitwidth}"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), vectors)


def _address(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
) -> tuple[ir.Value, ir.Type]:
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, values[0])
    index = [context.cast(builder, values[i], signature.args[i], types.intp) for i in (1, 2)]
    pointer = cgutils.get_item_pointer(context, builder, kind, array, index)
    vector = ir.VectorType(context.get_data_type(kind.dtype), LANES)
    return builder.bitcast(pointer, vector.as_pointer()), vector


def _lanes_of(array: types.Array) -> _Lanes:
    assert array.ndim == 2 and array.layout == "C", "vectors need a contiguous 2-D array"
    return _Lanes(array.dtype) if isinstance(array.dtype, types.Float) else _COUNTS


@intrinsic
def load(_: object, array: types.Array, y: types.Type, x: types.Type) -> Typed:
    """`array[y, x : x + 16]`. Bytes widen to int32."""

    def code(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        pointer, vector = _address(context, builder, signature, values)
        loaded = builder.load(pointer, align=1, typ=vector)
        wide = context.get_value_type(signature.return_type)
        return loaded if vector == wide else builder.zext(loaded, wide)

    return _lanes_of(array)(array, y, x), code


@intrinsic
def store(_: object, array: types.Array, y: types.Type, x: types.Type, value: types.Type) -> Typed:
    def code(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        pointer, vector = _address(context, builder, signature, values)
        wide = _as_lanes(context, builder, values[3], value, _lanes_of(array))
        builder.store(
            wide if vector == wide.type else builder.trunc(wide, vector), pointer, align=1
        )
        return context.get_dummy_value()

    assert isinstance(value, types.Number) or value == _lanes_of(array)
    return types.none(array, y, x, value), code


@intrinsic
def spread(_: object, array: types.Array, number: types.Type) -> Typed:
    """`number` in every lane, of the type that `load(array, ...)` has."""

    def code(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        return _as_lanes(context, builder, values[1], number, signature.return_type)

    return _lanes_of(array)(array, number), code


@intrinsic
def where(_: object, mask: _Lanes, a: types.Type, b: types.Type) -> Typed:
    lanes = _common(a, b) or _COUNTS

    def code(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        pairs = zip(values[1:], (a, b), strict=True)
        return builder.select(values[0], *(_as_lanes(context, builder, *p, lanes) for p in pairs))

    return lanes(mask, a, b), code


@intrinsic(prefer_literal=True)
def slide(_: object, a: types.Type, b: types.Type, start: types.IntegerLiteral) -> Typed:
    """Sixteen lanes from the literal `start` on, of `a` followed by `b`."""

    def code(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        lanes = list(range(start.literal_value, start.literal_value + LANES))
        return builder.shuffle_vector(*values[:2], ir.VectorType(ir.IntType(32), LANES)(lanes))

    return a(a, b, start), code


@intrinsic
def least(_: object, a: types.Type, b: types.Type) -> Typed:
    """The smaller; `b` where either is NaN."""
    code = _lanewise(lambda out, _, a, b: out.select(out.fcmp_ordered("<", a, b), a, b))
    return _common(a, b)(a, b), code


@intrinsic
def most(_: object, a: types.Type, b: types.Type) -> Typed:
    """The larger; `b` where either is NaN."""
    code = _lanewise(lambda out, _, a, b: out.select(out.fcmp_ordered(">", a, b), a, b))
    return _common(a, b)(a, b), code


@intrinsic
def fma(_: object, a: types.Type, b: types.Type, c: types.Type) -> Typed:
    """a * b + c, in one instruction where there is one."""
    code = _lanewise(lambda builder, lanes, *abc: _llvm(builder, "fmuladd", lanes, *abc))
    return _common(a, b, c)(a, b, c), code


@intrinsic
def size(_: object, a: types.Type) -> Typed:
    return a(a), _lanewise(lambda builder, lanes, a: _llvm(builder, "fabs", lanes, a))


@intrinsic
def is_number(_: object, a: types.Type) -> Typed:
    return _MASK(a), _lanewise(lambda builder, _, a: builder.fcmp_ordered("ord", a, a))


@intrinsic
def to_float32(_: object, numbers: _Lanes) -> Typed:
    def emit(builder: ir.IRBuilder, lanes: _Lanes, a: ir.Value) -> ir.Value:
        floats = ir.VectorType(ir.FloatType(), LANES)
        convert = builder.fptrunc if lanes.is_float else builder.sitofp
        return a if a.type == floats else convert(a, floats)

    return _Lanes(types.float32)(numbers), _lanewise(emit)


@intrinsic
def bits(_: object, mask: _Lanes) -> Typed:
    """An integer with bit i set where lane i is true; so, is any?"""
    code = _lanewise(lambda out, _, a: out.zext(out.bitcast(a, ir.IntType(LANES)), ir.IntType(64)))
    return types.int64(mask), code


@intrinsic
def half_to_the(_: object, power: _Lanes) -> Typed:
    """2 ** -power for power >= 0, nearly to the type's precision."""
    width = power.bitwidth
    mantissa, degree = (23, 5) if width == 32 else (52, 11)

    def emit(builder: ir.IRBuilder, lanes: _Lanes, power: ir.Value) -> ir.Value:
        def constant(value: float, kind: ir.Type = power.type) -> ir.Value:
            return ir.Constant(kind, [value] * LANES)

        power = builder.select(builder.fcmp_ordered("<", power, constant(60)), power, constant(60))
        # Adding 1.5 * 2**mantissa rounds to a whole number, and leaves it in the low bits.
        shifted = builder.fsub(constant(1.5 * 2**mantissa), power)
        rest = builder.fsub(builder.fsub(constant(1.5 * 2**mantissa), shifted), power)
        terms = [1.0]
        for order in range(1, degree + 1):
            terms.append(terms[-1] * 0.6931471805599453 / order)
        series = constant(terms.pop())
        while terms:
            series = _llvm(builder, "fmuladd", lanes, series, rest, constant(terms.pop()))
        whole = ir.VectorType(ir.IntType(width), LANES)
        exponent = builder.shl(builder.bitcast(shifted, whole), constant(mantissa, whole))
        return builder.bitcast(builder.add(builder.bitcast(series, whole), exponent), power.type)

    return power(power), _lanewise(emit)
