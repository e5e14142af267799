"""Draws side by side, as bytes of 0 or 1. LLVM's own vectors widen these needlessly.

Each function works on TILE lanes from a place in contiguous arrays. Bounds are not checked.
"""

# mypy: disable-error-code="no-untyped-def"

from functools import cache

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from fastsurv._kernels.lanes import pointer, splat

TILE = 32
_BYTES, _SHORTS, _INTS = (ir.VectorType(ir.IntType(bits), TILE) for bits in (8, 16, 32))
_FLOATS = ir.VectorType(ir.DoubleType(), TILE)


@cache
def has_mask_registers() -> bool:
    """Without AVX-512's, the sums of ``sweep_tile`` spill to memory, and it is the slower way."""
    return "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2]


@intrinsic
def label_tile(_, numbers, used, n, left, out, at):
    """A step of ``draws.deal_two``, by the first bits alone. True if a lane is in doubt."""

    def emit(context, builder, signature, args):
        x = builder.load(pointer(context, builder, numbers, args, _SHORTS), align=2)
        held = pointer(context, builder, left, (args[3], args[5]), _SHORTS)
        before, size = builder.load(held, align=2), splat(builder, args[2], _SHORTS)
        product = builder.mul(builder.zext(x, _INTS), builder.zext(size, _INTS))
        whole = builder.trunc(builder.lshr(product, _INTS([16] * TILE)), _SHORTS)
        is_within = builder.icmp_unsigned("<", whole, before)
        after = builder.sub(before, builder.zext(is_within, _SHORTS))
        builder.store(after, held, align=2)
        labels = pointer(context, builder, out, args[4:], _BYTES)
        builder.store(builder.zext(is_within, _BYTES), labels, align=1)
        is_last = builder.and_(is_within, builder.icmp_unsigned("==", whole, after))
        may_carry = builder.icmp_unsigned(">", builder.mul(x, size), builder.neg(size))
        doubts = builder.bitcast(builder.and_(is_last, may_carry), ir.IntType(TILE))
        return builder.icmp_unsigned("!=", doubts, doubts.type(0))

    return types.boolean(numbers, types.uint64, types.uint16, left, out, types.uint64), emit


@intrinsic
def sweep_tile(_, terms, places, lo, hi, labels, at, score, variance):
    """Add a stratum to ``score[at:]`` and ``variance[at:]``, with the sums held in registers.

    Cell i has its labels from ``labels[places[i] + at]``, and ``terms[i]`` is its score, its
    coefficient and its number at risk. The cells ``lo:hi`` are exits, and the latest is first.
    """

    def emit(context, builder, signature, args):
        def read(kind, array, place):
            return builder.load(
                builder.gep(context.make_array(kind)(context, builder, array).data, [place])
            )

        def add(total, term):
            return builder.fadd(total, term, flags=("contract",))

        ends = [pointer(context, builder, score, (own, args[5]), _FLOATS) for own in args[6:]]
        first = _FLOATS(None), *(builder.load(own, align=8) for own in ends)
        n, u, v = (cgutils.alloca_once_value(builder, own) for own in first)
        with cgutils.for_range(builder, args[3], args[2]) as loop:
            i, whole = loop.index, loop.index.type
            row = builder.mul(i, whole(3))
            a, c, everyone = (read(terms, args[0], builder.add(row, whole(k))) for k in range(3))
            place = builder.add(read(places, args[1], i), args[5])
            own = builder.load(pointer(context, builder, labels, (args[4], place), _BYTES), align=1)
            is_second = builder.icmp_unsigned("!=", own, _BYTES(None))
            for total, term in ((n, _FLOATS([1.0] * TILE)), (u, splat(builder, a, _FLOATS))):
                so_far = builder.load(total)
                builder.store(builder.select(is_second, add(so_far, term), so_far), total)
            with builder.if_then(builder.fcmp_ordered("!=", c, c.type(0))):
                others = builder.fsub(splat(builder, everyone, _FLOATS), builder.load(n))
                weighted = builder.fmul(splat(builder, c, _FLOATS), builder.load(n))
                term = builder.fmul(weighted, others, flags=("contract",))
                builder.store(add(builder.load(v), term), v)
        for total, end in zip((u, v), ends, strict=True):
            builder.store(builder.load(total), end, align=8)

    whole = types.int64
    return types.void(terms, places, whole, whole, labels, whole, score, variance), emit
