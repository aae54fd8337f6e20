"""Eight float32 values at a time, for compiled loops that Numba does not vectorise.

LLVM maps the type to the registers of the machine. Addresses count elements from the
start of a contiguous float32 array of any shape, and are not checked.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

WIDTH = 8
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_INDICES = ir.VectorType(ir.IntType(32), WIDTH)
_FUSE = ["contract"]


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(data, [arguments[1]])


def _spread(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INDICES([0] * WIDTH))


def _larger(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", first, second), first, second)


def _absolute(builder: Any, value: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    name = f"llvm.fabs.v{WIDTH}f32"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [value])


def _on_lanes(signature: Any, emit: Callable[..., Any]) -> Any:
    return signature, lambda _context, builder, _signature, arguments: emit(builder, *arguments)


@intrinsic
def _load(_context: Any, array: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        pointer = builder.bitcast(address, _VECTOR.as_pointer())
        return builder.load(pointer, align=4, typ=_VECTOR)

    return _LANES(array, types.intp), generate


@intrinsic
def _load_one(_context: Any, array: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        return _spread(builder, builder.load(address, typ=ir.FloatType()))

    return _LANES(array, types.intp), generate


@intrinsic
def _store(_context: Any, array: Any, at: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        builder.store(arguments[2], builder.bitcast(address, _VECTOR.as_pointer()), align=4)
        return context.get_dummy_value()

    return types.void(array, types.intp, _LANES), generate


@intrinsic
def _filled(_context: Any, value: Any) -> Any:
    return _on_lanes(_LANES(types.float32), _spread)


@intrinsic
def _reverse(_context: Any, value: Any) -> Any:
    order = _INDICES(list(range(WIDTH))[::-1])
    return _on_lanes(_LANES(_LANES), lambda builder, a: builder.shuffle_vector(a, a, order))


@intrinsic
def _add(_context: Any, first: Any, second: Any) -> Any:
    return _on_lanes(_LANES(_LANES, _LANES), lambda builder, a, b: builder.fadd(a, b))


@intrinsic
def _subtract(_context: Any, first: Any, second: Any) -> Any:
    return _on_lanes(_LANES(_LANES, _LANES), lambda builder, a, b: builder.fsub(a, b))


@intrinsic
def _add_product(_context: Any, total: Any, first: Any, second: Any) -> Any:
    def emit(builder: Any, total: Any, a: Any, b: Any) -> Any:
        return builder.fadd(total, builder.fmul(a, b, flags=_FUSE), flags=_FUSE)

    return _on_lanes(_LANES(_LANES, _LANES, _LANES), emit)


@intrinsic
def _maximum(_context: Any, first: Any, second: Any) -> Any:
    return _on_lanes(_LANES(_LANES, _LANES), _larger)


@intrinsic
def _magnitude(_context: Any, value: Any) -> Any:
    return _on_lanes(_LANES(_LANES), _absolute)


# Compiled code calls these without the first argument, which the type checker cannot know.
load: Any = _load
"""load(array, at): eight neighbours."""
load_one: Any = _load_one
"""load_one(array, at): one value in every lane."""
store: Any = _store
"""store(array, at, lanes)."""
filled: Any = _filled
reverse: Any = _reverse
add: Any = _add
subtract: Any = _subtract
add_product: Any = _add_product
"""add_product(total, a, b): total + a b."""
maximum: Any = _maximum
magnitude: Any = _magnitude
