"""A float32 matrix product that rounds every element alike.

BLAS does not: with AVX2 it adds in an order that depends on a column's place, which would let a
threshold depend on the block. Here each element is one chain of multiply-adds.
"""

from functools import partial
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

from cubesar._kernels.core.compiled import compiled

# The sums of this many rows and columns fill twelve vector registers.
ROWS = 6
COLUMNS = 32 if binding.get_host_cpu_features().get("avx512f") else 16


def multiply_plainly(left: np.ndarray, right: np.ndarray, result: np.ndarray) -> None:
    """``result[i, j] = Σₖ left[i, k] right[k, j]``, rounded to float32 after each k in turn.

    A product of two float32 is exact in float64, as it is in a fused multiply-add. Rows of
    ``result`` beyond those of ``left`` stay as they are, and those that it lacks are not formed.
    """
    result[: len(left)] = 0
    _add_plainly(left, right, result)


def _add_plainly(left: np.ndarray, right: np.ndarray, result: np.ndarray) -> None:
    sums = result[: len(left)]
    for weights, values in zip(left[: len(sums)].T, right.astype(np.float64), strict=True):
        sums[:] = sums + np.outer(weights, values)


@compiled
def multiply_in_tiles(left: np.ndarray, right: np.ndarray, result: np.ndarray) -> None:
    """The same in registers, for C-ordered arrays whose columns are a multiple of `COLUMNS`.

    The left side may also be the transpose of a C-ordered array.
    """
    for column in range(0, right.shape[1], COLUMNS):
        for row in range(0, min(len(left), len(result)), ROWS):
            _multiply_tile(left, right, result, (row, column))


@compiled
def _add_in_tiles(left: np.ndarray, right: np.ndarray, result: np.ndarray) -> None:
    for column in range(0, right.shape[1], COLUMNS):
        for row in range(0, min(len(left), len(result)), ROWS):
            _add_tile(left, right, result, (row, column))


# Python cannot run the tile, which exists only as LLVM's instructions.
multiply = multiply_plainly if config.DISABLE_JIT else multiply_in_tiles
# As `multiply`, but on top of what the result holds.
add_product = _add_plainly if config.DISABLE_JIT else _add_in_tiles


@compiled
def aligned_zeros(size: int) -> np.ndarray:
    """Room for the right side or the result. Vectors that straddle cache lines cost a quarter."""
    spare = np.zeros(size + 16, np.float32)
    first = 16 - np.intp(spare.ctypes.data) % 64 // 4
    return spare[first : first + size]


@intrinsic
def _multiply_tile(typing: Any, left: Any, right: Any, result: Any, corner: Any) -> Any:
    return _tile(left, right, result, adds=False)


@intrinsic
def _add_tile(typing: Any, left: Any, right: Any, result: Any, corner: Any) -> Any:
    return _tile(left, right, result, adds=True)


def _tile(left: Any, right: Any, result: Any, adds: bool) -> Any:
    is_packed = left.layout in "CF" and right.layout == result.layout == "C"
    if is_packed and all(x.dtype == types.float32 for x in (left, right, result)):
        signature = types.void(left, right, result, types.UniTuple(types.intp, 2))
        return signature, partial(_write_tile, adds)
    return None


def _write_tile(adds: bool, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """As LLVM's own vectors, since its optimiser does not keep a loop's sums in registers."""
    left, right, result = (
        context.make_array(kind)(context, builder, value)
        for kind, value in zip(signature.args[:3], arguments, strict=False)
    )
    first, column = cgutils.unpack_tuple(builder, arguments[3])
    vector = ir.VectorType(ir.FloatType(), COLUMNS)
    zero, lanes = first.type(0), ir.Constant(ir.VectorType(ir.IntType(32), COLUMNS), None)
    fused = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(vector, [vector] * 3), f"llvm.fmuladd.v{COLUMNS}f32"
    )

    def address(array: Any, row: Any, column: Any, kind: Any = vector) -> Any:
        inner = int(array is not left or signature.args[0].layout == "C")
        slow, fast = (row, column) if inner else (column, row)
        offset = builder.add(builder.mul(slow, builder.extract_value(array.shape, inner)), fast)
        return builder.bitcast(builder.gep(array.data, [offset]), kind.as_pointer())

    # Beyond the last row, that row is done again.
    count, terms = cgutils.unpack_tuple(builder, left.shape)
    room = builder.extract_value(result.shape, 0)
    count = builder.select(builder.icmp_signed("<", room, count), room, count)
    last = builder.sub(count, first.type(1))
    rows = [builder.add(first, first.type(n)) for n in range(ROWS)]
    rows = [builder.select(builder.icmp_signed("<", row, last), row, last) for row in rows]
    starts = [
        builder.load(address(result, row, column), align=4) if adds else ir.Constant(vector, None)
        for row in rows
    ]
    sums = [cgutils.alloca_once_value(builder, start) for start in starts]
    with cgutils.for_range(builder, terms) as loop:
        values = builder.load(address(right, loop.index, column), align=4)
        for row, total in zip(rows, sums, strict=True):
            weight = builder.load(address(left, row, loop.index, ir.FloatType()))
            weight = builder.insert_element(ir.Constant(vector, None), weight, zero)
            weights = builder.shuffle_vector(weight, weight, lanes)
            builder.store(builder.call(fused, [weights, values, builder.load(total)]), total)
    for row, total in zip(rows, sums, strict=True):
        builder.store(builder.load(total), address(result, row, column), align=4)
