"""The hardware and libraries that a timing belongs to."""

import platform
from importlib.metadata import version
from pathlib import Path

from lookahead.native.cores import usable_cores


def describe_machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    fields = {name.strip(): value.strip() for name, _, value in (line.partition(":") for line in lines)}
    vectors = [flag for flag in ("avx512f", "avx2") if flag in fields.get("flags", "").split()][:1]
    hardware = [fields.get("model name", platform.machine()), *vectors, f"{usable_cores()} cores"]
    libraries = [f"{name} {version(name)}" for name in ("numpy", "numba")]
    return ", ".join([*hardware, f"Python {platform.python_version()}", *libraries])
