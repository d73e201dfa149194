"""The compiled forms of `intrinsics`, in LLVM's instructions. An array is passed as its address."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.extending import intrinsic, overload
from numba.types import UniTuple, boolean, float64, int64, none, uint8, uint64, voidptr

from cachesim.core.arrays import Array
from cachesim.jit import intrinsics
from cachesim.jit.intrinsics import LANES, ROWS, STAMPS

_WORD, _BYTES = ir.IntType(32), ir.IntType(8).as_pointer()
_FLOATS, _COUNTS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(_WORD, LANES)


def _compiles_to(function: Callable[..., Any], implementation: Callable[..., Any]) -> None:
    overload(function, {"forceinline": True}, strict=False)(lambda *_: implementation)


def _pointer(builder: ir.IRBuilder, start: ir.Value, offset: ir.Value, kind: ir.Type) -> ir.Value:
    """To a value of this kind, `offset` bytes from the start."""
    return builder.bitcast(builder.gep(start, [offset]), kind.as_pointer())


@intrinsic
def _leading_zeros(typing_context: Any, value: Any) -> Any:
    return int64(int64), lambda _, builder, __, args: builder.ctlz(args[0], ir.IntType(1)(0))


@intrinsic
def _bit_count(typing_context: Any, word: Any) -> Any:
    return int64(uint64), lambda _, builder, __, args: builder.ctpop(args[0])


@intrinsic
def _load_word(typing_context: Any, data: Any, at: Any) -> Any:
    def generate(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        return builder.load(_pointer(builder, args[0], args[1], ir.IntType(64)), align=1)

    return uint64(voidptr, int64), generate


@intrinsic
def _call_back(typing_context: Any, address: Any, whole: Any, first: Any, second: Any) -> Any:
    def generate(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        values = [*(builder.extract_value(args[1], n) for n in range(5)), *args[2:]]
        kind = ir.FunctionType(ir.IntType(64), [value.type for value in values])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

    return int64(int64, UniTuple(int64, 5), float64, float64), generate


@intrinsic
def _add_lanes(
    typing_context: Any, like: Any, totals: Any, at: Any, masks: Any, amount: Any
) -> Any:
    bits = like.dtype.bitwidth
    kind = ir.VectorType(ir.IntType(bits), 512 // bits)

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> None:
        _, totals, at, masks, amount = args
        target = _pointer(builder, totals, builder.mul(at, at.type(bits // 8)), kind)
        first = builder.insert_element(kind(None), amount, _WORD(0))
        amounts = builder.shuffle_vector(first, first, ir.VectorType(_WORD, kind.count)(None))
        chosen = builder.load(builder.bitcast(masks, kind.as_pointer()), align=4)
        both = builder.add(builder.load(target, align=4), builder.and_(chosen, amounts))
        builder.store(both, target, align=4)

    return none(like, voidptr, uint64, voidptr, like.dtype), generate


@intrinsic
def _restamp(typing_context: Any, stamps: Any, counts: Any, limits: Any) -> Any:
    kind = ir.VectorType(_WORD, STAMPS)

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        pointers = [builder.bitcast(address, kind.as_pointer()) for address in args]
        stamps, counts, limits = (builder.load(pointer, align=4) for pointer in pointers)
        is_due = builder.icmp_unsigned(">=", builder.sub(counts, stamps), limits)
        counts = builder.add(counts, builder.zext(is_due, kind))
        builder.store(builder.select(is_due, counts, stamps), pointers[0], align=4)
        builder.store(counts, pointers[1], align=4)
        return builder.bitcast(is_due, ir.IntType(STAMPS))

    return uint8(voidptr, voidptr, voidptr), generate


@intrinsic
def _multiply_block(
    typing_context: Any, a: Any, starts: Any, strides: Any, corner: Any, depth: Any, add: Any
) -> Any:
    """`starts` and `strides` are those of a, b and the result."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> None:
        _, starts, strides, corner, depth, add = args
        row, column = builder.extract_value(corner, 0), builder.extract_value(corner, 1)
        rows = [builder.add(row, row.type(n)) for n in range(ROWS)]
        fused = builder.module.declare_intrinsic(
            f"llvm.fmuladd.v{LANES}f32", fnty=ir.FunctionType(_FLOATS, [_FLOATS] * 3)
        )

        def cell(matrix: int, i: ir.Value, j: ir.Value, kind: ir.Type = _FLOATS) -> ir.Value:
            steps = [builder.extract_value(strides, [matrix, axis]) for axis in range(2)]
            layout = a.layout if matrix == 0 else "C"
            if layout in "FC":  # a constant step lets the loop be unrolled
                steps["FC".index(layout)] = i.type(4)
            offset = builder.add(builder.mul(i, steps[0]), builder.mul(j, steps[1]))
            start = builder.inttoptr(builder.extract_value(starts, matrix), _BYTES)
            return _pointer(builder, start, offset, kind)

        firsts = [
            builder.select(add, builder.load(cell(2, i, column), align=4), _FLOATS(None))
            for i in rows
        ]
        before = builder.block
        test, body, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(test)
        builder.position_at_end(test)
        step, sums = builder.phi(depth.type), [builder.phi(_FLOATS) for _ in rows]
        builder.cbranch(builder.icmp_signed("<", step, depth), body, after)
        builder.position_at_end(body)
        right = builder.load(cell(1, step, column), align=4)
        for i, total, first in zip(rows, sums, firsts, strict=True):
            one = builder.load(cell(0, i, step, ir.FloatType()))
            left = builder.insert_element(_FLOATS(None), one, _WORD(0))
            left = builder.shuffle_vector(left, left, _COUNTS(None))
            total.add_incoming(first, before)
            total.add_incoming(builder.call(fused, [left, right, total]), body)
        step.add_incoming(step.type(0), before)
        step.add_incoming(builder.add(step, step.type(1)), body)
        builder.branch(test)
        builder.position_at_end(after)
        for i, total in zip(rows, sums, strict=True):
            builder.store(total, cell(2, i, column), align=4)

    return none(a, starts, strides, corner, int64, boolean), generate


def _multiply(a: Array, b: Array, result: Array, row: int, column: int, add: bool) -> None:
    starts = a.ctypes.data, b.ctypes.data, result.ctypes.data
    strides = a.strides, b.strides, result.strides
    _multiply_block(a, starts, strides, (row, column), a.shape[1], add)


_compiles_to(intrinsics.bit_length, lambda value: 64 - _leading_zeros(value))
_compiles_to(intrinsics.bit_count, lambda word: _bit_count(word))
_compiles_to(intrinsics.load_word, lambda data, at: _load_word(data.ctypes, at))
_compiles_to(
    intrinsics.add_lanes,
    lambda totals, at, masks, amount: _add_lanes(totals, totals.ctypes, at, masks.ctypes, amount),
)
_compiles_to(intrinsics.restamp, lambda a, b, c: _restamp(a.ctypes, b.ctypes, c.ctypes))
_compiles_to(intrinsics.call_back, lambda at, whole, a, b: _call_back(at, whole, a, b))
_compiles_to(intrinsics.multiply_block, _multiply)
