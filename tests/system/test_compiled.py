"""The parts of compilation that reach into Numba still take effect."""

import gc
import os
import subprocess
import sys

import numpy as np

from twinpace.fast.gp.linear_algebra import dot
from twinpace.system.compiled import bound

KERNELS = """
import numpy as np
from twinpace.system.compiled import has_compiled, lean_kernel

@lean_kernel
def inner(x):
    return len(x) + x[0]

@lean_kernel
def outer(x):
    return 2 * inner(x)
"""
CALL = "from made.up.kernels import *; print(outer(np.ones(3)), has_compiled(), len(inner.signatures))"


def test_a_callee_gets_no_code_of_its_own_and_the_cache_is_used_and_survives_damage(tmp_path):
    (tmp_path / "made" / "up").mkdir(parents=True)
    (tmp_path / "made" / "up" / "kernels.py").write_text(KERNELS)

    def call():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output([sys.executable, "-c", CALL], cwd=tmp_path, env=environment, text=True).split()

    assert (call(), call()) == (["8.0", "True", "0"], ["8.0", "False", "0"])
    (code,) = (tmp_path / "cache").rglob("*.nbc")
    code.write_bytes(code.read_bytes()[:-100] + bytes(100))
    assert call() == ["8.0", "True", "0"]


def test_binding_a_compiled_kernel_leaves_the_garbage_collector_alone():
    ones = np.ones(3)
    bound(dot, ones, ones)
    before = gc.get_stats()[2]["collections"]
    assert [bound(dot, ones, ones)() for _ in range(20)] == [3.0] * 20
    assert gc.get_stats()[2]["collections"] < before + 20
