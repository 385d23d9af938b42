"""Input past a limit is refused quickly, and input at one runs, in a process with capped memory and time."""

import importlib
import re
import subprocess
import sys

import pytest
from manual import text_of

PRELUDE = """\
import resource, sys
from pathlib import Path
from lookahead.errors import LookaheadError
from lookahead.estimator.config import load_settings
from lookahead.estimator.estimator import Estimator
from lookahead.models.events import Event

def observed(values, time=None, k=None):
    return Event(time, values, 'observation', k=k)

def build(values):
    return Estimator(load_settings(None, {"filter": "bootstrap", **values}))

def from_text(text):
    Path("config.yaml").write_text(text)
    return load_settings("config.yaml")

def refused(action, argument, says):
    try:
        action(argument)
    except LookaheadError as error:
        assert says in str(error) and len(str(error)) < 500, str(error)[:500]
    else:
        sys.exit(f"not refused: {says}")

# The caps are on top of what the interpreter and the compiled kernels have taken.
build({}).compile()
in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + (450 << 20),) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (int(sum(resource.getrusage(resource.RUSAGE_SELF)[:2])) + 30,) * 2)
"""

CASES = r"""
refused(build, {"particles": 10**7 + 1}, "from 1 to 10000000")
refused(build, {"max_particles": 10**30}, "from 0 to 10000000")
refused(build, {"history_length": 3601}, "from 0 to 3600")
refused(build, {f"inputs.n{n}.type": "lookahead_pf/Observation" for n in range(257)}, "the most is 256")
refused(build, {"inputs.observation.fields": "a." * 10**6}, "not a field path")
refused(build({}).reconfigure, {"particles": 10**9}, "from 1 to 10000000")
Path("wide.py").write_text(
    "from lookahead import *\n"
    "def model(size):\n"
    "    motion = Motion(lambda x, v, step: list(x + v[0]), [Normal(0, 1)])\n"
    "    sensor = Sensor(lambda x, n, step: [x[0] + n[0]], [Normal(0, 1)])\n"
    "    return Model({f'x{i}': Normal(0, 1) for i in range(size)}, motion, {'z': sensor})\n"
)
refused(build, {"model": "wide.py", "model_arguments.size": 65}, "64")
refused(build, {"model": "wide.py", "model_arguments.size": 64, "particles": 10**7}, "at most 4194304")

refused(from_text, "# " + "x" * 2**20, "too large")
refused(from_text, "a: " + "[" * 10**5, "not YAML")
for shape in ("[*n{0}, *n{0}]", "{{a: *n{0}, b: *n{0}}}", "{{<<: [*n{0}, *n{0}]}}"):
    lines = [f"n{n + 1}: &n{n + 1} {shape.format(n)}" for n in range(60)]
    refused(from_text, "\n".join(["n0: &n0 {c: {}}", *lines]), "over 200000 values")

estimator = build({})
estimator.feed(observed(range(10**12), k=1))
assert estimator.summary()["drops"] == {"observation": {"wrong length": 1}}
assert estimator.feed(observed((1.0,), k=2**53))[0].k == 2**53

# Kept whole, this history would take 1.2 GB.
estimator = build({"particles": 100_000, "history_length": 3600})
for tick in range(500):
    estimator.feed(observed(None, tick / 10))
assert estimator.feed(observed(None, 49.55))
assert not estimator.feed(observed(None, 1.05))
assert estimator.summary()["drops"] == {"observation": {"too late": 1}}
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads the memory in use from /proc")
def test_limits_hold_under_a_cap_on_memory_and_time(tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", PRELUDE + CASES], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


def test_the_limits_page_gives_the_values_in_the_code():
    page = text_of("faults.md", "Limits")
    rows = re.findall(r"\| (1e\d+|[\d,]+)[^|]*\|[^|]*\| `([\w.]+)\.([A-Z_]+)` \|", page)
    assert len(rows) == len(re.findall(r"\.[A-Z_]+` \|", page)) > 20
    for stated, module, name in rows:
        value = getattr(importlib.import_module(f"lookahead.{module}"), name)
        assert float(stated.replace(",", "")) == value, name
