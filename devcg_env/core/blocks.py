"""Value types for kernels: a few floats held in vector registers.

A block has `WIDTH` floats of one vector. Lanes hold one float each of `LANES` independent problems.
Numba's auto-vectoriser keeps such short loops in memory. Both support arithmetic with their own kind
and with floats; LLVM maps them to whatever vector width the processor has.

`load` and `store` count in values from the start of a C-contiguous array and check no bounds.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, njit, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from devcg_env.core.arrays import Array
from devcg_env.core.jit import inlined

WIDTH, LANES = 24, 16
_IN_PART = 8
_PART = ir.VectorType(ir.DoubleType(), _IN_PART)
_INT32, _INT64 = ir.IntType(32), ir.IntType(64)

Block = Any
intrinsic: Any = extending.intrinsic


class BlockType(types.Type):
    def __init__(self, floats: int) -> None:
        self.parts = floats // _IN_PART
        super().__init__(name=f"Block{floats}")


_block, _lanes = BlockType(WIDTH), BlockType(LANES)


@register_model(BlockType)
class _BlockModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.ArrayType(_PART, kind.parts))


def _kind_among(*kinds: Any) -> BlockType:
    return next((kind for kind in kinds if isinstance(kind, BlockType)), _block)


def _shuffle(builder: Any, part: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(part, part, ir.Constant(ir.VectorType(_INT32, len(lanes)), lanes))


def _parts(context: Any, builder: Any, kind: Any, value: Any, like: BlockType) -> list[Any]:
    if kind == like:
        return [builder.extract_value(value, part) for part in range(like.parts)]
    number = context.cast(builder, value, kind, types.float64)
    first_lane = builder.insert_element(ir.Constant(_PART, None), number, _INT32(0))
    return [_shuffle(builder, first_lane, [0] * _IN_PART)] * like.parts


def _pack(builder: Any, parts: list[Any]) -> Any:
    block = ir.Constant(ir.ArrayType(_PART, len(parts)), None)
    for index, part in enumerate(parts):
        block = builder.insert_value(block, part, index)
    return block


def _pointers(context: Any, builder: Any, signature: Any, values: Any, kind: BlockType) -> list[Any]:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    index = context.cast(builder, values[1], signature.args[1], types.int64)
    first = builder.gep(data, [builder.mul(index, _INT64(kind.parts * _IN_PART))])
    return [
        builder.bitcast(builder.gep(first, [_INT64(part * _IN_PART)]), _PART.as_pointer())
        for part in range(kind.parts)
    ]


def _holds_blocks(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64


def _loader(kind: BlockType) -> Any:
    @intrinsic
    def load(typing: Any, array: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pointers = _pointers(context, builder, signature, values, kind)
            return _pack(builder, [builder.load(pointer, align=8) for pointer in pointers])

        return (kind(array, index), emit) if _holds_blocks(array) else None

    return load


def _filler(kind: BlockType) -> Any:
    @intrinsic
    def filled(typing: Any, number: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return _pack(builder, _parts(context, builder, number, values[0], kind))

        return kind(number), emit

    return filled


load, filled = _loader(_block), _filler(_block)
load_lanes, in_lanes = _loader(_lanes), _filler(_lanes)


@intrinsic
def store(typing: Any, array: Any, index: Any, block: Any) -> Any:
    """A plain number fills a block."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = _kind_among(block)
        parts = _parts(context, builder, block, values[2], kind)
        for part, pointer in zip(parts, _pointers(context, builder, signature, values, kind), strict=True):
            builder.store(part, pointer, align=8)

    return (types.void(array, index, block), emit) if _holds_blocks(array) else None


def _binary(operation: Callable[..., Any], as_bits: bool = False) -> Any:
    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        kind = _kind_among(left, right)

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            sides = [
                _parts(context, builder, *side, kind) for side in zip((left, right), values, strict=True)
            ]
            parts = [operation(builder, *pair) for pair in zip(*sides, strict=True)]
            return _bits(builder, parts) if as_bits else _pack(builder, parts)

        return (types.int64 if as_bits else kind)(left, right), emit

    return apply


