"""Short float32 vectors for numba, which LLVM maps to whatever SIMD registers the processor has.

They support +, − and × with each other and with scalars. Writing the kernels with them keeps sums in registers,
which the automatic vectorizer does not manage for these loops. Loads and stores check no bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDE, NARROW = 16, 8
_FAST = ("fast",)
_FLOAT, _INTEGER = ir.FloatType(), ir.IntType(32)
# 2^r on [−½, ½] to 2e-7.
_POWER_SERIES = (
    np.polynomial.Chebyshev.interpolate(np.exp2, 5, domain=[-0.5, 0.5]).convert(kind=np.polynomial.Polynomial).coef
)


def padded(count: int) -> int:
    """The smallest multiple of `WIDE` that holds `count`."""
    return -(-count // WIDE) * WIDE


class Lanes(types.Type):
    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(name=f"Lanes{count}")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(_FLOAT, lanes.count))


def _constant(kind: Any, values: Any) -> Any:
    return ir.Constant(ir.VectorType(kind, len(values)), list(values))


def _broadcast(context: Any, builder: Any, value: Any, kind: Any, count: int) -> Any:
    if isinstance(kind, Lanes):
        return value
    empty = ir.Constant(ir.VectorType(_FLOAT, count), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, kind, types.float32), _INTEGER(0))
    return builder.shuffle_vector(first, empty, _constant(_INTEGER, [0] * count))


def _define_operator(function: Callable[..., Any], instruction: str) -> None:
    @type_callable(function)
    def result_type(_: Any) -> Any:
        def typer(left: Any, right: Any) -> Any:
            lanes = {kind for kind in (left, right) if not isinstance(kind, types.Number)}
            return lanes.pop() if len(lanes) == 1 and all(isinstance(kind, Lanes) for kind in lanes) else None

        return typer

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        count, typed = signature.return_type.count, zip(values, signature.args, strict=True)
        return getattr(builder, instruction)(*(_broadcast(context, builder, *one, count) for one in typed), flags=_FAST)

    for operands in (Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes):
        lower_builtin(function, *operands)(lower)


for _name in "add", "sub", "mul":
    _define_operator(getattr(operator, _name), f"f{_name}")
    _define_operator(getattr(operator, f"i{_name}"), f"f{_name}")


def _address(context: Any, builder: Any, signature: Any, values: Any, count: int) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), ir.VectorType(_FLOAT, count).as_pointer())


def _is_buffer(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


def _loader(count: int) -> Any:
    @intrinsic
    def load(_: Any, array: Any, start: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.load(_address(context, builder, signature, values, count), align=4)

        return (Lanes(count)(array, types.intp), lower) if _is_buffer(array) else None

    return load


def _ramp(count: int, step: float) -> Any:
    @intrinsic
    def ramp(_: Any) -> Any:
        return Lanes(count)(), lambda *_: _constant(_FLOAT, [step * lane for lane in range(count)])

    return ramp


load_wide, load_narrow = _loader(WIDE), _loader(NARROW)
zeros_wide, zeros_narrow, ramp_narrow = _ramp(WIDE, 0.0), _ramp(NARROW, 0.0), _ramp(NARROW, 1.0)


def _store(_: Any, array: Any, start: Any, lanes: Any) -> Any:
    """Write the lanes to a contiguous array, from a flat index on."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values, lanes.count), align=4)
        return context.get_dummy_value()

    return (types.none(array, types.intp, lanes), lower) if _is_buffer(array) else None


def _total(_: Any, lanes: Any) -> Any:
    """The sum of the lanes."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value, count = values[0], lanes.count
        while count > 1:
            count //= 2
            halves = (_constant(_INTEGER, range(start, start + count)) for start in (0, count))
            value = builder.fadd(*(builder.shuffle_vector(value, value, half) for half in halves))
        return builder.extract_element(value, _INTEGER(0))

    return types.float32(lanes), lower


def _half_power(_: Any, lanes: Any) -> Any:
    """2^−x for x ≥ 0, never below 2^−40, which keeps products clear of slow denormal numbers."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value, count = values[0], lanes.count

        def number(constant: float) -> Any:
            return _constant(_FLOAT, [float(np.float32(constant))] * count)

        value = builder.select(builder.fcmp_ordered("<", value, number(40)), value, number(40))
        name, kind = f"llvm.rint.v{count}f32", ir.FunctionType(value.type, [value.type])
        rint = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
        whole = builder.call(rint, [value])
        rest, series = builder.fsub(whole, value), number(_POWER_SERIES[-1])
        for coefficient in _POWER_SERIES[-2::-1]:
            series = builder.fadd(builder.fmul(series, rest, flags=_FAST), number(coefficient), flags=_FAST)
        integers = ir.VectorType(_INTEGER, count)
        exponent = builder.shl(builder.fptosi(whole, integers), _constant(_INTEGER, [23] * count))
        return builder.bitcast(builder.sub(builder.bitcast(series, integers), exponent), value.type)

    return lanes(lanes), lower


store: Any = intrinsic(_store)
total: Any = intrinsic(_total)
half_power: Any = intrinsic(_half_power)
