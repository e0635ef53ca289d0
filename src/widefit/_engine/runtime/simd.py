"""Four operations for kernels that numba has no words for. LLVM fits them to each processor."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from widefit._engine.runtime.jit import arrays_of, primitive

LINE = 64  # The bytes of a cache line, and so of an entry in a table.
TILE = 32  # Tables that are used together. With 256 entries each, they fit a core's second cache.
_CHAINS = 4  # Partial sums, so that one addition need not wait for the last.


@primitive
def count_bits(typing: Any, low: Any, high: Any, mask: Any) -> Any:
    """Under `mask`: the ones in `low`, in `high` and in both. The arrays must fill whole lines."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        arrays = arrays_of(context, builder, signature, args)
        lanes, word = LINE // 8, ir.IntType(64)
        vector = ir.VectorType(word, lanes)
        ones, total = (
            cgutils.get_or_insert_function(
                builder.module, ir.FunctionType(result, [vector]), f"llvm.{name}.v{lanes}i64"
            )
            for name, result in (("ctpop", vector), ("vector.reduce.add", word))
        )
        sums = [cgutils.alloca_once_value(builder, ir.Constant(vector, None)) for _ in range(3)]
        starts = [builder.bitcast(array.data, vector.as_pointer()) for array in arrays]
        lines = builder.udiv(arrays[0].nitems, cgutils.intp_t(lanes))
        with cgutils.for_range(builder, lines) as loop:
            *pair, under = (builder.load(builder.gep(s, [loop.index]), align=1) for s in starts)
            pair = [builder.and_(bits, under) for bits in pair]
            for own, bits in zip(sums, [*pair, builder.and_(*pair)], strict=True):
                builder.store(builder.add(builder.load(own), builder.call(ones, [bits])), own)
        counts = [builder.call(total, [builder.load(own)]) for own in sums]
        return context.make_tuple(builder, signature.return_type, counts)

    return types.UniTuple(types.int64, 3)(low, high, mask), generate


@primitive
def prefetch(typing: Any, run: Any) -> Any:
    """Ask for the cache line that holds the start of an array of bytes, and do not wait for it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        start = arrays_of(context, builder, signature, args)[0].data
        kind = ir.FunctionType(ir.VoidType(), [start.type, *[cgutils.int32_t] * 3])
        function = builder.module.declare_intrinsic("llvm.prefetch", [start.type], kind)
        to_read, to_keep, as_data = map(cgutils.int32_t, (0, 3, 1))
        builder.call(function, [start, to_read, to_keep, as_data])

    return types.void(run), generate


def _operands(context: Any, builder: Any, signature: Any, args: Any) -> tuple[list[Any], Any]:
    """Pointers to the entry of each table that its byte picks, and to the `line`."""
    tables, codes, line = (array.data for array in arrays_of(context, builder, signature, args))
    number = signature.args[0].dtype
    vector = ir.VectorType(context.get_value_type(number), 8 * LINE // number.bitwidth)
    tables, entries = builder.bitcast(tables, vector.as_pointer()), []
    for k in range(TILE):
        code = builder.zext(builder.load(builder.gep(codes, [cgutils.intp_t(k)])), cgutils.intp_t)
        entries.append(builder.gep(tables, [builder.add(code, cgutils.intp_t(256 * k))]))
    return entries, builder.bitcast(line, vector.as_pointer())


@primitive
def gather(typing: Any, tables: Any, codes: Any, line: Any) -> Any:
    """line += tables[k, codes[k]], for each k below `TILE`. The arrays must be contiguous."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        entries, target = _operands(context, builder, signature, args)
        sums = [builder.load(entry, align=1) for entry in entries[:_CHAINS]]
        for k, entry in enumerate(entries[_CHAINS:]):
            sums[k % _CHAINS] = builder.fadd(sums[k % _CHAINS], builder.load(entry, align=1))
        total = builder.load(target, align=1)
        for part in sums:
            total = builder.fadd(total, part)
        builder.store(total, target, align=1)

    return types.void(tables, codes, line), generate


@primitive
def scatter(typing: Any, tables: Any, codes: Any, line: Any) -> Any:
    """tables[k, codes[k]] += line, likewise."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        entries, source = _operands(context, builder, signature, args)
        added = builder.load(source, align=1)
        for entry in entries:
            builder.store(builder.fadd(builder.load(entry, align=1), added), entry, align=1)

    return types.void(tables, codes, line), generate
