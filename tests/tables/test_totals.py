"""A row or a column is left out as a total only if its numbers say so."""

import pandas as pd
import pytest

from afpo_jax.tables import read_members

HEAD, BODY = "year,Hill,Valley\n", "2019,100,0\n2020,0,400\n2021,500,200\n"
YEARS, ROWS = HEAD + BODY, [[100, 0], [0, 400], [500, 200]]
NAMED = "case,Hill,Valley\ndry,100,0\nwet,0,400\nfrost,500,200\n"
LOSSES = "member,loss\nHill,100\nValley,200\n"


@pytest.mark.parametrize(
    "label", ["Total", "Total 2019-2021", "Gesamt", "合計", "Cyfanswm", "2019-2021", "All", ""]
)
@pytest.mark.parametrize("table", [YEARS, NAMED])
def test_a_total_is_known_by_its_sums_in_any_language(scenarios, caplog, table, label):
    head, body = table.split("\n", 1)
    assert scenarios(f"{table}{label},600,600\n") == ROWS
    assert "left out row 5" in caplog.text
    assert scenarios(f"{head}\n{label},600,600\n{body}") == ROWS


@pytest.mark.parametrize(
    "text",
    [
        "Hill,Valley\n100,0\n0,400\n500,200\n600,600\n",
        YEARS + "Total,600,\n",
        YEARS + "Total,,\n",
        YEARS + "Total,601,600\n",
        YEARS + "Total,600,600\nAverage,200,200\n",
        YEARS + "Total,600,600\nTotal,600,600\n",
        HEAD + "2019,100,0\nTotal,600,600\n2020,0,400\n2021,500,200\n",
        HEAD + "2019,100,0\n2020,0,400\nSubtotal,100,400\n2021,500,200\nSubtotal,500,200\n",
        HEAD + "Sum,100,400\n2019,100,0\n2020,0,400\nSum,500,200\n2021,500,200\nAll,600,600\n",
        "year,Hill,Valley,note\n2019,100,0,\n2020,0,400,total\n2021,500,200,\n,600,600,Total\n",
        "year,Hill,Valley,Total\n2019,100,0,100\n2020,0,400,400\n2021,500,200,700\n,600,600,1200\n",
        "year,Hill,Valley,Coast,Total\n2019,100,0,1,101\n2020,0,400,2,402\n2021,500,200,3,703\n",
        "year,weight,Hill,Valley\n2019,1,100,0\n2020,2,0,400\n2021,1,500,200\nKaikki,4,600,600\n",
        "year,weight,Hill,Valley\n2019,1,100,0\n2020,2,0,400\n2021,1,500,200\nKaikki,,600,600\n",
        "year,weight,Hill,Valley\n2019,1,100,0\n2020,2,0,400\n2021,1,500,200\nTotal,4,150,250\n",
    ],
)
def test_totals_subtotals_and_averages_are_left_out(scenarios, text):
    assert scenarios(text) == ROWS


def test_subtotals_with_unknown_labels_are_known_by_their_digits(scenarios):
    north, south = [[1201.5, 7], [33.25, 910], [5, 64]], [[871, 3], [19.75, 450], [60, 1111]]
    rows = [*north, [1239.75, 981], *south, [950.75, 1564], [2190.5, 2545]]
    text = "".join(f"{name},{a},{b}\n" for name, (a, b) in zip("abcdefghi", rows, strict=True))
    assert scenarios("case,Hill,Valley\n" + text) == north + south


def test_a_total_of_unrounded_amounts_is_still_a_total(scenarios):
    text = HEAD + "2019,33.33,10.01\n2020,33.33,20.01\n2021,33.33,5.5\nKaikki,100.00,35.51\n"
    assert len(scenarios(text)) == 3


