"""A register of float32 values, for compiled loops that Numba does not vectorise.

`Lanes` take +, − and *, with each other or with a float32 on the right. LLVM maps them to
the registers of the machine, whatever those are. Addresses count elements from the start
of a contiguous float32 array of any shape, and are not checked.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

_CHOSEN = getattr(config, "CPU_FEATURES", None)  # by NUMBA_CPU_NAME or NUMBA_CPU_FEATURES
_FEATURES = get_host_cpu_features() if _CHOSEN is None else _CHOSEN
WIDTH = 16 if "+avx512f" in _FEATURES else 8
"""Of the lanes that `load` gives. It never decides a result beyond rounding."""
MOST_WIDTH = 16
"""A multiple of `WIDTH` on every machine."""
RUN = 8
"""Of the lanes for short rows, where wider ones would mostly straddle cache lines."""
TILE = 12
"""The rows that `multiply_tile` holds in registers."""
FUSED = ["contract"]


class Lanes(types.Type):
    """The type of `width` values."""

    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"Lanes{width}")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, vector(kind.width))


REAL, COMPLEX = Lanes(WIDTH), Lanes(2 * WIDTH)


def aligned(shape: Sequence[int], values: np.ndarray | float | None = None) -> np.ndarray:
    """A float32 array that starts on a cache line, so that no load straddles two."""
    size = math.prod(shape)
    spare = np.empty(size + MOST_WIDTH, dtype=np.float32)
    start = -spare.ctypes.data // 4 % MOST_WIDTH
    array = spare[start : start + size].reshape(shape)
    if values is not None:
        array[...] = values
    return array


def vector(width: int = WIDTH) -> Any:
    """LLVM's type of so many float32 values."""
    return ir.VectorType(ir.FloatType(), width)


def shuffle(builder: Any, first: Any, second: Any, order: Iterable[int]) -> Any:
    """Emit the lanes at `order`, counted through `first` and then `second`."""
    indices = [int(index) for index in order]
    return builder.shuffle_vector(
        first, second, ir.VectorType(ir.IntType(32), len(indices))(indices)
    )


def spread(builder: Any, value: Any, width: int = WIDTH) -> Any:
    """Emit a scalar in every lane."""
    empty = ir.VectorType(value.type, width)(None)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return shuffle(builder, first, first, [0] * width)


def read(builder: Any, data: Any, at: Any, width: int = WIDTH) -> Any:
    """Emit a load of `width` neighbours."""
    pointer = builder.bitcast(builder.gep(data, [at]), vector(width).as_pointer())
    return builder.load(pointer, align=4, typ=vector(width))


def _write(builder: Any, data: Any, at: Any, value: Any) -> None:
    pointer = builder.bitcast(builder.gep(data, [at]), value.type.as_pointer())
    builder.store(value, pointer, align=4)


