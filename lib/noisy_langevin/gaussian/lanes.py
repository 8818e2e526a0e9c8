"""Eight floats as one value inside numba kernels.

The filters' inner loops, over models or over nodes, are too short for the compiler to vectorise by
itself. LLVM lowers this type to whatever vector instructions the processor has.
"""

import operator
from typing import Any, NamedTuple

import numpy as np
from langevin_paper.compilation import Array, inline, kernel
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 8
TILE = LANES * LANES
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


@kernel
def aligned_zeros(size: int) -> Array:
    """Zeros that begin on a cache line, so that no load straddles two."""
    memory = np.zeros(size + LANES)
    start = -(np.int64(memory.ctypes.data) // 8) % LANES
    return memory[start : start + size]


def aligned(values: Array) -> Array:
    """A flat copy that begins on a cache line."""
    return np.positive(values.ravel(), out=aligned_zeros(values.size))


class _Lanes(types.Type):
    pass


_lanes = _Lanes("Lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer())


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """array[start : start + 8] of a contiguous float64 array, unchecked."""
    return _lanes(array, types.intp), lambda *call: call[1].load(_address(*call), align=8)


@intrinsic
def store(_: Any, array: Any, start: Any, value: Any) -> Any:
    """array[start : start + 8] = value, unchecked."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=8)

    return types.void(array, types.intp, _lanes), generate


@intrinsic
def spread(_: Any, value: Any) -> Any:
    """The same number in every lane. Lanes stay as they are."""
    kind = _lanes if value == _lanes else types.float64
    return _lanes(kind), lambda _, builder, __, args: _spread(builder, args[0])


def _call(builder: Any, name: str, result: Any, args: Any, **options: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in args])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, args, **options)


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum over the lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        terms = [ir.DoubleType()(-0.0), args[0]]
        return _call(builder, "vector.reduce.fadd", ir.DoubleType(), terms, fastmath=("reassoc",))

    return types.float64(_lanes), generate


@intrinsic
def largest(_: Any, value: Any) -> Any:
    """The largest lane, of those that are not NaN."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call(builder, "vector.reduce.fmax", ir.DoubleType(), args)

    return types.float64(_lanes), generate


@intrinsic
def first(_: Any, value: Any) -> Any:
    lane = ir.IntType(32)(0)
    return types.float64(_lanes), lambda _, builder, __, args: builder.extract_element(*args, lane)


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    return _lanes(_lanes), lambda _, builder, __, args: _call(builder, "sqrt", _VECTOR, args)


@intrinsic
def rint(_: Any, value: Any) -> Any:
    return _lanes(_lanes), lambda _, builder, __, args: _call(builder, "rint", _VECTOR, args)


@intrinsic
def maximum(_: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left, right = (_spread(builder, value) for value in args)
        return builder.select(builder.fcmp_ordered(">", left, right), left, right)

    return _lanes(left, right), generate


def _define(symbol: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            operands = [_spread(builder, value) for value in args]
            return getattr(builder, instruction)(*operands, flags=("contract",))

        return _lanes(left, right), generate

    @overload(symbol)
    def select(left, right):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        if _lanes in (left, right) and {left, right} <= {_lanes, types.float64}:
            return lambda left, right: apply(left, right)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, f"i{_name}"), _instruction)  # as in +=


class Matrix(NamedTuple):
    """Entries of eight lanes each, read and written as matrix[i, j]. Its rows are a TILE apart."""

    memory: Array
    at: int


_INLINED = {"jit_options": {"_nrt": False, "forceinline": True}, "strict": False}


@overload(operator.getitem, **_INLINED)
def _entry(matrix: Any, place: Any) -> Any:
    if getattr(matrix, "instance_class", None) is Matrix and isinstance(place, types.BaseTuple):
        return lambda matrix, place: load(
            matrix.memory, matrix.at + place[0] * TILE + place[1] * LANES
        )


@overload(operator.setitem, **_INLINED)
def _set_entry(matrix: Any, place: Any, value: Any) -> Any:
    def write(matrix, place, value):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        store(matrix.memory, matrix.at + place[0] * TILE + place[1] * LANES, spread(value))

    return write if getattr(matrix, "instance_class", None) is Matrix else None


@inline
def minimum(left: Any, right: Any) -> Any:
    return -1.0 * maximum(-1.0 * left, -1.0 * right)


@inline
def wrap(angle: Any, period: float) -> Any:
    """The short way round a ring. A period of 0 is a line."""
    return angle - period * rint(angle * (1 / period)) if period else angle


@inline
def bell(u2: Any) -> Any:
    """exp(-u²/2) as the 64th power of a short series; libm's exp would not vectorise."""
    a = u2 * (1 / 128)
    value = 1.0 + a * (
        1.0 + a * (1 / 2 + a * (1 / 6 + a * (1 / 24 + a * (1 / 120 + a * (1 / 720)))))
    )
    for _ in range(6):
        value = value * value
    return 1.0 / value


@inline
def add(array: Array, start: int, value: Any) -> None:
    """array[start : start + 8] += value, unchecked."""
    store(array, start, load(array, start) + value)


@inline
def through(tiles: Array, at: int, values: Array, start: int) -> Any:
    """values[start : start + 8] times the 8 by 8 tile that begins at `at`."""
    even = odd = spread(0.0)  # two sums hide the latency of the additions
    for row in range(0, LANES, 2):
        even = even + load(tiles, at + row * LANES) * values[np.uint64(start + row)]
        odd = odd + load(tiles, at + (row + 1) * LANES) * values[np.uint64(start + row + 1)]
    return even + odd