def _define_operator(python_operator: Any, instruction: str) -> None:
    apply = _binary(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]))

    def choose(left, right):  # type: ignore[no-untyped-def]  # Numba compares the two signatures
        is_ours = isinstance(left, BlockType) or isinstance(right, BlockType)
        return (lambda left, right: apply(left, right)) if is_ours else None

    overload(python_operator)(choose)


for _operator, _instruction in [
    (operator.add, "fadd"),
    (operator.iadd, "fadd"),
    (operator.sub, "fsub"),
    (operator.isub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
]:
    _define_operator(_operator, _instruction)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _bits(builder: Any, masks: list[Any]) -> Any:
    def joined(low: Any, high: Any) -> Any:
        lanes = list(range(2 * low.type.count))
        return builder.shuffle_vector(low, high, ir.Constant(ir.VectorType(_INT32, len(lanes)), lanes))

    masks = masks + [ir.Constant(masks[0].type, None)] * (4 - len(masks))
    mask = joined(joined(masks[0], masks[1]), joined(masks[2], masks[3]))
    return builder.zext(builder.bitcast(mask, _INT32), _INT64)


maximum, minimum = _binary(_larger), _binary(_smaller)
# Bit t of the result says whether left[t] > right[t].
greater = _binary(lambda builder, a, b: builder.fcmp_ordered(">", a, b), as_bits=True)


@intrinsic
def where(typing: Any, bits: Any, chosen: Any, otherwise: Any) -> Any:
    kind = _kind_among(chosen, otherwise)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sides = [_parts(context, builder, signature.args[k], values[k], kind) for k in (1, 2)]
        kept = []
        for index, pair in enumerate(zip(*sides, strict=True)):
            byte = builder.trunc(builder.lshr(values[0], _INT64(index * _IN_PART)), ir.IntType(_IN_PART))
            kept.append(builder.select(builder.bitcast(byte, ir.VectorType(ir.IntType(1), _IN_PART)), *pair))
        return _pack(builder, kept)

    return kind(types.int64, chosen, otherwise), emit


@inlined
def only(bits: int, block: Block) -> Block:
    """The block with 0 wherever the bit is not set."""
    return where(bits, block, 0.0)


def _reduction(combine: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def apply(typing: Any, block: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            parts = _parts(context, builder, _block, values[0], _block)
            part = reduce(lambda a, b: combine(builder, a, b), parts)
            while (half := part.type.count // 2) > 0:
                low, high = list(range(half)), list(range(half, 2 * half))
                part = combine(builder, _shuffle(builder, part, low), _shuffle(builder, part, high))
            return builder.extract_element(part, _INT32(0))

        return types.float64(_block), emit

    return apply


total = _reduction(lambda builder, a, b: builder.fadd(a, b))
largest = _reduction(_larger)


@intrinsic
def count_bits(typing: Any, bits: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        count = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(_INT64, [_INT64]), "llvm.ctpop.i64"
        )
        return builder.call(count, values)

    return types.int64(types.int64), emit


# Kernels carry it in their own cache. Cached apart, two cold processes could mix up its variants.
@njit
def scratch(rows: int, blocks: int) -> Array:
    """Zeros of shape `[rows, blocks * WIDTH]`, aligned so that no load straddles two cache lines."""
    size = rows * blocks * WIDTH
    memory = np.zeros(size + _IN_PART)
    skipped = (-(np.int64(memory.ctypes.data) // 8)) % _IN_PART
    return memory[skipped : skipped + size].reshape(rows, blocks * WIDTH)


@inlined
def dot(left: Array, left_row: int, right: Array, right_row: int) -> float:
    blocks = left.shape[1] // WIDTH
    products = filled(0.0)
    for block in range(blocks):
        products += load(left, left_row * blocks + block) * load(right, right_row * blocks + block)
    return total(products)


@inlined
def combine(target: Array, row: int, keep: float, source: Array, source_row: int, factor: float) -> None:
    """`target[row] = keep * target[row] + factor * source[source_row]`."""
    blocks = target.shape[1] // WIDTH
    for block in range(blocks):
        added = factor * load(source, source_row * blocks + block)
        store(target, row * blocks + block, keep * load(target, row * blocks + block) + added)
