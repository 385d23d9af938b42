"""A numba type for eight doubles at once, so that a kernel vectorises by construction.

Kernels work on *rows*: one quantity for each of up to BLOCK particles. They step along a row WIDTH lanes at
a time, and may run past the last particle to the end of its vector. LLVM maps the vectors to whatever
registers the processor has.
"""

import operator
from collections.abc import Callable
from typing import Annotated, Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, lower_cast, models, register_model

WIDTH = 8
BLOCK = 128


class _LanesType(types.Type):
    pass


class _MaskType(types.Type):
    pass


LANES, MASK = _LanesType("lanes"), _MaskType("mask")
DOUBLES, INTEGERS = types.CPointer(types.float64), types.CPointer(types.int64)

Lanes: TypeAlias = Any
Mask: TypeAlias = Any
Doubles: TypeAlias = Annotated[Any, DOUBLES]
Integers: TypeAlias = Annotated[Any, INTEGERS]

REAL, WORD = ir.DoubleType(), ir.IntType(64)
REALS, WORDS, BITS = (ir.VectorType(element, WIDTH) for element in (REAL, WORD, ir.IntType(1)))

register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, REALS))
register_model(_MaskType)(lambda manager, kind: models.PrimitiveModel(manager, kind, BITS))


def broadcast(builder: ir.IRBuilder, scalar: ir.Value) -> ir.Value:
    empty = ir.Constant(ir.VectorType(scalar.type, WIDTH), None)
    first = builder.insert_element(empty, scalar, WORD(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None))


def call_llvm(builder: ir.IRBuilder, name: str, result: ir.Type, *values: ir.Value) -> ir.Value:
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), values)


@lower_cast(types.Number, _LanesType)
def _number_to_lanes(context: Any, builder: ir.IRBuilder, source: Any, target: Any, value: Any) -> ir.Value:
    return broadcast(builder, context.cast(builder, value, source, types.float64))


def _register(key: Any, signature: Any, emit: Callable[..., Any], needs: Any = None) -> None:
    class Template(AbstractTemplate):
        def generic(self, arguments: tuple[Any, ...], keywords: Any) -> Any:
            fits = len(arguments) == len(signature.args) and (needs is None or needs in arguments)
            return signature if fits else None

    def lower(context: Any, builder: ir.IRBuilder, _: Any, values: Any) -> Any:
        result = emit(builder, *values)
        return context.get_dummy_value() if signature.return_type == types.none else result

    if needs is None:
        Template.key = key
        infer_global(key, types.Function(Template))
    else:
        infer_global(key)(Template)
    lower_builtin(key, *signature.args)(lower)