def emitted(signature: Any, emit: Callable[..., Any]) -> tuple[Any, Any]:
    """What an intrinsic returns. `emit` takes the builder, and arrays as their data."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        values = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(signature.args, arguments, strict=True)
        ]
        result = emit(builder, *values)
        if isinstance(result, list):
            return context.make_tuple(builder, signature.return_type, result)
        return context.get_dummy_value() if result is None else result

    return signature, generate


def _define_operator(operation: Any, instruction: str) -> None:
    @infer_global(operation)
    class _Typing(AbstractTemplate):
        def generic(self, kinds: Any, _keywords: Any) -> Any:
            if len(kinds) == 2 and isinstance(kinds[0], Lanes):
                return kinds[0](*kinds) if kinds[1] in (kinds[0], types.float32) else None
            return None

    @lower_builtin(operation, Lanes, Lanes)
    @lower_builtin(operation, Lanes, types.float32)
    def _lower(_context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, second = arguments
        if signature.args[1] == types.float32:
            second = spread(builder, second, first.type.count)
        return getattr(builder, instruction)(first, second, flags=FUSED)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")

# Compiled code calls intrinsics without their first argument, which mypy cannot know.
operation: Callable[[Any], Any] = intrinsic


@operation
def load(_context: Any, array: Any, at: Any) -> Any:
    """`WIDTH` neighbours."""
    return emitted(REAL(array, types.intp), read)


@operation
def load_run(_context: Any, array: Any, at: Any) -> Any:
    """`RUN` neighbours."""
    return emitted(Lanes(RUN)(array, types.intp), partial(read, width=RUN))


@operation
def load_complex(_context: Any, array: Any, at: Any) -> Any:
    """`WIDTH` real parts, and the `WIDTH` imaginary parts that follow them."""
    return emitted(COMPLEX(array, types.intp), partial(read, width=2 * WIDTH))


@operation
def store(_context: Any, array: Any, at: Any, value: Any) -> Any:
    """Write lanes of any width."""
    return emitted(types.void(array, types.intp, value), _write)


@operation
def filled(_context: Any, value: Any) -> Any:
    """One value in every lane."""
    return emitted(REAL(types.float32), spread)


@operation
def reverse(_context: Any, value: Any) -> Any:
    """The lanes in the opposite order."""
    order = range(value.width)[::-1]
    return emitted(value(value), lambda builder, a: shuffle(builder, a, a, order))


@operation
def times_i(_context: Any, value: Any) -> Any:
    """Complex lanes times the imaginary unit."""
    order = [*range(3 * WIDTH, 4 * WIDTH), *range(WIDTH)]
    return emitted(
        COMPLEX(COMPLEX), lambda builder, a: shuffle(builder, a, builder.fneg(a), order)
    )


def larger(builder: Any, first: Any, second: Any) -> Any:
    """Emit the larger in each lane; `second` where `first` is NaN."""
    return builder.select(builder.fcmp_ordered(">", first, second), first, second)


@operation
def maximum(_context: Any, first: Any, second: Any) -> Any:
    """The larger in each lane."""
    return emitted(REAL(REAL, REAL), larger)


@operation
def tagged(_context: Any, value: Any, tag: Any, field: Any) -> Any:
    """The lanes with `tag` in the low bits of `field`, so that a maximum names itself."""

    def emit(builder: Any, value: Any, tag: Any, field: Any) -> Any:
        bits = builder.bitcast(value, ir.VectorType(tag.type, WIDTH))
        kept = builder.and_(bits, spread(builder, builder.not_(field)))
        return builder.bitcast(builder.or_(kept, spread(builder, tag)), vector())

    return emitted(REAL(REAL, types.int32, types.int32), emit)


def add_neighbours(builder: Any, parts: Sequence[Any]) -> Any:
    """Emit, from n registers, the sums of each n neighbouring lanes; n is a power of two."""
    while len(parts) > 1:
        parts = [
            builder.fadd(*(shuffle(builder, a, b, range(odd, 2 * WIDTH, 2)) for odd in (0, 1)))
            for a, b in zip(parts[::2], parts[1::2], strict=True)
        ]
    return parts[0]


@operation
def total(_context: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def emit(builder: Any, value: Any) -> Any:
        for _ in range(WIDTH.bit_length() - 1):
            value = add_neighbours(builder, [value, value])
        return builder.extract_element(value, ir.IntType(32)(0))

    return emitted(types.float32(REAL), emit)


def _steps(builder: Any, first: Any, step: Any, count: int) -> list[Any]:
    return [builder.add(first, builder.mul(step, step.type(i))) for i in range(count)]


@operation
def transpose(
    _context: Any, source: Any, at: Any, step: Any, out: Any, to: Any, by: Any
) -> Any:
    """Transpose a square of `WIDTH` rows. Each array comes with its start and row step."""

    def emit(builder: Any, source: Any, at: Any, step: Any, out: Any, to: Any, by: Any) -> None:
        rows = [read(builder, source, place) for place in _steps(builder, at, step, WIDTH)]
        distance = WIDTH // 2
        while distance:  # exchange the blocks beside the diagonal, at each size in turn
            upper = [i + (WIDTH - distance) * bool(i & distance) for i in range(WIDTH)]
            for row in (row for row in range(WIDTH) if not row & distance):
                pair = rows[row], rows[row + distance]
                rows[row] = shuffle(builder, *pair, upper)
                rows[row + distance] = shuffle(builder, *pair, (i + distance for i in upper))
            distance //= 2
        for place, value in zip(_steps(builder, to, by, WIDTH), rows, strict=True):
            _write(builder, out, place, value)

    index = types.intp
    return emitted(types.void(source, index, index, out, index, index), emit)


@operation
def multiply_tile(
    _context: Any, rows: Any, first: Any, step: Any, panel: Any, start: Any, count: Any
) -> Any:
    """The product of a (`TILE`, count) and a (count, `WIDTH`) matrix, as `TILE` lanes.

    The first begins at element `first` of `rows`, with rows `step` apart. The second is
    contiguous from element `start` of `panel`.
    """

    def emit(
        builder: Any, rows: Any, first: Any, step: Any, panel: Any, start: Any, count: Any
    ) -> list[Any]:
        sums = [cgutils.alloca_once_value(builder, vector()(None)) for _ in range(TILE)]
        with cgutils.for_range(builder, count) as loop:
            at = builder.add(start, builder.mul(loop.index, count.type(WIDTH)))
            column = read(builder, panel, at)
            places = _steps(builder, builder.add(first, loop.index), step, TILE)
            for own, place in zip(sums, places, strict=True):
                factor = builder.load(builder.gep(rows, [place]), typ=ir.FloatType())
                product = builder.fmul(spread(builder, factor), column, flags=FUSED)
                builder.store(builder.fadd(builder.load(own), product, flags=FUSED), own)
        return [builder.load(own) for own in sums]

    index = types.intp
    return emitted(types.UniTuple(REAL, TILE)(rows, index, index, panel, index, index), emit)


@operation
def store_sum_and_difference(
    _context: Any, array: Any, at: Any, first: Any, second: Any
) -> Any:
    """Write, in a row, the lanes of the sum of two tiles and then of their difference."""

    def emit(builder: Any, data: Any, at: Any, first: Any, second: Any) -> None:
        places = _steps(builder, at, at.type(WIDTH), 2 * TILE)
        for row in range(TILE):
            pair = [builder.extract_value(tile, row) for tile in (first, second)]
            _write(builder, data, places[row], builder.fadd(*pair))
            _write(builder, data, places[TILE + row], builder.fsub(*pair))

    return emitted(types.void(array, types.intp, first, second), emit)


@operation
def store_tile(_context: Any, array: Any, at: Any, step: Any, tile: Any) -> Any:
    """Write the lanes of a tile, `step` elements apart."""

    def emit(builder: Any, data: Any, at: Any, step: Any, tile: Any) -> None:
        for row, place in enumerate(_steps(builder, at, step, TILE)):
            _write(builder, data, place, builder.extract_value(tile, row))

    return emitted(types.void(array, types.intp, types.intp, tile), emit)
