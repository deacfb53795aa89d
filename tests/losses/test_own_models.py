"""A severity, a count and two models written outside the package, on its public names alone."""

import numpy as np
import pytest
from jax import Array
from scipy import stats

import afpo_jax as afpo
from afpo_jax import losses, severity
from afpo_jax.report import html_report


class Memoryless(severity.Severity):
    mean: Array

    def __init__(self, mean):
        self.set_parameters(mean=mean)

    def moment(self, order):
        return order * self.mean**order

    def upper_tail(self, x, order):
        survival, shifted = severity.namespace(self, x).exp(-x / self.mean), x + self.mean
        return survival, survival * (shifted**order + (order - 1) * self.mean**2)

    def tail_bounds(self):
        return severity.Tail(np.inf, 1 / self.mean)


class PairsCount(losses.Count):
    """Twice a Poisson count."""

    rate: Array

    def mean(self):
        return 2 * self.rate

    def variance(self):
        return 4 * self.rate

    def log_transform(self, d):
        return self.rate * d * (2 + d)

    def log_slope(self, d):
        return 2 * self.rate * (1 + d)


class InPairs(losses.Compound):
    rate: Array
    severity: severity.Severity

    def __init__(self, rate, severity):
        self.set_parameters(rate=rate, severity=severity)

    def checks(self, xp):
        yield severity.Check(self.rate >= 0, "the rate of pairs must be 0 or more", self.rate)

    def count(self):
        return PairsCount(rate=self.rate)


class FireAndTheft(losses.LossModel):
    rate: Array

    def __init__(self, rate):
        self.set_parameters(rate=rate)

    def groups(self):
        perils = [losses.CompoundPoisson(self.rate, Memoryless(mean)) for mean in (10, 100)]
        return losses.add(perils).groups()


RATES, MEANS = np.array([0.4, 1.0, 0.4]), np.array([50.0, 20, 50])


def test_they_match_a_built_in_model_and_reach_the_report():
    model = InPairs(RATES, Memoryless(MEANS))
    same = losses.CompoundPoisson(RATES, severity.Gamma(2 * MEANS, 0.5**0.5))
    rule = afpo.solve(afpo.aggregate(model), afpo.disutility.Power([1, 2, 3]))
    found, expected = afpo.compare(rule, model), afpo.compare(rule, same)
    for name, outcome in expected.outcomes().items():
        for field in ("std", "value_at_risk", "certainty_equivalent"):
            pair = getattr(getattr(found, name), field), getattr(outcome, field)
            np.testing.assert_allclose(*pair, rtol=2e-3, equal_nan=False)
    assert "Dairy" in html_report(rule, model, names=["Farm", "Dairy", "Shop"])
    with pytest.raises(afpo.MemberError, match="rate of pairs"):
        InPairs([1, -1], Memoryless(1))


def test_a_model_may_be_made_of_others():
    model = FireAndTheft(RATES)
    pool = afpo.aggregate(losses.concatenate([model, model.take(1)]))
    np.testing.assert_allclose(pool.means, 110 * RATES[[0, 1, 2, 1]])
    assert pool.probs[0] == pytest.approx(stats.poisson.pmf(0, 2 * 2.8))
    np.testing.assert_allclose(model.variance(), 2 * RATES * (10**2 + 100**2))
    np.testing.assert_allclose(model.tail().exponential, 0.01)
    shares = afpo.rules.conditional_mean(model, 500.0)
    np.testing.assert_allclose(shares, 500 * RATES / RATES.sum(), rtol=1e-9)


@pytest.mark.parametrize(("members", "message"), [([0, 3], "from 0 to 2"), ([1, 1], "twice")])
def test_groups_that_break_the_contract_are_refused(members, message):
    class Broken(FireAndTheft):
        def groups(self):
            count = losses.PoissonCount(rate=np.ones(2))
            return [losses.Group([losses.Part(np.array(members), count, Memoryless(1))])]

    with pytest.raises(ValueError, match=message):
        afpo.aggregate(Broken(RATES))
