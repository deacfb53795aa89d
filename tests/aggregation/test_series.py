import numpy as np
import pytest
from scipy import stats

from afpo_jax import losses, rules, severity

RATES = np.geomspace(1e-3, 2, 60)
CLAIM = severity.Discrete([1, 2, 7], [0.6, 0.3, 0.1])


@pytest.mark.parametrize("family", ["negative_binomial", "binomial"])
def test_conditional_means_of_many_members_with_one_severity_match_convolution(family):
    if family == "binomial":
        model, counts = losses.CompoundBinomial(3, RATES / 3, CLAIM), stats.binom(3, RATES / 3)
    else:
        model = losses.CompoundNegativeBinomial(RATES, 0.4, CLAIM)
        counts = stats.nbinom(2.5, 1 / (1 + 0.4 * RATES))
    size, claim = 61, [0, 0.6, 0.3, 0, 0, 0, 0, 0.1]
    power, own = np.eye(size)[0], np.zeros((len(RATES), size))
    for n in range(size):
        own += counts.pmf(n)[:, None] * power
        power = np.convolve(power, claim)[:size]
    expected, totals = [], [3, 30, 60]
    for i in range(len(RATES)):
        others = np.eye(size)[0]
        for law in np.delete(own, i, axis=0):
            others = np.convolve(others, law)[:size]
        brought = np.convolve(np.arange(size) * own[i], others)[totals]
        expected.append(brought / np.convolve(own[i], others)[totals])
    found = np.asarray(rules.conditional_mean(model, totals)).T
    assert found == pytest.approx(np.array(expected), rel=1e-9)
