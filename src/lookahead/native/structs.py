"""Structs that Python fills and kernels read, and calls through a function's address.

A kernel allocates nothing: its struct points at numpy arrays, and keeps them alive. Kernels reach each other
by address, so each compiles once, whatever the model. A subclass adds fields after those of its base.
"""

from typing import Annotated, Any, ClassVar, TypeAlias, get_args, get_origin

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_getattr_generic, lower_setattr_generic, models, register_model

from lookahead.native.lanes import BLOCK, INTEGERS, WORD

Routine: TypeAlias = Annotated[Any, types.int64]  # a kernel, or 0 for none


class _StructType(types.Type):
    def __init__(self, name: str, fields: dict[str, Any]) -> None:
        super().__init__(name)
        self.fields = fields


def native_type(annotation: Any) -> Any:
    if get_origin(annotation) is Annotated:
        return get_args(annotation)[1]
    if get_origin(annotation) is list:
        return types.CPointer(native_type(get_args(annotation)[0]))
    return {int: types.int64, float: types.float64}.get(annotation) or annotation.native


class Struct:
    """Each annotated field takes eight bytes: an int, a float, or a pointer. Fields start as zero."""

    native: ClassVar[Any] = _StructType("Struct", {})

    def __init_subclass__(cls) -> None:
        own = {name: native_type(annotation) for name, annotation in cls.__annotations__.items()}
        cls.native = _StructType(f"{cls.__module__}.{cls.__name__}", cls.native.fields | own)
        for slot, (name, kind) in enumerate(cls.native.fields.items()):
            setattr(cls, name, _field(slot, kind))

    def __init__(self, **fields: Any) -> None:
        memory = np.zeros(len(self.native.fields), dtype=np.int64)
        self.address: int = memory.ctypes.data
        self._words, self._reals = memory.data, memory.view(np.float64).data
        self._targets: dict[int, Any] = {}
        for name, value in fields.items():
            assert name in self.native.fields, name
            setattr(self, name, value)


def _field(slot: int, kind: Any) -> property:
    def set_real(self: Any, value: float) -> None:
        self._reals[slot] = float(value)

    def set_word(self: Any, value: Any) -> None:
        self._words[slot] = int(getattr(value, "address", value))
        self._targets[slot] = value  # a kernel's machine code lasts only as long as the kernel

    def set_pointer(self: Any, target: Any) -> None:
        memory = target
        if isinstance(target, list):
            memory = np.array([each.address for each in target], dtype=np.int64)
        elif isinstance(target, np.ndarray):
            assert target.flags.c_contiguous and target.dtype == (
                np.int64 if kind == INTEGERS else np.float64
            )
        self._targets[slot] = target, memory
        self._words[slot] = memory.ctypes.data if isinstance(memory, np.ndarray) else memory.address

    if kind == types.float64:
        return property(lambda self: self._reals[slot], set_real)
    if kind == types.int64:
        return property(lambda self: self._words[slot], set_word)
    return property(lambda self: self._targets[slot][0], set_pointer)


def rows(count: int) -> np.ndarray:
    """Zeros, (count, BLOCK), aligned so that no vector straddles two cache lines."""
    memory = np.zeros(count * BLOCK + 8)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + count * BLOCK].reshape(count, BLOCK)


register_model(_StructType)(models.OpaqueModel)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _StructType

    def generic_resolve(self, struct: _StructType, name: str) -> Any:
        return struct.fields.get(name)


def _slot(context: Any, builder: ir.IRBuilder, struct: _StructType, pointer: ir.Value, name: str) -> ir.Value:
    start = builder.gep(pointer, [WORD(8 * list(struct.fields).index(name))])
    return builder.bitcast(start, context.get_value_type(struct.fields[name]).as_pointer())


@lower_getattr_generic(_StructType)
def _read(context: Any, builder: ir.IRBuilder, struct: _StructType, pointer: ir.Value, name: str) -> ir.Value:
    return builder.load(_slot(context, builder, struct, pointer, name))


@lower_setattr_generic(_StructType)
def _write(context: Any, builder: ir.IRBuilder, signature: Any, values: Any, name: str) -> None:
    struct, given = signature.args
    value = context.cast(builder, values[1], given, struct.fields[name])
    builder.store(value, _slot(context, builder, struct, values[0], name))


@intrinsic
def call(typing_context: Any, routine: Any, *arguments: Any) -> Any:
    """Calls the kernel at an address. Nothing checks the arguments against its signature."""
    packed = types.StarArgTuple.from_types([types.unliteral(argument) for argument in arguments])

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> Any:
        unpacked = [builder.extract_value(values[1], index) for index in range(len(arguments))]
        function = ir.FunctionType(ir.VoidType(), [value.type for value in unpacked])
        builder.call(builder.inttoptr(values[0], function.as_pointer()), unpacked)
        return context.get_dummy_value()

    return types.none(types.int64, packed), emit
