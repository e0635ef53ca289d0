"""Three operations for kernels that numba has no words for. LLVM fits them to each processor."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from widefit._engine.jit import primitive

LINE = 64  # The bytes of a cache line, and so of an entry in a table.
TILE = 32  # Tables that are used together. With 256 entries each, they fit a core's second cache.
_CHAINS = 4  # Partial sums, so that one addition need not wait for the last.


@primitive
def count_bits(typing: Any, word: Any) -> Any:
    """The number of ones in a 64-bit word."""
    return types.int64(word), lambda context, builder, signature, args: builder.ctpop(args[0])


def _operands(context: Any, builder: Any, signature: Any, args: Any) -> tuple[list[Any], Any]:
    """Pointers to the entry of each table that its byte picks, and to the `line`."""
    tables, codes, line = (
        context.make_array(kind)(context, builder, value).data
        for kind, value in zip(signature.args, args, strict=True)
    )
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
