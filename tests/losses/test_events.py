"""Shared events, alone and beside everyday claims, against an enumeration of the years."""

import itertools

import jax
import numpy as np
import pytest
from scipy import stats

import afpo_jax as afpo
from afpo_jax import losses, severity
from afpo_jax.aggregation import Conditioned, member_laws
from afpo_jax.report import html_report

RATES = np.array([0.3, 0.1, 0.05])
TABLE = np.array([[2.0, 1, 0, 0], [0, 4, 0, 3], [5, 5, 0, 1]])  # Nothing hits member 2.
EVENT, MEMBER = np.nonzero(TABLE)
STORMS = losses.SharedEvents(RATES, EVENT, MEMBER, TABLE[EVENT, MEMBER])
EVERYDAY = losses.Bernoulli([0.5, 0, 0.2, 0.1], severity.Fixed([1, 1, 2, 3]))
BOTH = losses.add([EVERYDAY, STORMS])


def years(everyday):
    counts = np.array(list(itertools.product(range(16), range(12), range(11))))
    table, probs = counts @ TABLE, stats.poisson.pmf(counts, RATES).prod(axis=1)
    for member, chance, amount in [(0, 0.5, 1), (2, 0.2, 2), (3, 0.1, 3)] * everyday:
        table = np.vstack([table, table + amount * np.eye(4)[member]])
        probs = np.append(probs * (1 - chance), probs * chance)
    return table, probs


CASES = pytest.mark.parametrize(("model", "everyday"), [(STORMS, False), (BOTH, True)])


@CASES
def test_the_total_and_each_member_have_the_right_law(model, everyday):
    table, probs = years(everyday)
    pool, totals = afpo.aggregate(model), table.sum(axis=1).astype(int)
    found = np.bincount(np.round(pool.support).astype(int), pool.probs)
    np.testing.assert_allclose(found[:40], np.bincount(totals, probs)[:40], atol=1e-13)
    means = probs @ table
    np.testing.assert_allclose([pool.means, model.expected_loss()], [means, means], rtol=1e-11)
    np.testing.assert_allclose(model.variance(), probs @ (table - means) ** 2, rtol=1e-11)
    assert model.total_variance() == pytest.approx(probs @ (totals - means.sum()) ** 2)
    cumulants = np.log(probs @ np.exp(0.02 * table))
    np.testing.assert_allclose(model.cumulant(0.02), cumulants, atol=1e-12)
    assert model.largest_loss().tolist() == [np.inf, np.inf, 2 * everyday, np.inf]
    own = np.full((4, 12), np.nan)
    for members, law in member_laws(model, 1, 12):
        own[members] = law
    expected = [np.bincount(column.astype(int), probs, 12)[:12] for column in table.T]
    np.testing.assert_allclose(own, expected, atol=1e-12)
    assert not model.independent


@CASES
def test_conditional_means_are_exact(model, everyday):
    table, probs = years(everyday)
    totals = [0, 3, 7, 11, 21, 30]
    given = probs * (table.sum(axis=1) == np.array(totals)[:, None])
    expected = given @ table / given.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(afpo.rules.conditional_mean(model, totals), expected, atol=1e-9)


def test_compare_agrees_with_the_years_and_the_model_is_saved(tmp_path):
    rule = afpo.solve(afpo.aggregate(BOTH), afpo.disutility.Power([1, 2, 2, 3]))
    found, exact = afpo.compare(rule, BOTH), afpo.compare(rule, *years(True))
    for name, outcome in exact.outcomes().items():
        for field in ("mean", "std", "value_at_risk", "tail_value_at_risk", "certainty_equivalent"):
            pair = getattr(getattr(found, name), field), getattr(outcome, field)
            np.testing.assert_allclose(*pair, rtol=1e-3, atol=1e-9, err_msg=f"{name} {field}")
    afpo.save(tmp_path / "rule.npz", afpo.Agreement(rule, list("abcd"), model=BOTH))
    model = afpo.load(tmp_path / "rule.npz").model
    np.testing.assert_array_equal(afpo.aggregate(model).probs, rule.pool.probs)
    assert "Conditional mean" in html_report(rule, model)


