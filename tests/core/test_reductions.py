"""Working values out in one kernel leaves them as they are."""

import jax
import numpy as np

from afpo_jax._core import add_rows, at_once


def test_values_of_every_type_come_back_unchanged():
    tree = {
        "floats": np.float32([1e-30, -np.inf, np.inf, np.nan]),
        "flags": np.array([True, False, False, True]),
        "scalars": (np.int32(-7), np.bool_(True), np.float32(0.1)),
        "long": np.arange(5000, dtype=np.int32),
    }
    found = jax.jit(at_once)(tree)
    for new, old in zip(jax.tree.leaves(found), jax.tree.leaves(tree), strict=True):
        np.testing.assert_array_equal(new, old, strict=True)


def test_rows_add_up_as_in_numpy_with_their_derivative():
    table = np.arange(24.0).reshape(2, 3, 4)
    table[0, 0, 0], table[0, 2, 1], table[1, 1, 2] = np.nan, np.nan, np.inf
    for rows in (table, table[:, :1]):
        np.testing.assert_array_equal(jax.jit(add_rows)(rows), rows.sum(-2))
    gradient = jax.grad(lambda x: (add_rows(x) ** 2).sum())(np.array([[1.0, 2], [3, 4]]))
    np.testing.assert_array_equal(gradient, [[8, 12], [8, 12]])
