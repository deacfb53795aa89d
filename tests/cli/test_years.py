"""The commands across years, on a stored rule with a reserve, a cover and caps."""

import csv
import hashlib
import io
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

from afpo_jax import load, settle
from tests.damaged_rules import WITH_RESERVE

GROWERS = "growers.csv --scenarios harvests.csv"
CAPS = [Decimal("5000.29"), 5500, 3000]


def rows(printed):
    return list(csv.DictReader(io.StringIO(printed.out)))


def test_five_years_running_account_for_every_cent(afpo):
    reserve, held = Decimal(0), []
    for total in map(Decimal, ("650", "650.01", "650", "9600.33", "18400")):
        printed = afpo(f"settle reserve.npz --total {total} --reserve {reserve}")
        table = rows(printed)
        closing = Decimal(table[0]["closing_reserve"])
        assert sum(Decimal(row["share"]) for row in table) - min(total, 12000) == closing - reserve
        assert f"give --reserve {closing}" in printed.err and "solved on" not in printed.err
        held.append(reserve := closing)
    assert held[4] == 0 < held[3] < held[0] < held[1] == held[2] == 6000


@pytest.mark.parametrize("decimals", [3, 2, 0, -3])
def test_rounding_keeps_the_reserve_and_the_shares_within_their_limits(decimals):
    agreement, rng, unit = load(WITH_RESERVE), np.random.default_rng(0), Decimal(10) ** -decimals
    full = Decimal("6000.005") // unit * unit
    for total in (0, 1000, 12000, *(int(x) * unit for x in rng.uniform(0, 2e4 / float(unit), 8))):
        for opening in (0, unit, full - unit, full):
            bills = settle(agreement, total, reserve=opening, decimals=decimals)
            change = bills.closing_reserve - opening
            assert sum(bills.shares) + bills.recovery - bills.total == change
            assert 0 <= bills.closing_reserve <= full
            assert all(0 <= share <= cap for share, cap in zip(bills.shares, CAPS, strict=True))
            exact = agreement.rule.shares(float(total - bills.recovery), float(opening))
            np.testing.assert_allclose(np.array(bills.shares, float), exact, atol=2 * float(unit))


def test_balances_pay_for_the_cover_and_the_reserve():
    bills = settle(load(WITH_RESERVE), losses=[9000, 4000.5, 100], reserve=5000)
    assert bills.recovery == Decimal("1100.50")
    assert sum(bills.balances) + bills.recovery - sum(bills.premiums) == (
        bills.closing_reserve - bills.opening_reserve
    )


def test_the_outlook_is_the_mean_of_the_bills(afpo):
    table = rows(afpo("outlook reserve.npz --reserve 1000 --years 2"))
    assert list(table[0]) == ["member", "expected_loss", "year_1", "year_2", "excess_in_all"]
    agreement, chances = load(WITH_RESERVE), np.array([10, 4, 3, 2, 1]) / 20

    def year(reserve):
        found = [settle(agreement, s, reserve=reserve) for s in agreement.scenarios.sum(axis=1)]
        return chances @ np.array([bills.shares for bills in found], float), found

    first, found = year(1000)
    second = chances @ [year(bills.closing_reserve)[0] for bills in found]
    means, *excess = np.array([list(row.values())[1:] for row in table], float).T
    expected = [first - means, second - means, first + second - 2 * means]
    np.testing.assert_allclose(excess, expected, atol=0.03)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("settle reserve.npz --total 5", "has a reserve: give what it held"),
        ("settle reserve.npz --total 5 --reserve 6000.01", "limit, 6,000.00 (got 6,000.01)"),
        ("settle reserve.npz --total 5 --reserve -1", "from 0 up"),
        ("settle reserve.npz --total 5 --reserve inf", "must be finite"),
        ("settle reserve.npz --total 5 --reserve 0.001", "reserve is not a whole number of 0.01"),
        ("settle growers.npz --total 5 --reserve 1", "this rule has no reserve"),
        ("outlook growers.npz", "this rule has no reserve"),
        ("outlook reserve.npz --reserve 7000", "between 0 and the limit"),
        ("outlook reserve.npz --years 0", "--years must be from 1"),
        (f"solve {GROWERS} --reserve-limit inf", "--reserve-limit must be finite"),
        (f"solve {GROWERS} --refine 1", "give a --reserve-limit"),
    ],
)
def test_a_wrong_reserve_is_refused(afpo, line, message):
    printed = afpo(line, status=2)
    assert message in printed.err and not printed.out


@pytest.mark.parametrize("cover", ["", "--retention 50 --cover-limit 20"])
def test_a_tail_too_heavy_for_a_reserve_is_refused(afpo, cover):
    Path("heavy.csv").write_text(
        "member,rate,severity,severity_mean,severity_cv,disutility,gamma\n"
        "A,1,lognormal,10,0.3,exponential,500\nB,2,lognormal,10,0.3,exponential,900\n"
    )
    assert "column 'limit'" in afpo(f"solve heavy.csv --reserve-limit 30 {cover}", status=2).err


@pytest.mark.parametrize(
    ("total", "side"), [(649.99, "below"), (650, None), (18400, None), (18400.01, "above")]
)
def test_a_total_outside_the_scenarios_gets_a_warning(afpo, total, side):
    notices = afpo(f"settle growers.npz --total {total}").err
    warning = f"is {side} all that the rule was solved on (650.00 to 18,400.00)"
    assert warning in notices if side else "solved on" not in notices


def test_a_limit_of_0_is_no_reserve_and_the_inputs_are_recorded(afpo):
    plain = afpo(f"solve {GROWERS}").out
    assert afpo(f"solve ./{GROWERS} --reserve-limit 0 --tol 1e-10 --out rule.npz").out == plain
    digest = hashlib.sha256(Path("growers.csv").read_bytes()).hexdigest()
    inputs = load("rule.npz").inputs
    assert inputs["Members"] == f"growers.csv (SHA-256 {digest})"
    assert inputs["Options"] == "--reserve-limit 0 --tol 1e-10"
    assert "closing_reserve" not in afpo("settle rule.npz --total 1000").out
