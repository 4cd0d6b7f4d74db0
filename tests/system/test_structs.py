from typing import NamedTuple

import numpy as np

from twinpace.system.compiled import bound, lean_kernel


class Inner(NamedTuple):
    flags: np.ndarray
    count: int


class Outer(NamedTuple):
    strided: np.ndarray
    inner: Inner
    factor: float
    out: np.ndarray


@lean_kernel
def first_flagged(inner):
    return inner.count if inner.flags[0] else 0


@lean_kernel
def scale(outer):
    for i in range(outer.strided.shape[0]):
        for j in range(outer.strided.shape[1]):
            outer.out[i, j] = outer.factor * outer.strided[i, j] + first_flagged(outer.inner)
    return outer.strided.size


def test_a_kernel_sees_every_kind_of_field_and_what_is_written_into_it_later():
    values, flags, out = np.arange(24, dtype=np.float32).reshape(4, 6), np.zeros(1, bool), np.zeros((3, 4))
    call = bound(scale, Outer(values.T[::-2], Inner(flags, -7), 0.1, out))
    assert call() == 12
    np.testing.assert_allclose(out, 0.1 * values.T[::-2].astype(float))
    values += 1
    flags[0] = True
    call()
    np.testing.assert_allclose(out, 0.1 * values.T[::-2].astype(float) - 7)
