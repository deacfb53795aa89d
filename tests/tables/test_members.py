import io

import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import integrate, stats

from afpo_jax import disutility, severity
from afpo_jax.tables import read_members

HEADER = "member,rate,severity,severity_mean,severity_cv,disutility,sigma"
CLEAN = f"{HEADER}\n007,0.5,gamma,1200,1,power,2\nBo,2,lognormal,30.5,1,power,3\n"
TASTES = "member,disutility,sigma\nA,power,1\nB,power,2\n"


@pytest.fixture
def read(tmp_path):
    def read(members, scenarios=None, **options):
        paths = []
        for name, text in (("members.csv", members), ("scenarios.csv", scenarios)):
            if text is not None:
                paths.append(tmp_path / name)
                paths[-1].write_text(text, encoding="utf-8")
        return read_members(*paths, **options)

    return read


def with_column(heading, first, second):
    rows = zip(CLEAN.splitlines(), (heading, first, second), strict=True)
    return "".join(f"{row},{cell}\n" for row, cell in rows)


def assert_clean(members):
    assert members.names == ("007", "Bo")
    np.testing.assert_allclose(members.model.expected_loss(), [600, 61])
    np.testing.assert_array_equal(members.disutility.sigma, [2, 3])


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace(HEADER, HEADER.title().replace("_", " ")).replace("logn", "Log-N"),
        "Members of the pool\n\n" + CLEAN + "Total,2.5,,,,,\n",
        CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200 €"),
        with_column("county", "Dane", "Rock"),
        with_column("# cap last year", 1, 1),
        with_column("cap", "", "n/a"),
    ],
)
def test_untidy_tables_give_the_clean_members(read, text):
    assert_clean(read(text))


def test_frames_workbooks_and_parquet_give_the_clean_members(tmp_path):
    frame = pd.read_csv(io.StringIO(CLEAN))
    frame.to_excel(tmp_path / "members.xlsx", index=False, startrow=2, startcol=1)
    frame.to_parquet(tmp_path / "members.parquet")
    for table in (frame, frame.set_index("member"), pl.from_pandas(frame), *tmp_path.iterdir()):
        assert_clean(read_members(table))


def test_interleaved_families_keep_their_rows(read):
    members = read(
        "member,disutility,sigma,gamma,cap,slope,tolerance,floor\n"
        "A,power,2,,,,,\nB,exponential,,4,9,,,\nC,hara,,,,1,2,FALSE\nD,power,3,,7,,,\n"
        "E,bounded,2,,6,,,\nF,hara,,,,0,4,\n",
        "F,E,D,C,B,A\n6,5,4,3,2,1\n",
    )
    marginals = [2**2, np.expm1(2 / 4), 1 + 2 / 2, 2**3, (2 / 4) ** 2, np.exp(2 / 4)]
    np.testing.assert_allclose(members.disutility.marginal(np.full(6, 2.0)), marginals)
    lower, upper = members.disutility.bounds()
    assert lower.tolist() == [0, 0, -2, 0, 0, 0]
    assert upper.tolist() == [np.inf, 9, np.inf, 7, 6, np.inf]
    assert members.scenarios.tolist() == [[1, 2, 3, 4, 5, 6]]