@pytest.mark.parametrize("mixed", [False, True])
def test_events_add_to_counts_that_vary_more_than_poisson(mixed):
    """Both make the everyday total negative binomial, with a mean of 2 and a variance of 3."""
    rates, claim = np.full(4, 0.5), severity.Fixed(1)
    everyday = losses.CompoundNegativeBinomial(rates, 1, claim)
    if mixed:
        everyday = losses.CommonMixing(losses.CompoundPoisson(rates, claim), severity.Gamma(1, 0.5))
    pool, (table, probs) = afpo.aggregate(losses.add([everyday, STORMS])), years(False)
    storms = np.bincount(table.sum(axis=1).astype(int), probs)
    expected = np.convolve(storms, stats.nbinom.pmf(np.arange(30), 4, 2 / 3))
    np.testing.assert_allclose(pool.probs[:30], expected[:30], atol=1e-13)
    np.testing.assert_allclose(pool.means, rates + RATES @ TABLE)


def test_many_small_members_are_resolved_beside_a_far_event():
    n = 600
    everyday = losses.CompoundPoisson(0.5, severity.Gamma(np.linspace(900, 1100, n), 1))
    model = losses.add([everyday, losses.SharedEvents([1e-3], [0, 0], [0, 1], [3e6, 3e6], n)])
    given = Conditioned(model, [3e5, 6.3e6])
    assert given.resolved.all() and given.blur[0] == 0


def test_members_that_are_taken_or_moved_keep_their_events():
    table, probs = years(True)
    table = np.hstack([table, np.zeros((len(table), 1))])
    wider = losses.concatenate([BOTH, losses.Direct(severity.Fixed(0))])
    for chosen in ([3, 2, 0, 4], [2]):
        taken, total = wider.take(chosen), table[:, chosen].sum(axis=1)
        np.testing.assert_allclose(afpo.aggregate(taken).means, probs @ table[:, chosen])
        assert taken.total_variance() == pytest.approx(probs @ (total - probs @ total) ** 2)
    assert STORMS.take([0, 0]).total_variance() == pytest.approx(4 * STORMS.variance()[0])


def test_repeated_rows_add_before_they_are_squared():
    model = losses.SharedEvents([0.1], [0, 0, 0], [1, 0, 1], [2, 7, 3], size=3)
    np.testing.assert_allclose(model.variance(), [4.9, 2.5, 0])


def test_rates_and_losses_have_derivatives_under_jit():
    def figures(rates, scale):
        model = losses.SharedEvents(rates, EVENT, MEMBER, scale * TABLE[EVENT, MEMBER])
        pool = afpo.aggregate(model, step=1.0, size=128)
        return pool.probs[0], pool.means

    (none, _), (by_rate, by_scale) = jax.jit(jax.jacfwd(figures, (0, 1)))(RATES, 1.0)
    np.testing.assert_allclose(none, -np.exp(-RATES.sum()))
    np.testing.assert_allclose(by_rate, TABLE.T, atol=1e-12)
    np.testing.assert_allclose(by_scale, RATES @ TABLE, atol=1e-12)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: losses.SharedEvents([np.nan], [0], [0], [1]), "event's rate"),
        (lambda: losses.SharedEvents([1], [0, 0], [0, 0], [3, -1]), "each loss"),
        (lambda: losses.SharedEvents([1], [1], [0], [1]), "there are 1 events"),
        (lambda: losses.SharedEvents([1], [0], [2], [1], size=2), "there are 2 members"),
        (lambda: losses.SharedEvents([1], [0], [-1], [1]), "member must be"),
        (lambda: losses.SharedEvents([1], [0.5], [0], [1]), "event must be"),
        (lambda: losses.SharedEvents([1], [0], [0], [1], size=2.5), "whole number"),
        (lambda: losses.SharedEvents([1], [0], [0], [1, 2]), "shapes do not match"),
        (lambda: losses.add([STORMS, EVERYDAY.take([0, 1])]), "4 and 2 members"),
        (lambda: losses.AnnualLimit(STORMS, 5), "independent"),
        (lambda: losses.AnnualLimit(losses.add([EVERYDAY] * 2), 5), "before you add"),
        (lambda: losses.CommonMixing(STORMS, severity.Gamma(1, 0.2)), "independent"),
    ],
)
def test_bad_events_and_sums_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()
