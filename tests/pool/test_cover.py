import chex
import jax
import numpy as np
import pytest

from afpo_jax import Pool, disutility, solve, stop_loss

POOL = Pool([0, 10, 20, 50], [0.4, 0.3, 0.2, 0.1], [3, 9])


def test_the_reinsurer_pays_the_layer_and_members_split_its_price_by_expected_loss():
    cover = stop_loss(POOL, 15, limit=25, loading=0.2)
    np.testing.assert_allclose(cover.pool.support, [0, 10, 15, 25])
    np.testing.assert_allclose(cover.retained([12, 40, 100]), [12, 15, 75])
    assert cover.premium == pytest.approx(1.2 * (0.2 * 5 + 0.1 * 25))
    np.testing.assert_allclose(cover.premiums, [1.05, 3.15])


@pytest.mark.parametrize("weights", [None, [1, 1]])
def test_without_a_loading_each_member_expects_to_pay_their_expected_loss(weights):
    cover = stop_loss(POOL, 15, weights=weights)
    shares = solve(cover.pool, disutility.Power([1, 3])).shares(cover.retained(POOL.support))
    np.testing.assert_allclose(POOL.probs @ shares + cover.premiums, [3, 9], rtol=1e-9)


def test_a_retention_of_zero_or_above_every_total():
    np.testing.assert_array_equal(stop_loss(POOL, 0).pool.means, [0, 0])
    np.testing.assert_allclose(stop_loss(POOL, 0).premiums, POOL.means)
    assert stop_loss(POOL, 99).premium == 0


def test_the_premium_falls_with_the_retention_at_the_chance_of_passing_it():
    slope = jax.jit(jax.grad(lambda retention: stop_loss(POOL, retention).premium))
    assert slope(15.0) == pytest.approx(-0.3)
    assert np.isnan(slope(-1.0))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"retention": -1}, "retention"),
        ({"retention": [1, 2]}, "single numbers"),
        ({"retention": 5, "limit": np.nan}, "limit"),
        ({"retention": 5, "weights": [1, 2, 3]}, "lengths do not match"),
        ({"retention": 5, "weights": [0, 0]}, "all 0"),
        ({"retention": 5, "weights": [1, 0]}, "member 0.*more than"),
    ],
)
def test_bad_terms_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        stop_loss(POOL, **options)


class TestTransformations(chex.TestCase):
    @chex.variants(with_jit=True, without_jit=True)
    def test_the_premium_is_the_expected_excess_and_new_terms_do_not_trace_again(self):
        chex.clear_trace_counter()

        @self.variant
        @chex.assert_max_traces(n=1)
        def premium(retention):
            return stop_loss(POOL, retention).premium

        assert premium(15.0) == pytest.approx(0.2 * 5 + 0.1 * 35)
        assert premium(30.0) == pytest.approx(0.1 * 20)


def test_a_new_number_of_totals_compiles_nothing(caplog):
    def cover(atoms):
        pool = Pool(np.linspace(1, 5, atoms), np.full(atoms, 1 / atoms), [1, 2])
        return stop_loss(pool, 4, limit=0.5)

    cover(37)
    with jax.log_compiles():
        assert np.asarray(cover(41).pool.support)[-1] == 4.5
    assert not [record for record in caplog.records if "Compiling" in record.getMessage()]