def test_every_loss_model_can_be_named():
    gamma = {"severity": "gamma", "severity_mean": 10, "severity_cv": 1}
    fixed = {"severity": "fixed", "severity_amount": 10}
    shaped = {"frequency": "direct", "severity_shape": 3, "severity_scale": 4}
    layer = 0.8 * integrate.quad(stats.expon(scale=10).sf, 2, 2 + 5)[0]
    rows = [
        ({"rate": 2, **gamma}, 20),
        ({"frequency": "Binomial", "trials": 8, "probability": 0.25, **fixed}, 20),
        ({"rate": 3, "deductible": 2, "limit": 5, "coinsurance": "80%", **gamma}, 3 * layer),
        ({"frequency": "bernoulli", "probability": 0.3, **fixed}, 3),
        ({"severity": "weibull", **shaped}, stats.weibull_min(3, scale=4).mean()),
        ({"rate": 1, "annual_limit": 10, **fixed}, 10 * stats.poisson(1).sf(0)),
        ({"frequency": "negative binomial", "rate": 2, "dispersion": 0.5, **fixed}, 20),
        ({"severity": "pareto", **shaped}, stats.lomax(3, scale=4).mean()),
        ({"rate": 1, "severity": "NegativeBinomial", "severity_r": 2, "severity_q": 0.2}, 8),
        ({"rate": 4, **fixed}, 40),
    ]
    frame = pd.DataFrame([row for row, _ in rows])
    model = read_members(frame.assign(member=frame.index, disutility="power", sigma=1)).model
    np.testing.assert_allclose(model.expected_loss(), [mean for _, mean in rows], rtol=1e-9)
    np.testing.assert_allclose(np.asarray(model.variance())[[1, 6]], [150, 400])


