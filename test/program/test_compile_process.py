import gc
import weakref

import numpy as np
import psutil
import pytest

from lookahead.native.compiler import Kernel
from lookahead.native.lanes import BLOCK
from lookahead.program import compile_process
from lookahead.program.evaluator import PREPARE, compile_graph, generated_kernel
from lookahead.program.graph import STATE, leaf
from lookahead.program.inputs import Inputs

X = np.linspace(0.5, 2.0, BLOCK)


@pytest.fixture
def process(tmp_path, monkeypatch):
    """Nothing is cached, and this process cannot compile."""
    monkeypatch.setenv("LOOKAHEAD_CACHE", str(tmp_path))
    monkeypatch.setattr(Kernel, "compile", None)
    generated_kernel.cache_clear()
    process = compile_process.CompileProcess()
    with process.in_use():
        yield process
    process.end()


def power(exponent):
    product = x = leaf(STATE, 0)
    for _ in range(exponent - 1):
        product = product * x
    evaluator = compile_graph([product], [], Inputs(0, 0, 0))
    return evaluator, weakref.ref(evaluator._targets[0])


def values(evaluator):
    evaluator._targets[0].run(evaluator.address, PREPARE, X.ctypes.data, BLOCK)
    return evaluator.outputs[0]


def test_the_process_is_replaced_when_it_is_spent_or_killed_and_the_disk_is_spared(
    process, monkeypatch, tmp_path
):
    monkeypatch.setattr(compile_process, "_STORED_KERNELS", 2)
    evaluators = [power(2)[0]]
    process._process.kill()
    evaluators.append(power(3)[0])
    second = process._process.pid
    monkeypatch.setattr(compile_process, "_SOURCE_PER_PROCESS", 0)
    evaluators.append(power(4)[0])
    assert not psutil.pid_exists(second)
    assert [values(each) for each in evaluators] == [pytest.approx(X**n) for n in (2, 3, 4)]
    assert len(list(tmp_path.iterdir())) == 2


def test_machine_code_lasts_as_long_as_its_evaluator_and_no_longer(process):
    evaluator, kernel = power(5)
    engine = weakref.ref(kernel()._loaded[0])
    generated_kernel.cache_clear()
    gc.collect()
    assert values(evaluator) == pytest.approx(X**5)
    del evaluator
    gc.collect()
    assert engine() is None
