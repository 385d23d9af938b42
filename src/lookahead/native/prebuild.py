"""Compiles the hand-written kernels, which serve every model, ahead of their use and on several cores.

The build runs `python -m lookahead.native.prebuild`, which stores them inside the package.
"""

import importlib
import multiprocessing
import pkgutil
from collections.abc import Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from lookahead.native import cache
from lookahead.native.compiler import Kernel
from lookahead.native.cores import usable_cores
from lookahead.progress import Progress

_PACKAGE = Path(__file__).parents[1]
_MOST_WORKERS = 4  # each takes some hundred megabytes, and compiles the shared helpers again


def hand_written() -> dict[str, Kernel]:
    """By `module:name`."""
    found: dict[str, Kernel] = {}
    for path in sorted(_PACKAGE.rglob("*.py")):
        if "\n@Kernel\n" in path.read_text(encoding="utf-8"):
            module = ".".join(path.relative_to(_PACKAGE.parent).with_suffix("").parts)
            for name, value in vars(importlib.import_module(module)).items():
                if isinstance(value, Kernel) and value not in found.values():
                    found[f"{module}:{name}"] = value
    return found


def compile_missing(kernels: Mapping[str, Kernel]) -> Iterator[tuple[str, bytes]]:
    """The key and the code of each that no cache holds."""
    missing = [name for name, kernel in kernels.items() if not cache.read(kernel.key)]
    if not missing:
        return
    pool = ProcessPoolExecutor(min(usable_cores(), _MOST_WORKERS), multiprocessing.get_context("spawn"))
    try:
        with Progress(f"compiling {len(missing)} kernels") as progress:
            for done, compiled in enumerate(pool.map(_compile, missing), 1):
                yield compiled
                progress.show(done / len(missing))
    finally:
        pool.shutdown(cancel_futures=True)


def _compile(name: str) -> tuple[str, bytes]:
    kernel = pkgutil.resolve_name(name)
    return kernel.key, kernel.compile()


def prebuild(kernels: Mapping[str, Kernel]) -> None:
    """Leaves just these in the package. What a cache holds is not compiled again."""
    cache.PREBUILT.mkdir(exist_ok=True)
    held = {kernel.key: cache.read(kernel.key) for kernel in kernels.values()}
    for key, code in (held | dict(compile_missing(kernels))).items():
        assert code, key
        cache.store(cache.PREBUILT, key, code)
    for path in cache.PREBUILT.iterdir():
        if path.is_file() and path.name not in held:
            path.unlink()


if __name__ == "__main__":
    prebuild(hand_written() if cache.uses_prebuilt() else {})
