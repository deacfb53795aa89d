"""E[X_i | S] against published figures, enumeration and closed forms."""

import jax
import numpy as np
import pytest
from scipy import stats

from afpo_jax import aggregate, losses, severity
from afpo_jax.aggregation import Conditioned, conditional_mean, conditional_mean_curves

A, B = [0.1, 0.2, 0.4, 0.3], [0.15, 0.25, 0.3, 0.3]
DENUIT = losses.CompoundPoisson(
    [0.08, 0.08, 0.1, 0.1], severity.Discrete([1, 2, 3, 4], [A, B, A, B])
)


def test_denuits_example():
    expected = [0.756563, 0.576770, 0.945704, 0.720963]
    np.testing.assert_allclose(conditional_mean(DENUIT, 3), expected, atol=5e-7)


def test_totals_far_below_the_fft_noise_are_still_exact():
    totals = np.arange(120).reshape(2, 60)
    shares = np.asarray(conditional_mean(DENUIT, totals))
    np.testing.assert_allclose(shares[..., :2].sum(axis=-1), 4 * totals / 9, rtol=1e-11)
    np.testing.assert_allclose(shares.sum(axis=-1), totals, rtol=1e-11)


def test_other_counts_match_enumeration():
    parts = [
        losses.Bernoulli(0.5, severity.Fixed(1)),
        losses.CompoundNegativeBinomial(2, 0.5, severity.Fixed(2)),
        losses.AnnualLimit(losses.CompoundPoisson(2, severity.Fixed(3)), 7),
    ]
    counts = np.arange(40)
    outcomes = np.stack(
        np.meshgrid([0, 1], 2 * counts, np.minimum(3 * counts, 7), indexing="ij"), -1
    )
    chances = 0.5 * np.outer(stats.nbinom.pmf(counts, 2, 0.5), stats.poisson.pmf(counts, 2))
    totals = np.arange(30)
    weights = chances * (outcomes.sum(axis=-1) == totals[:, None, None, None])
    expected = np.einsum("sabc,abci->si", weights, outcomes) / weights.sum(axis=(1, 2, 3))[:, None]
    np.testing.assert_allclose(
        conditional_mean(losses.concatenate(parts), totals), expected, atol=1e-9
    )


def test_gamma_members_share_in_proportion_to_their_shapes():
    shapes, totals = np.array([2.0, 3.0]), np.array([0.01, 0.5, 5, 33.3, 100])
    shares = conditional_mean(losses.Direct(severity.Gamma(shapes, shapes**-0.5)), totals)
    np.testing.assert_allclose(shares, np.outer(totals, shapes / 5), rtol=1e-6)


def test_small_totals_are_resolved_beside_the_atom_at_zero():
    rate, mean = np.array([2, 0.5]), np.array([1, 4])
    model = losses.CompoundPoisson(rate, severity.Gamma(mean, 0.5))
    totals = np.array([0.005, 0.02, 0.1, 3])
    # So small a total is one claim, which is each member's in proportion to rate × density.
    odds = rate * stats.gamma.pdf(totals[:2, None], 4, scale=mean / 4)
    expected = totals[:2, None] * odds / odds.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(conditional_mean(model, totals)[:2], expected, rtol=1e-2)


def test_curves_cover_a_heavy_tailed_pool_and_are_fair():
    laws = severity.LogNormal(np.tile([5, 20], 15), np.tile([6, 2], 15))
    model = losses.CompoundPoisson(np.linspace(0, 2, 30), laws)
    pool = aggregate(model)
    shares, count = np.full((30, len(pool.support)), np.nan), 0
    for members, weights, rows, curves in conditional_mean_curves(model, pool.support):
        shares[members], count = weights[:, None] * curves[rows], count + len(curves)
    assert count == 2
    np.testing.assert_allclose(shares.sum(axis=0), pool.support, rtol=1e-5)
    np.testing.assert_allclose(shares @ pool.probs, pool.means, rtol=1e-3)


def test_a_brief_look_at_a_heavy_tail_is_still_sharp_in_the_body():
    model = losses.CompoundPoisson([600, 300], severity.LogNormal([1, 3], [17, 4]))
    totals = np.geomspace(1200, 1e6, 60)
    ((_, weights, rows, curves),) = Conditioned(model, totals, brief=True).curves()
    shares = weights * curves[rows].T
    for index, rtol in ((4, 5e-5), (12, 5e-5), (24, 1e-2), (48, 1e-3)):
        np.testing.assert_allclose(shares[index], conditional_mean(model, totals[index]), rtol=rtol)


@pytest.mark.parametrize("total", [3, 4.5, 8, -1, np.nan])
def test_a_total_that_cannot_occur_is_refused(total):
    with pytest.raises(ValueError, match=r"cannot occur|not negative"):
        conditional_mean(losses.Bernoulli(0.5, severity.Fixed([1, 6])), [1, total])


def test_dependent_members_and_traced_calls_are_refused():
    with pytest.raises(ValueError, match="independent"):
        conditional_mean(losses.CommonMixing(DENUIT, severity.Gamma(1, 0.3)), 3)
    with pytest.raises(ValueError, match="jit"):
        jax.jit(conditional_mean)(DENUIT, 3.0)
