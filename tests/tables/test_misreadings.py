"""Small tables that invite a misreading, each with its right result."""

from pathlib import Path

import numpy as np
import pytest

from afpo_jax.tables import read_losses, read_members

TABLES = Path(__file__).parents[1] / "fixtures/tables"


def means(scenarios, members="members.csv", **options):
    read = read_members(TABLES / members, TABLES / scenarios, **options)
    return np.average(read.scenarios, axis=0, weights=read.weights)


@pytest.mark.parametrize(
    ("name", "right", "notice"),
    [
        ("three_years", [200, 200], "left out column 'year'"),
        ("total_row", [200, 200], "left out row 5 ('Total 2019-2021')"),
        ("note_says_average", [200, 200], "left out columns 'year', 'rainfall'"),
        ("named_scenarios", [146, 97], "weighted by column 'probability'"),
        ("currency_heading", [50, 200], "left out column 'year'"),
        ("probabilities_short", [50_000 / 3, 80_000 / 3], "sum to 3%"),
        ("probabilities_short", [50_000 / 3, 80_000 / 3], "row of zeros with a chance of 0.97"),
        ("blank_years", [300, 200], "left out 2 empty rows (the first is row 3)"),
        ("repeated_years", [162.5, 150], "the year '2017' repeats"),
    ],
)
def test_scenarios_give_their_means_and_say_what_was_assumed(name, right, notice, caplog):
    np.testing.assert_allclose(means(f"{name}.csv"), right)
    assert notice in caplog.text


@pytest.mark.parametrize(
    ("name", "members", "message"),
    [
        ("value_row", "members", "row 2, column 'year': 'Insured value' is unlike.*Remove the row"),
        ("likelihood", "members", "column 'likelihood' looks like.*--weights"),
        ("transposed", "members_numbered", "row 2 .* may be data under a header in row 1"),
        ("year_column", "members_named_year", "column 'year' .* seems to hold years"),
    ],
)
def test_doubtful_scenarios_are_refused(name, members, message):
    with pytest.raises(ValueError, match=f"{name}.csv.*{message}"):
        means(f"{name}.csv", f"{members}.csv")


def test_the_flag_that_a_refusal_names_settles_it():
    np.testing.assert_allclose(means("likelihood.csv", weights="likelihood"), [399, 598])


@pytest.mark.parametrize(
    ("name", "right"),
    [("accounting_dash", [100, 0]), ("footnote", [100, 200]), ("quoted_note", [100, 200])],
)
def test_ordinary_losses_are_read(name, right):
    assert read_losses(TABLES / f"{name}.csv", ["Hill", "Valley"]).tolist() == right


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("unknown_member", "row 4, member 'Total Fitness'.*no such member"),
        ("control_total", "row 4.*the total is 6,300, but the sum of rows 2 to 3 is 300"),
        ("thousands_title", r"row 1 says 'All amounts in \$000s'.*Write them in full"),
    ],
)
def test_doubtful_losses_are_refused(name, message):
    with pytest.raises(ValueError, match=message):
        read_losses(TABLES / f"{name}.csv", ["Hill", "Valley"])


@pytest.mark.parametrize(
    ("name", "message"),
    [("formula_not_computed", "row 2.*formula"), ("merged_cap", "'cap'.*merged")],
)
def test_workbook_cells_with_no_sure_value_are_refused(name, message):
    with pytest.raises(ValueError, match=message):
        read_members(TABLES / f"{name}.xlsx")


def test_a_percentage_is_no_deductible():
    with pytest.raises(ValueError, match="row 2, member 'Hill', column 'deductible': '2%' is a pe"):
        read_members(TABLES / "percent_deductible.csv")
