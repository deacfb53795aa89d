import numpy as np
import pytest
from scipy import sparse

import afpo_jax as afpo

TABLE = np.array([[0, 0, 0], [0.3, -0.1, -0.2], [6, 3, 0], [0, 0, 4]])


@pytest.mark.parametrize("form", [sparse.csr_array, sparse.coo_array, sparse.csc_matrix])
def test_a_sparse_table_gives_the_law_and_the_means(form):
    pool = afpo.Pool.from_scenarios(form(TABLE), [4, 2, 1, 1])
    np.testing.assert_array_equal(pool.support, [0, 0, 9, 4])
    np.testing.assert_array_equal(pool.probs, [0.5, 0.25, 0.125, 0.125])
    np.testing.assert_allclose(pool.means, [0.825, 0.35, 0.45])


def test_repeated_cells_add_and_nothing_is_made_dense():
    shape = (10**6, 10**6)  # 8 TB if it were.
    table = sparse.coo_array(([2e6, 3e6], ([7, 7], [5, 5])), shape=shape)
    pool = afpo.Pool.from_scenarios(table)
    assert np.asarray(pool.support)[7] == 5e6
    assert np.asarray(pool.means)[5] == pytest.approx(5)


@pytest.mark.parametrize(
    ("cell", "message"), [(np.nan, "member 1 .*finite"), (-20, "total cannot be negative")]
)
def test_a_bad_cell_is_refused(cell, message):
    table = TABLE.copy()
    table[2, 1] = cell
    with pytest.raises(ValueError, match=message):
        afpo.Pool.from_scenarios(sparse.csr_array(table))
