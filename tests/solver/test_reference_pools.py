import pytest

from tests.solver.make_reference_pools import compare
from tests.solver.pools import REFERENCE


@pytest.mark.parametrize("name", REFERENCE)
def test_plain_bisection_reproduces_the_stored_answers(name):
    compare(REFERENCE[name])
