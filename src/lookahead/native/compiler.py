"""From a Python function to machine code, at its first use.

numba's own cache cannot hold generated functions, misses changes in the helpers that a function inlines, and
fails on a damaged file. So the object code goes through ours. numba also never frees what it has loaded, so
each kernel loads its code itself.
"""

import ctypes
import hashlib
import marshal
import sys
from collections.abc import Callable
from contextvars import ContextVar
from functools import cached_property, partial
from typing import Any

import numba
from llvmlite import binding as llvm
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from lookahead.native import cache
from lookahead.native.structs import native_type
from lookahead.progress import compiling

# No reference counting and no exceptions: a division by zero gives what it gives in numpy.
_OPTIONS = {"error_model": "numpy", "_nrt": False}

# If set, it compiles generated kernels in this process's place: from a key and a source, to their code.
delegate: ContextVar[Callable[[str, str], bytes] | None] = ContextVar("delegate", default=None)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """A helper that is compiled into the kernels that call it."""
    options: Any = {**_OPTIONS, "forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(**options)(function)


class Kernel:
    """A function with a C signature, taken from its annotations. It returns nothing.

    A generated function gives its `source`, and as its module the one that generated it. The machine code
    is freed with the kernel, so a struct keeps the kernels that it is given.
    """

    def __init__(self, function: Callable[..., None], source: str = "") -> None:
        self._function, self._source = function, source
        self._loaded: tuple[Any, int] | None = None
        self._parameters = [kind for name, kind in function.__annotations__.items() if name != "return"]

    @cached_property
    def key(self) -> str:
        """Its name in the cache. It changes with our source, numba, Python and the processor."""
        with global_compiler_lock:
            processor = cpu_target.target_context.codegen().magic_tuple()
        name, modules = self._function.__name__, cache.fingerprint(self._function.__module__)
        identity = modules, name, self._source, numba.__version__, sys.version, processor
        return f"{name}_{hashlib.sha256(repr(identity).encode()).hexdigest()[:32]}"

    @cached_property
    def address(self) -> int:
        with global_compiler_lock:
            if self._loaded is None:  # another thread may have got here first
                self._loaded = _load(cache.read(self.key) or self._new_code())
            return self._loaded[1]

    @cached_property
    def run(self) -> Callable[..., None]:
        """The kernel for Python to call, with ints and addresses. It releases the GIL."""
        return ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * len(self._parameters))(self.address)

    def bound(self, *arguments: int) -> Callable[..., None]:
        """`run` with its arguments converted once, which halves the cost of a call."""
        return partial(self.run, *map(ctypes.c_int64, arguments))

    def compile(self) -> bytes:
        """What the cache holds of it."""
        signature = numba.void(*map(native_type, self._parameters))
        compiled = numba.cfunc(signature, **_OPTIONS)(self._function)
        _, _, (machine_code, _) = compiled._library.serialize_using_object_code()
        return marshal.dumps((compiled.native_name, machine_code))

    def _new_code(self) -> bytes:
        with compiling():
            if self._source and (elsewhere := delegate.get()):
                return elsewhere(self.key, self._source)
            code = self.compile()
        cache.write(self.key, code)
        return code


def _load(code: bytes) -> tuple[Any, int]:
    """The owner of the memory that the code now lies in, and its address."""
    symbol, machine_code = marshal.loads(code)
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(machine_code))
    engine.finalize_object()
    address = engine.get_function_address(symbol)
    assert address, symbol
    return engine, address