def primitive(result: Any, *parameters: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Makes a function that emits LLVM code callable from kernels, without its `builder` argument.

    A number is accepted for lanes, and fills them.
    """

    def declare(emit: Callable[..., Any]) -> Callable[..., Any]:
        _register(emit, result(*parameters), emit)
        return emit

    return declare


def _operator(name: str, result: Any, operand: Any, emit: Callable[..., Any]) -> None:
    for key in (getattr(operator, name), getattr(operator, f"i{name.rstrip('_')}", None)):
        if key:
            _register(key, result(operand, operand), emit, needs=operand)


for _name, _code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _operator(_name, LANES, LANES, lambda b, x, y, code=_code: getattr(b, code)(x, y, flags=["contract"]))
for _name, _code in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _operator(_name, MASK, LANES, lambda b, x, y, code=_code: b.fcmp_ordered(code, x, y))
_operator("ne", MASK, LANES, lambda b, x, y: b.fcmp_unordered("!=", x, y))
_operator("and_", MASK, MASK, lambda b, x, y: b.and_(x, y))
_operator("or_", MASK, MASK, lambda b, x, y: b.or_(x, y))
_register(operator.invert, MASK(MASK), lambda b, x: b.xor(x, BITS([1] * WIDTH)), needs=MASK)
_register(operator.neg, LANES(LANES), lambda b, x: b.fneg(x), needs=LANES)


def _rounding_or_root(name: str) -> Callable[..., Lanes]:
    return primitive(LANES, LANES)(
        lambda builder, x: call_llvm(builder, f"llvm.{name}.v{WIDTH}f64", REALS, x)
    )


absolute, floor, nearest, sqrt = map(_rounding_or_root, ("fabs", "floor", "rint", "sqrt"))


@primitive(LANES, LANES)
def splat(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    return value


@primitive(LANES, types.int64)
def counting(builder: ir.IRBuilder, first: ir.Value) -> ir.Value:
    """first, first + 1, and so on."""
    return builder.fadd(
        broadcast(builder, builder.sitofp(first, REAL)), REALS(list(map(float, range(WIDTH))))
    )


@primitive(LANES, MASK, LANES, LANES)
def where(builder: ir.IRBuilder, mask: ir.Value, chosen: ir.Value, other: ir.Value) -> ir.Value:
    return builder.select(mask, chosen, other)


@primitive(LANES, LANES, LANES)
def lesser(builder: ir.IRBuilder, x: ir.Value, y: ir.Value) -> ir.Value:
    """The second, if either is NaN."""
    return builder.select(builder.fcmp_ordered("<", x, y), x, y)


@primitive(LANES, LANES, LANES)
def greater(builder: ir.IRBuilder, x: ir.Value, y: ir.Value) -> ir.Value:
    """The second, if either is NaN."""
    return builder.select(builder.fcmp_ordered(">", x, y), x, y)


@primitive(types.boolean, MASK)
def any_lane(builder: ir.IRBuilder, mask: ir.Value) -> ir.Value:
    return call_llvm(builder, f"llvm.vector.reduce.or.v{WIDTH}i1", ir.IntType(1), mask)


@primitive(types.float64, LANES, types.int64)
def lane_of(builder: ir.IRBuilder, x: ir.Value, index: ir.Value) -> ir.Value:
    return builder.extract_element(x, index)


@primitive(types.float64, LANES)
def lane_sum(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    terms = [builder.extract_element(x, WORD(lane)) for lane in range(WIDTH)]
    while len(terms) > 1:
        terms = [builder.fadd(*pair) for pair in zip(terms[::2], terms[1::2], strict=True)]
    return terms[0]


@primitive(DOUBLES, DOUBLES, types.int64)
def shifted(builder: ir.IRBuilder, pointer: ir.Value, offset: ir.Value) -> ir.Value:
    return builder.gep(pointer, [offset])


later = primitive(INTEGERS, INTEGERS, types.int64)(
    lambda builder, pointer, offset: builder.gep(pointer, [offset])
)


@primitive(DOUBLES, DOUBLES, types.int64)
def row(builder: ir.IRBuilder, pointer: ir.Value, index: ir.Value) -> ir.Value:
    return builder.gep(pointer, [builder.mul(index, WORD(BLOCK))])


@primitive(LANES, DOUBLES, types.int64)
def load(builder: ir.IRBuilder, pointer: ir.Value, offset: ir.Value) -> ir.Value:
    return builder.load(builder.bitcast(builder.gep(pointer, [offset]), REALS.as_pointer()), align=8)


@primitive(types.none, DOUBLES, types.int64, LANES)
def store(builder: ir.IRBuilder, pointer: ir.Value, offset: ir.Value, x: ir.Value) -> None:
    builder.store(x, builder.bitcast(builder.gep(pointer, [offset]), REALS.as_pointer()), align=8)


@primitive(LANES, DOUBLES, LANES)
def gather(builder: ir.IRBuilder, table: ir.Value, index: ir.Value) -> ir.Value:
    """table[index] in each lane. Every index must be within the table."""
    offsets, result = builder.fptosi(index, ir.VectorType(ir.IntType(32), WIDTH)), ir.Constant(REALS, None)
    for lane in map(WORD, range(WIDTH)):
        value = builder.load(builder.gep(table, [builder.extract_element(offsets, lane)]))
        result = builder.insert_element(result, value, lane)
    return result