def test_a_new_family_needs_no_edit_in_the_reader(read, monkeypatch):
    class Shifted(disutility.Power):
        _in_tables = False

        def __init__(self, bend, shift=1):
            super().__init__(jnp.asarray(bend) + shift)

    class Dozens(severity.Fixed):
        def __init__(self, dozens):
            super().__init__(12 * dozens)

    monkeypatch.setattr(Shifted, "_in_tables", True)
    monkeypatch.setattr(Dozens, "table_name", "dozens")
    members = read(
        "member,disutility,bend,shift,rate,severity,severity_dozens\n"
        "A,shifted,1,,1,dozens,2\nB,shifted,1,5,2,dozens,3\n"
    )
    assert members.disutility.sigma.tolist() == [2, 6]
    assert members.model.expected_loss().tolist() == [24, 72]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("sigma", "sigam"), "no column 'sigma'.*'sigam': did you mean 'sigma'"),
        (CLEAN.replace("member", "membre"), "did you mean 'member'"),
        (CLEAN.replace("severity_cv", "notes"), "no column 'severity_cv'.*Its columns are"),
        (with_column("deductable", 1, 1), "'deductable': did you mean 'deductible'"),
        (with_column("cpa", 1, 1), "did you mean 'cap'"),
        (with_column("Cap (thousands)", 1, 1), "in full, under the heading 'cap'"),
        (with_column("anual limit", 1, 1), "did you mean 'annual_limit'"),
        (with_column("dispersion", "", 1), "row 3, member 'Bo'.*negative_binomial in a column"),
        (CLEAN.replace("power,3", "powr,3"), "row 3, member 'Bo'.*Did you mean 'power'"),
        (CLEAN.replace("power,3", ",3"), "column 'disutility': the cell is empty. Choose from"),
        (CLEAN.replace("power,3", "power,"), "row 3, member 'Bo', column 'sigma': .*no number"),
        (CLEAN.replace("power,3", "power,-3"), r"row 3, member 'Bo', column 'sigma': .*got -3"),
        (CLEAN.replace("30.5", "0"), "row 3, member 'Bo', column 'severity_mean': .*positive"),
        (CLEAN.replace("Bo,2", "Bo,inf"), "row 3, member 'Bo', column 'rate': .*finite"),
        (with_column("coinsurance", "", 80), "row 3, member 'Bo', column 'coinsurance'"),
        (with_column("annual_limit", "", -1), "row 3, member 'Bo', column 'annual_limit'"),
        (with_column("cap", "", 0), "row 3, member 'Bo', column 'cap'"),
        (CLEAN.replace("Bo", "007"), "row 3, member '007'.*duplicate of row 2"),
        (TASTES, "no column 'severity'.*--scenarios"),
    ],
)
def test_a_faulty_table_says_where_and_what(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


@pytest.mark.parametrize(
    "headings",
    ["severity_mu,severity_sigma", "meanlog,sdlog", "severity_mean,severity_sigma", "Mu,s"],
)
def test_a_lognormal_by_its_logarithm_is_shown_the_conversion(read, headings):
    text = f"member,rate,severity,{headings},disutility,sigma\nA,1,lognormal,7,1.5,power,2\n"
    with pytest.raises(ValueError, match=r"exp\(mu \+ sigma\^2 / 2\).*sqrt\(exp\(sigma\^2\) - 1\)"):
        read(text)


def test_a_cv_of_0_is_a_fixed_amount(read):
    model = read(CLEAN.replace(",1,power", ",0,power")).model
    np.testing.assert_allclose(model.variance(), [0.5 * 1200**2, 2 * 30.5**2])


def test_later_errors_call_members_by_name(read):
    with pytest.raises(ValueError, match=r"member 'B' \(got 1\): the cap is at or below"):
        read("member,disutility,sigma,cap\nA,power,1,\nB,power,2,1\n", "A,B\n1,2\n3,4\n").solve()
    endless = (
        "member,disutility,sigma,rate,severity,severity_shape,severity_scale\n"
        "A,power,1,1,weibull,1,1\nB,power,1,1,pareto,0.5,1\n"
    )
    with pytest.raises(ValueError, match="member 'B': the expected loss is infinite"):
        read(endless).pool()


def test_whatever_is_left_out_is_announced(read, caplog):
    read(with_column("gamma", 1, 2))
    assert "left out column 'gamma': no member's family takes it" in caplog.text
    read(with_column("gamma", 1, 2).replace("power,3", "exponential,"))
    assert "left out 'gamma' for members whose family does not take it" in caplog.text
    read(CLEAN, "Year,Bo,007\n1,2,3\n")
    assert "'severity_cv': the scenarios give the losses" in caplog.text
    assert "left out column 'Year'" in caplog.text


def test_scenarios_are_matched_by_name_and_weighted(read):
    scenarios = "Losses\nyear,b,Weight,A,odds\n1,10,3,0,1\n2,2,1,4,1\nTotal,12,4,4,2\n"
    assert read(TASTES, scenarios).pool().means.tolist() == [1, 8]
    assert read(TASTES, scenarios, weights="odds").pool().means.tolist() == [2, 6]


def test_negative_cells_are_recoveries(read, caplog):
    pool = read(TASTES, "A,B\n10,(4)\n-2,12\n0.3,-0.3\n").pool()
    np.testing.assert_allclose(pool.means, [8.3 / 3, 7.7 / 3])
    assert (
        pool.support.tolist() == [6, 10, 0] and "negative amounts as recoveries (3" in caplog.text
    )


def test_a_member_may_be_called_total_or_weight(read):
    members = read(TASTES.replace("A", "Total").replace("B", "weight"), "Total,weight\n1,2\n3,6\n")
    assert members.pool().means.tolist() == [2, 4]


@pytest.mark.parametrize(
    ("scenarios", "message"),
    [
        ("A,C\n1,2\n", "no column for member 'B'"),
        ("A,B,B\n1,2,3\n", "more than one column for member 'B'"),
        ("A,B\n1,2\n3,\n", "row 3, column 'B': the cell has no number"),
        ("A,B\n1,2\n3,inf\n", "row 3, column 'B': must be finite"),
        ("A,B\n1,9\n3,-4\n", "row 3: the losses sum to -1"),
        ("A,B\n1,2\n5,-4\n", "column 'B': the expected loss is -1"),
        ("A,B,weight\n1,2,3\n5,4,-1\n", "row 3, column 'weight': .*not negative"),
        ("A,B,weight,probability\n1,2,1,1\n", "--weights"),
        ("A,B,wieght\n1,2,1\n", "'wieght': did you mean 'weight'"),
        ("A,B\n", "no rows"),
    ],
)
def test_faulty_scenarios_say_where_and_what(read, scenarios, message):
    with pytest.raises(ValueError, match=message):
        read(TASTES, scenarios)