@pytest.mark.parametrize(
    ("text", "count", "warns"),
    [
        ("Hill,Valley\n100,200\n100,200\n", 2, False),
        (HEAD + "2019,0,0\n2020,100,200\n2021,100,200\n", 3, False),
        ("Hill,Valley\n0,0\n0,0\n0,0\n", 3, False),
        ("Hill,Valley\n0,0\n1,0\n0,1\n1,1\n", 4, True),
        (HEAD + "2019,100,50\n2020,200,70\n2021,300,120\n", 3, True),
        (YEARS + "2022,600,600\n", 4, True),
        ("case,Hill,Valley\ngood,0,0\naverage,100,50\nbad,200,100\n", 3, False),
        ("case,Hill,Valley\naverage year,100,50\ntotal loss,5000,4000\n", 2, False),
        ("case,weight,Hill,Valley\nflood,1,100,0\nfire,1,0,400\nboth,1,100,400\n", 3, False),
        ("case,prob,Hill,Valley\nflood,.25,100,0\nfire,.25,0,400\nboth,.5,100,400\n", 3, False),
        ("damage,prob,Hill,Valley\nnone,.9,0,0\npartial,.09,10,40\ntotal,.01,100,400\n", 3, False),
        (YEARS + "2022 (est.),50,60\n", 4, False),
        (YEARS.replace("year", "#year") + "stress,900,800\n", 4, False),
    ],
)
def test_scenarios_that_only_look_like_totals_are_kept(scenarios, caplog, text, count, warns):
    assert len(scenarios(text)) == count
    assert ("if it is a total, remove it" in caplog.text) == warns


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("case,Hill,Valley\nflood,100,0\nfire,0,400\nboth,100,400\n", "row 4: .*'both'.*'weight'"),
        ("Hill,Valley\n100,50\n200,70\n300,120\n", "row 4: .*sums of rows 2 to 3.*may be a total"),
        (HEAD + "1,1201.5,7\n2,33.25,910\n3,5,64\n4,1239.75,981\n", "row 5: .*may be a total"),
        (NAMED + "Average,200,200\n", "row 5: .*may be an average"),
        (YEARS + "Total,600,900\n", "row 5, column 'Valley': the total is 900, but .* is 600"),
        (NAMED + "Summe,700,600\n", "row 5, column 'Hill': the total is 700"),
        (YEARS + "Cyfanswm,600,900\n", "row 5, column 'year': 'Cyfanswm' is unlike"),
        (YEARS + ",600,900\n", "row 5, column 'year': an empty cell is unlike"),
        (YEARS + "Maximum,500,400\n", "'Maximum' is unlike"),
        (YEARS + "Average,250,200\n", "'Average' is unlike"),
        ("n,weight,Hill,Valley\n1,1,1,2\n2,2,3,4\nTotal,3,9,6\n", "the total is 9"),
        ("n,weight,Hill,Valley\n1,1,1,2\n2,2,3,4\nTotal,1,4,6\n", "but the weight is not"),
        ("Hill,Valley,Total\n1,2,3\n5,4,19\n", "row 3, column 'Total': the total is 19.* sum to 9"),
    ],
)
def test_a_doubtful_or_false_total_is_refused(scenarios, text, message):
    with pytest.raises(ValueError, match=message):
        scenarios(text)


def test_odd_rows_among_names_are_pointed_out(scenarios, caplog):
    assert len(scenarios(NAMED + "Insured value,1200000,900000\n")) == 4
    assert "row 5 is over 100 times" in caplog.text
    assert len(scenarios(NAMED + "Cyfanswm,600,900\n")) == 4
    assert "for some members, though not for all" in caplog.text


def test_a_member_whose_column_sums_the_others_is_questioned(scenarios, caplog):
    with pytest.raises(ValueError, match="member 'Total' is the sum of the other members"):
        scenarios("A,B,Total\n1,2,3\n5,4,9\n", ["A", "B", "Total"])
    assert scenarios("A,B,C\n1,2,3\n5,4,9\n", "ABC") == [[1, 2, 3], [5, 4, 9]]
    assert "member 'C' is the sum" in caplog.text


@pytest.mark.parametrize("label", ["Total", "Total 2031", "Yhteensä", "ИТОГО:", "Total loss", ""])
def test_a_control_total_that_agrees_is_left_out(actual, label):
    assert actual(f"{LOSSES}{label},300\n") == [100, 200]


def test_actual_losses_with_subtotals_or_in_one_row(actual):
    assert actual("member,loss\nHill,1201.55\nValley,33.20\nCyfanswm,1234.75\n") == [1201.55, 33.2]
    text = "member,loss\nA,1\nB,2\nSubtotal,3\nC,5\nSubtotal,5\nTotal,8\n"
    assert actual(text, "ABC") == [1, 2, 5]
    assert actual("year,Hill,Valley,Total\n2031,1,2,3\nTotal,1,2,3\n") == [1, 2]
    assert actual(LOSSES + "Total,300\n", ["Hill", "Valley", "Total"]) == [100, 200, 300]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LOSSES + "Total,301\n", "the total is 301, but .* is 300"),
        (LOSSES + "Total,300.02\n", "the total is 300.02"),
        (LOSSES + "Coast,300\n", "row 4, member 'Coast'.*may be a total.*no such member"),
        (LOSSES + "Average Joe,150\n", "no such member"),
        (LOSSES + ",6300\n", "row 4, column 'member': the cell is empty"),
        ("member,loss\nHill,100\nValley,0\nTotal Fitness,100\n", "no such member"),
        ("Hill,Valley,Total\n100,200,6300\n", "column 'Total': the total is 6,300"),
    ],
)
def test_no_actual_loss_is_lost_as_a_total(actual, text, message):
    with pytest.raises(ValueError, match=message):
        actual(text)


def test_a_members_table_loses_only_a_true_total():
    def names(*last):
        header = ["member", "rate", "severity", "severity_amount", "disutility", "sigma"]
        rows = [["A", 1, "fixed", 10, "power", 1], ["B", 2, "fixed", 30, "power", 2], last]
        return read_members(pd.DataFrame(rows, columns=header)).names

    assert names("Cyfanswm", 3, None, 40, None, None) == ("A", "B")
    assert names("Total", 3, None, 20, None, 1.5) == ("A", "B")
    assert names("Total", 3, "fixed", 40, "power", 3) == ("A", "B", "Total")
    with pytest.raises(ValueError, match="column 'rate': the total is 9"):
        names("Total", 9, None, None, None, None)
    with pytest.raises(ValueError, match="'Total Fitness', column 'disutility': the cell is empty"):
        names("Total Fitness", 9, "fixed", 5, None, 1)
    with pytest.raises(ValueError, match="'Coast', column 'disutility': the cell is empty"):
        names("Coast", 3, "fixed", 40, None, 3)
