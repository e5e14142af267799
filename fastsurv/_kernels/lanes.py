"""A few floats that are worked on as one, with + - and *.

A record has a dozen values or so, and a compiler's own vectors pay only in longer loops than that.
LLVM turns these into whatever the processor has.
"""

# mypy: disable-error-code="no-untyped-def"

import operator

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.imputils import RefType, iternext_impl
from numba.extending import intrinsic, lower_builtin, models, overload, register_model

from fastsurv._kernels.jit import shared

LANES = 4


@shared
def padded(n: int) -> int:
    """The room for n values and one more."""
    return (n // LANES + 1) * LANES


class _Lanes(types.Type):
    def __init__(self, width):
        self.width = width
        super().__init__(f"Lanes{width}")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager, kind):
        super().__init__(manager, kind, ir.VectorType(ir.DoubleType(), kind.width))


def splat(builder, value, vector):
    one = builder.insert_element(vector(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), vector.count)(None))


def pointer(context, builder, kind, args, vector):
    data = context.make_array(kind)(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), vector.as_pointer())


@intrinsic
def zeros(_, width):
    if not isinstance(width, types.IntegerLiteral):
        return None
    kind = _Lanes(width.literal_value)
    return kind(width), lambda context, *_: context.get_value_type(kind)(None)


@intrinsic
def load_like(_, array, at, like):
    """From element ``at`` of a contiguous array, whatever its shape. Bounds are not checked."""

    def emit(context, builder, signature, args):
        return builder.load(pointer(context, builder, array, args, args[2].type), align=8)

    return like(array, types.int64, like), emit


@intrinsic
def load(_, array, at):
    def emit(context, builder, signature, args):
        vector = context.get_value_type(signature.return_type)
        return builder.load(pointer(context, builder, array, args, vector), align=8)

    return _Lanes(LANES)(array, types.int64), emit


@intrinsic
def store(_, array, at, value):
    def emit(context, builder, signature, args):
        builder.store(args[2], pointer(context, builder, array, args, args[2].type), align=8)

    return types.void(array, types.int64, value), emit


@intrinsic
def first_at(_, address, n):
    """Up to n floats from an address, and then zeros. No memory beyond those is touched."""

    def emit(context, builder, signature, args):
        vector, int32 = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(32)
        places = ir.VectorType(ir.IntType(64), LANES)
        mask = builder.icmp_signed("<", places(list(range(LANES))), splat(builder, args[1], places))
        given = [builder.inttoptr(args[0], vector.as_pointer()), int32(1), mask, vector(None)]
        kind = ir.FunctionType(vector, [own.type for own in given])
        name = f"llvm.masked.load.v{LANES}f64.p0"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), given)

    return _Lanes(LANES)(types.int64, types.int64), emit


def _define(function, instruction):
    """A float stands for itself in every lane. A product and a sum may be rounded once."""

    @intrinsic
    def apply(_, a, b):
        kind = a if isinstance(a, _Lanes) else b

        def emit(context, builder, signature, args):
            vector = context.get_value_type(kind)
            both = (own if own.type == vector else splat(builder, own, vector) for own in args)
            return getattr(builder, instruction)(*both, flags=("contract",))

        return kind(*(own if own == kind else types.float64 for own in (a, b))), emit

    @overload(function, jit_options={"forceinline": True, "_nrt": False})
    def choose(a, b):
        if isinstance(a, _Lanes) or isinstance(b, _Lanes):
            return lambda a, b: apply(a, b)
        return None


for _function, _instruction in (
    (operator.add, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
):
    _define(_function, _instruction)


class _Groups(types.SimpleIteratorType):
    def __init__(self):
        super().__init__("LaneGroups", types.int64)


@register_model(_Groups)
class _GroupsModel(models.StructModel):
    def __init__(self, manager, kind):
        members = [("place", types.EphemeralPointer(types.int64)), ("end", types.int64)]
        super().__init__(manager, kind, members)


@intrinsic
def groups(_, width):
    """``range(0, width, LANES)``, hidden from LLVM, whose unrolling slows a loop this short."""

    def emit(context, builder, signature, args):
        state = context.make_helper(builder, signature.return_type)
        state.place, state.end = cgutils.alloca_once_value(builder, args[0].type(0)), args[0]
        return state._getvalue()

    return _Groups()(types.int64), emit


@lower_builtin("iternext", _Groups)
@iternext_impl(RefType.UNTRACKED)
def _next_group(context, builder, signature, args, result):
    state = context.make_helper(builder, signature.args[0], args[0])
    place = builder.load(state.place)
    result.set_valid(builder.icmp_signed("<", place, state.end))
    result.yield_(place)
    unseen = ir.FunctionType(place.type, [place.type])  # empty assembly hides the count of turns
    after = builder.asm(unseen, "", "=r,0", [builder.add(place, place.type(LANES))], False)
    builder.store(after, state.place)
