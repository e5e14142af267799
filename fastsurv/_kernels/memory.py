"""Instructions that numba has no name for."""

# mypy: disable-error-code="no-untyped-def"

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic


def _address(context, builder, signature, args, pointee):
    array = context.make_array(signature.args[0])(context, builder, args[0])
    return builder.bitcast(builder.gep(array.data, [args[1]]), pointee.as_pointer())


@intrinsic
def word_at(_, data, at):
    """The eight bytes from ``data[at]``, however they are aligned."""

    def emit(context, builder, signature, args):
        return builder.load(_address(context, builder, signature, args, ir.IntType(64)), align=1)

    return types.uint64(data, types.uint64), emit


@intrinsic
def prefetch(_, array, at):
    """Start to bring element ``at`` of a contiguous array into the cache. Any ``at`` is safe."""

    def emit(context, builder, signature, args):
        address, int32 = _address(context, builder, signature, args, ir.IntType(8)), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, int32, int32, int32])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, int32(0), int32(3), int32(1)])  # to read, and keep, as data

    return types.void(array, types.int64), emit


@intrinsic
def places_of_byte(_, data, at, byte):
    """A bit for each of the 64 bytes from ``data[at]``: whether it is ``byte``. Little-endian."""

    def emit(context, builder, signature, args):
        vector = ir.VectorType(ir.IntType(8), 64)
        loaded = builder.load(_address(context, builder, signature, args, vector), align=1)
        zero = ir.IntType(32)(0)
        one = builder.insert_element(vector(None), args[2], zero)
        every = builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), 64)(None))
        return builder.bitcast(builder.icmp_unsigned("==", loaded, every), ir.IntType(64))

    return types.uint64(data, types.uint64, types.uint8), emit


@intrinsic
def count_bits(_, word):
    def emit(context, builder, signature, args):
        return builder.ctpop(args[0])

    return types.uint64(types.uint64), emit
