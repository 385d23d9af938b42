"""Reading tables of bytes and of 16-bit numbers, which maps are too large to hold as doubles.

Such a table is known by its address, so whoever stores that must keep the array alive.
"""

from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from lookahead.native.lanes import LANES, REAL, REALS, WIDTH, WORD, primitive

RUN_LENGTH = 32
Run: TypeAlias = Any  # that many bytes, side by side

_BYTE, _SHORT, _PAIR = map(ir.IntType, (8, 16, 32))
_BYTES, _PAIRS = ir.VectorType(_BYTE, RUN_LENGTH), ir.VectorType(_PAIR, WIDTH)


class _RunType(types.Type):
    pass


_RUN = _RunType("run")
register_model(_RunType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _BYTES))


@primitive(types.float64, types.int64, types.int64)
def short_at(builder: ir.IRBuilder, address: ir.Value, index: ir.Value) -> ir.Value:
    return builder.uitofp(
        builder.load(builder.gep(builder.inttoptr(address, _SHORT.as_pointer()), [index])), REAL
    )


@primitive(LANES, types.int64, LANES)
def short_pairs(builder: ir.IRBuilder, address: ir.Value, index: ir.Value) -> ir.Value:
    """table[index] + 65536 table[index + 1], of numbers below 32768 on a little-endian machine."""
    table, offsets = builder.inttoptr(address, _SHORT.as_pointer()), builder.fptosi(index, _PAIRS)
    pairs = ir.Constant(_PAIRS, None)
    for lane in map(WORD, range(WIDTH)):
        place = builder.bitcast(
            builder.gep(table, [builder.extract_element(offsets, lane)]), _PAIR.as_pointer()
        )
        pairs = builder.insert_element(pairs, builder.load(place, align=2), lane)
    return builder.sitofp(pairs, REALS)


@primitive(_RUN, types.int64)
def run_at(builder: ir.IRBuilder, address: ir.Value) -> ir.Value:
    return builder.load(builder.inttoptr(address, _BYTES.as_pointer()), align=1)


@primitive(_RUN, _RUN, _RUN)
def run_sum(builder: ir.IRBuilder, first: ir.Value, second: ir.Value) -> ir.Value:
    return builder.add(first, second)


@primitive(types.none, types.int64, types.int64, _RUN, types.int64)
def keep_greater(
    builder: ir.IRBuilder, values: ir.Value, labels: ir.Value, run: ir.Value, label: ir.Value
) -> None:
    """Where the run beats the bytes at `values`, it replaces them, and `label` those at `labels`."""
    places = [builder.inttoptr(address, _BYTES.as_pointer()) for address in (values, labels)]
    old = [builder.load(place, align=1) for place in places]
    empty, zeros = ir.Constant(_BYTES, None), ir.Constant(ir.VectorType(_PAIR, RUN_LENGTH), None)
    named = builder.shuffle_vector(
        builder.insert_element(empty, builder.trunc(label, _BYTE), WORD(0)), empty, zeros
    )
    beats = builder.icmp_unsigned(">", run, old[0])
    for place, new, kept in zip(places, (run, named), old, strict=True):
        builder.store(builder.select(beats, new, kept), place, align=1)
