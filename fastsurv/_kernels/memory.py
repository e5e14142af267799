"""Instructions that numba has no name for."""

# mypy: disable-error-code="no-untyped-def"

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic


def _address(context, builder, signature, args, pointee):
    array = context.make_array(signature.args[0])(context, builder, args[0])
    return builder.bitcast(builder.gep(array.data, [args[1]]), pointee.as_pointer())


def _hint(builder, address):
    int32 = ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [address.type, int32, int32, int32])
    hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(hint, [address, int32(0), int32(3), int32(1)])  # to read, and keep, as data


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
        _hint(builder, _address(context, builder, signature, args, ir.IntType(8)))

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


@intrinsic
def number_at(_, address, like):
    """The number of ``like``'s type at an address, which the caller vouches for."""

    def emit(context, builder, signature, args):
        return builder.load(builder.inttoptr(args[0], args[1].type.as_pointer()), align=1)

    return like(types.int64, like), emit


@intrinsic
def prefetch_address(_, address):
    def emit(context, builder, signature, args):
        _hint(builder, builder.inttoptr(args[0], ir.IntType(8).as_pointer()))

    return types.void(types.int64), emit


@intrinsic
def power_of_two(_, shifted):
    """2 ** k, from the float 1.5 * 2 ** 52 + 1023 + k, whose lowest bits are that exponent."""

    def emit(context, builder, signature, args):
        bits = builder.bitcast(args[0], ir.IntType(64))
        return builder.bitcast(builder.shl(bits, bits.type(52)), ir.DoubleType())

    return types.float64(types.float64), emit


@intrinsic
def widest_vectors(_):
    """Let the calling function use 512-bit vectors, which LLVM holds back on Intel's processors."""

    def emit(context, builder, signature, args):
        # llvmlite's own add knows only the attributes that have no value.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        if "alwaysinline" not in builder.function.attributes:
            builder.function.attributes.add("noinline")  # or its caller's preference would count

    return types.void(), emit
