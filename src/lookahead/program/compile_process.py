"""Compiles graphs in a process that is replaced now and then, since only its end frees numba's memory.

For a server that meets new programs without end. It keeps just the machine code, which it can free.
"""

import marshal
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from lookahead.errors import LookaheadError
from lookahead.native import cache
from lookahead.native.compiler import delegate
from lookahead.program.evaluator import generated_kernel

_SOURCE_PER_PROCESS = 100_000  # characters: about a hundred small kernels
_IDLE_SECONDS = 10.0
_STORED_KERNELS = 64  # the first ones make a restart quick; all of them would fill the disk
# With our own path, so that no file in the working folder stands in for one of our imports.
_SERVE = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


class CompileProcess:
    """It starts when a kernel is in no cache, and ends when it is idle or its parent has gone."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._characters = self._kernels = 0
        self._lock = threading.RLock()
        self._idle: threading.Timer | None = None

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """For the graphs that this thread compiles meanwhile."""
        token = delegate.set(self._compile)
        try:
            yield
        finally:
            delegate.reset(token)

    def end(self) -> None:
        with self._lock:
            if self._process:
                with suppress(OSError), self._process as process:
                    process.kill()
            self._process, self._characters = None, 0

    def _compile(self, key: str, source: str) -> bytes:
        with self._lock:
            if self._idle:
                self._idle.cancel()
            try:
                code = self._ask(key, source)
            except (OSError, EOFError):  # it may have been killed while it waited
                self.end()
                try:
                    code = self._ask(key, source)
                except (OSError, EOFError) as error:
                    self.end()
                    raise LookaheadError(f"the compiler's process failed ({error}): see the log") from None
            self._kernels, self._characters = self._kernels + 1, self._characters + len(source)
            if self._kernels <= _STORED_KERNELS:
                cache.write(key, code)
            self._idle = threading.Timer(_IDLE_SECONDS, self.end)
            self._idle.daemon = True
            self._idle.start()
            if self._characters > _SOURCE_PER_PROCESS:
                self.end()
            return code

    def _ask(self, key: str, source: str) -> bytes:
        self._process = self._process or subprocess.Popen(
            [sys.executable, "-c", _SERVE, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,  # Ctrl-C is for the parent
        )
        assert self._process.stdin and self._process.stdout
        marshal.dump(source, self._process.stdin)
        self._process.stdin.flush()
        its_key, code = marshal.load(self._process.stdout)
        if its_key != key:
            self.end()
            raise LookaheadError("the installed package has changed since this process started: restart it")
        return bytes(code)


def serve() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a library prints must not get among them
    with suppress(EOFError, BrokenPipeError):
        while True:
            kernel = generated_kernel(marshal.load(sys.stdin.buffer))
            marshal.dump((kernel.key, kernel.compile()), replies)
            replies.flush()
    os._exit(0)
