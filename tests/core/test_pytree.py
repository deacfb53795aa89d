import jax
import numpy as np
import pytest

from afpo_jax._core import Pytree, children, fields, positive, replace, require, unchecked


class Sized(Pytree):
    size: np.ndarray
    unit: str
    _static = ("unit",)

    def checks(self, xp):
        yield positive(self.size, "size")


class Released(Sized):
    weight: np.ndarray

    def _checks(self, xp):
        yield from super()._checks(xp)
        yield positive(self.weight, "weight")


def test_a_copy_changes_only_the_named_fields_and_leaves_the_original():
    first = unchecked(Sized, size=1.0, unit="m")
    second = replace(first, size=-2.0)
    assert fields(first) == {"size": 1.0, "unit": "m"}
    assert fields(second) == {"size": -2.0, "unit": "m"}
    assert children(second) == {"size": -2.0}
    assert jax.tree.leaves(second) == [-2.0]


@pytest.mark.parametrize("bad", ["size", "weight"])
def test_conditions_are_enforced_under_either_name_of_the_hook(bad):
    good = unchecked(Released, size=1.0, weight=1.0, unit="m")
    require(good)
    with pytest.raises(ValueError, match=f"{bad} must be positive"):
        require(replace(good, **{bad: -1.0}))
