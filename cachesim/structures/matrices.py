"""Small matrix products for compiled code.

At these sizes a call to BLAS or torch costs more than the arithmetic. Each column of the result
also comes from the same instructions wherever it stands, so no forecast depends on another.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from cachesim.core.arrays import Array
from cachesim.core.jit import inline

ROWS, LANES = 4, 16  # a block of the result that fits in the registers of any vector unit


@inline
def multiply(a: Array, b: Array, result: Array, add: bool) -> None:
    """`result = a @ b`, or `+=`, in float32. Only `a` may be a transposed view.

    The result's rows must be a multiple of ROWS, and its columns of LANES.
    """
    for row in range(0, result.shape[0], ROWS):
        for column in range(0, result.shape[1], LANES):
            _multiply_block(a, b, result, row, column, add)


@intrinsic
def _multiply_block(
    typing_context: Any, a: Any, b: Any, result: Any, row: Any, column: Any, add: Any
) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        kinds, (row, column, add) = signature.args[:3], args[3:]
        arrays = [context.make_array(kinds[n])(context, builder, args[n]) for n in range(3)]
        vector, word = ir.VectorType(ir.FloatType(), LANES), ir.IntType(32)
        fused = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(vector, [vector] * 3), f"llvm.fmuladd.v{LANES}f32"
        )

        def cell(which: int, i: Any, j: Any) -> Any:
            return cgutils.get_item_pointer(context, builder, kinds[which], arrays[which], [i, j])

        def lanes(which: int, i: Any) -> Any:
            return builder.bitcast(cell(which, i, column), vector.as_pointer())

        rows = [builder.add(row, row.type(n)) for n in range(ROWS)]
        sums = [
            cgutils.alloca_once_value(
                builder, builder.select(add, builder.load(lanes(2, i), align=4), vector(None))
            )
            for i in rows
        ]
        with cgutils.for_range(builder, builder.extract_value(arrays[0].shape, 1)) as loop:
            right = builder.load(lanes(1, loop.index), align=4)
            for i, total in zip(rows, sums, strict=True):
                one = builder.insert_element(
                    vector(None), builder.load(cell(0, i, loop.index)), word(0)
                )
                left = builder.shuffle_vector(one, one, ir.VectorType(word, LANES)(None))
                builder.store(builder.call(fused, [left, right, builder.load(total)]), total)
        for i, total in zip(rows, sums, strict=True):
            builder.store(builder.load(total), lanes(2, i), align=4)

    return types.none(a, b, result, types.int64, types.int64, types.boolean), generate
