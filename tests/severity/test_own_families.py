import jax
import numpy as np
import pytest
from jax import Array

import afpo_jax as afpo
from afpo_jax import losses, severity


class Exponential(severity.Severity):
    mean: Array

    def __init__(self, mean):
        self.set_parameters(mean=mean)

    def checks(self, xp):
        yield severity.Check(self.mean > 0, "the mean must be positive")

    def moment(self, order):
        return order * self.mean**order

    def upper_tail(self, x, order):
        survival = self._survival(x / self.mean)
        return survival, survival * ((x + self.mean) ** order + (order - 1) * self.mean**2)

    def _survival(self, ratio):  # A helper that happens to have one of the released names.
        return severity.namespace(ratio).exp(-ratio)

    def tail_bounds(self):
        return severity.Tail(np.inf, 1 / self.mean)


def as_released(name=None):
    """The same law, written with the imports and the members of the released `Gamma`."""
    from afpo_jax._checks import positive
    from afpo_jax.severity._backend import namespace

    from afpo_jax.severity._base import Severity, Tail

    class Released(Severity):
        _table_name = name
        mean: Array

        def __init__(self, mean):
            self._initialise(mean=mean)

        def _checks(self, xp):
            yield positive(self.mean, "the mean")

        def _moment(self, order):
            return order * self.mean**order

        def _partial(self, x, order):
            survival = namespace(self, x).exp(-x / self.mean)
            mean = self._moment(1)
            return survival, survival * ((x + mean) ** order + (order - 1) * mean**2)

        def _tail(self):
            return Tail(np.inf, 1 / self.mean)

    return Released


@pytest.mark.parametrize("family", [Exponential, as_released()])
def test_a_family_of_ones_own_is_as_good_as_a_built_in(family):
    def model(law):
        return losses.CompoundPoisson([1, 2], severity.Layer(law, 0.5, 20))

    own, known = family([2, 3]), severity.Gamma([2, 3], 1)
    np.testing.assert_allclose(own.survival(4), known.survival(4))
    np.testing.assert_allclose(own.tail(), known.tail())
    pools = [afpo.aggregate(model(law), step=0.25, size=2048) for law in (own, known)]
    np.testing.assert_allclose(pools[0].probs[:200], pools[1].probs[:200], rtol=1e-8)
    np.testing.assert_allclose(model(own).variance(), model(known).variance())
    slope = jax.jit(jax.grad(lambda mean: family(mean).survival(1.0)))(1.0)
    assert slope == pytest.approx(np.exp(-1))
    with pytest.raises(afpo.MemberError, match=r"member 1.*must be positive"):
        family([1, -1])


def test_a_released_subclass_of_a_built_in_reaches_its_parent():
    class Doubled(severity.Fixed):
        def _atoms(self):
            values, probs = super()._atoms()
            return 2 * values, probs

    assert Doubled(3).expected_loss() == 6


def test_a_table_finds_a_family_by_its_released_attribute():
    family = as_released("memoryless")
    members = {"member": ["A", "B"], "disutility": ["power"] * 2, "sigma": [1, 2], "rate": [1, 2]}
    table = members | {"severity": ["memoryless"] * 2, "severity_mean": [5, 7]}
    try:
        np.testing.assert_allclose(afpo.read_members(table).model.expected_loss(), [5, 14])
    finally:
        family._table_name = None  # Other tests list the names.


def test_a_missing_method_is_named():
    class Unfinished(severity.Severity):
        def moment(self, order):
            return 1.0

    with pytest.raises(TypeError, match="tail_bounds"):
        Unfinished()
