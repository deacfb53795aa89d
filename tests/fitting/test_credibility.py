import numpy as np
import pytest

from afpo_jax.fitting import buhlmann_straub

# Average claims and numbers of claims in 5 states over 12 quarters. From C. A. Hachemeister,
# "Credibility for regression models with application to trend" (1975).
AVERAGES = [
    [1738, 1642, 1794, 2051, 2079, 2234, 2032, 2035, 2115, 2262, 2267, 2517],
    [1364, 1408, 1597, 1444, 1342, 1675, 1470, 1448, 1464, 1831, 1612, 1471],
    [1759, 1685, 1479, 1763, 1674, 2103, 1502, 1622, 1828, 2155, 2233, 2059],
    [1223, 1146, 1010, 1257, 1426, 1532, 1953, 1123, 1343, 1243, 1762, 1306],
    [1456, 1499, 1609, 1741, 1482, 1572, 1606, 1735, 1607, 1573, 1613, 1690],
]
CLAIMS = [
    [7861, 9251, 8706, 8575, 7917, 8263, 9456, 8003, 7365, 7832, 7849, 9077],
    [1622, 1742, 1523, 1515, 1622, 1602, 1964, 1515, 1527, 1748, 1654, 1861],
    [1147, 1357, 1329, 1204, 998, 1077, 1277, 1218, 896, 1003, 1108, 1121],
    [407, 396, 348, 341, 315, 328, 352, 331, 287, 384, 321, 342],
    [2902, 3172, 3046, 3068, 2693, 2910, 3275, 2697, 2663, 3017, 3242, 3425],
]


def test_hachemeisters_figures():
    found = buhlmann_straub(AVERAGES, CLAIMS)
    assert found[:3] == pytest.approx((139120025.925, 89638.7262, 1683.71344), rel=3e-9)
    premiums = [2055.16535, 1523.70628, 1793.44360, 1442.96655, 1603.28540]
    assert found.premiums == pytest.approx(premiums, abs=5e-6)


def test_missed_periods_and_newcomers_by_hand():
    # Means 2 and 7 with weights 2 and 3; s² = (2 + 2) / 3; a = (30 - s²) / (5 - 13 / 5).
    found = buhlmann_straub([[1, 3, np.nan], [6, 7, 8], [np.nan] * 3])
    assert found[:2] == pytest.approx((4 / 3, (30 - 4 / 3) / 2.4))
    assert found.credibility[2] == 0 and found.premiums[2] == found.collective
    assert found.premiums[:2] @ [2, 3] == pytest.approx(25)
    by_weight = buhlmann_straub([[1, 3, 99], [6, 7, 8]], [[1, 1, 0], [1, 1, 1]])
    assert by_weight.premiums == pytest.approx(found.premiums[:2])


def test_a_negative_variance_between_gives_everyone_the_weighted_mean():
    found = buhlmann_straub([[0, 10], [10, 2]], [[1, 1], [3, 3]])
    assert found.between < 0 and not found.credibility.any()
    assert found.premiums == pytest.approx([46 / 8] * 2)


@pytest.mark.parametrize(
    ("ratios", "weights", "cause"),
    [
        ([1, 2], None, "one row a member"),
        ([[1, 2]], [[1]], "one row a member"),
        ([[1, 2]], [[1, -1]], "not negative"),
        ([[1, np.inf]], None, "finite"),
        ([[1, 2]], [[0, 0]], "positive weight"),
        ([[1], [2]], None, "two periods"),
    ],
)
def test_bad_input_is_refused(ratios, weights, cause):
    with pytest.raises(ValueError, match=cause):
        buhlmann_straub(ratios, weights)
