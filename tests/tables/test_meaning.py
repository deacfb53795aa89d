"""Headers, notes, units, chances and missing members."""

import openpyxl
import pytest

from afpo_jax.tables import read_losses, read_members

LOSSES = "member,loss\nHill,100\nValley,200\n"
YEARS = "year,Hill,Valley\n2019,100,0\n2020,0,400\n"
MEMBERS = "member,disutility,sigma\nHill,power,1\nValley,power,2\n"


@pytest.mark.parametrize(
    "note",
    [
        "\nSource: claims system",
        "Source: claims system, annual report, 2021",
        "* Provisional",
        "\nPrepared by,the treasurer\nChecked",
        "\nAmounts are net of deductibles, and of recoveries, as agreed.",
        "(1) After the excess\n(2) Before tax",
        "\nUnaudited",
    ],
)
def test_notes_under_a_table_are_left_out(actual, scenarios, caplog, note):
    assert actual(f"{LOSSES}Total,300\n{note}\n") == [100, 200]
    assert "notes under the table" in caplog.text
    assert scenarios(f"{YEARS}{note}\n") == [[100, 0], [0, 400]]
    assert scenarios(f"Hill,Valley\n100,0\n0,400\n{note}\n") == [[100, 0], [0, 400]]
    assert "empty row" not in caplog.text


def test_an_unfinished_row_is_no_note(actual, scenarios, tmp_path):
    for text, message in [
        ("member,loss\nHill,100\n\nValley,\n", "row 4, member 'Valley'.*no number"),
        (LOSSES + "\nNote: late claim,500\n", "row 5.*no such member"),
        ("member,loss\nHill,100\nA note\nValley,200\n", "row 3.*no such member"),
    ]:
        with pytest.raises(ValueError, match=message):
            actual(text)
    for row in ("\n2021,,", "drought,,"):
        with pytest.raises(ValueError, match="column 'Hill': the cell has no number"):
            scenarios(f"{YEARS}{row}\n")
    years, members = {"Hill": [1, 5], "Valley": [2, 3]}, tmp_path / "members.csv"
    members.write_text(MEMBERS + "\nSource: the survey of members\n")
    assert read_members(members, years).names == ("Hill", "Valley")
    members.write_text(MEMBERS + "\nCoast Farm,,\n")
    with pytest.raises(ValueError, match="'Coast Farm', column 'disutility': the cell is empty"):
        read_members(members, years)


@pytest.mark.parametrize(
    "title",
    [
        *["All amounts in $000s", "£'000", "(000s)", "USD thousands", "in millions", "€m", "$K"],
        *["in TEUR", "Angaben in Tsd. €", "en milliers d'euros", "k€", "тыс. руб.", "単位：千円"],
        *["x 1,000", "in 1000 EUR", "Rs in lakhs", "EUR million", "thousand dollars", "in 1,000s"],
    ],
)
def test_a_title_or_note_that_says_thousands_is_not_ignored(actual, title):
    for text in (f"{title}\n{LOSSES}", f'{LOSSES}\n"Note: {title}"\n'):
        with pytest.raises(ValueError, match="seem to be in thousands or millions"):
            actual(text)
    assert actual(f"# {title}\n{LOSSES}") == [100, 200]


@pytest.mark.parametrize(
    "title",
    [
        *["Claims over $5 million", "Limit 10,000", "Limit $1 000 000", "Pool in Thousand Oaks"],
        *["Year 2000", "Policy 000123", "Losses in $", "Cover of £2m", "K Street Mutual"],
        "Year,2031",
    ],
)
def test_other_titles_are_only_titles(actual, title):
    assert actual(f"{title}\n{LOSSES}") == [100, 200]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("$000s,Hill,Valley\n2019,1,2\n", "the first heading says"),
        ("Hill (£000),Valley\n1,2\n", r"'Hill \(£000\)': write the amounts in full"),
        ("Hill (£),Valley (€)\n1,2\n", "'Valley .€.' is in another currency than column 'Hill"),
        ("Hill (£),Valley (£)\n£1,$2\n", "row 2, column 'Valley .£.': '.2' is in another currency"),
        ("Hill,Hill (£),Valley\n1,1,2\n", "more than one column for member 'Hill'"),
        ("Hill,Valley\n5%,2\n", "row 2, column 'Hill': '5%' is a percentage, not money"),
        ("case,Hill,Valley,p\na,1,2,0.9\nb,5,7,0.1\n", "'p' looks like.*--weights"),
        ("Hill,Valley,todennäköisyys\n1,2,0.9\n5,7,0.1\n", "looks like.*--weights"),
        ("Hill,Valley,share\n1,2,90\n5,7,10\n", "'share' looks like"),
        ("Hill,Valley,annual chance\n1,2,2%\n5,7,1%\n", "'annual chance' looks like"),
        ("Hill,Valley,return period\n1,2,10\n5,7,200\n", "add a column 'probability'"),
        ("Hill,Valley,weight\n1,2,0\n5,7,0\n", "weights in column 'weight' sum to 0"),
        ("name,2019,2020\nHill,1,2\nValley,3,4\n", "swap the rows and the columns"),
        ("1,2\nHill,Valley\n3,4\n", "row 1 looks like data, but is above the header"),
    ],
)
def test_what_would_be_misread_is_refused(scenarios, text, message):
    with pytest.raises(ValueError, match=message):
        scenarios(text)


@pytest.mark.parametrize(
    ("text", "names", "message"),
    [
        ("A,B\n1,2\n5,7\n", "12", "row 2 .* may be data under a header in row 1"),
        (",2019,2020\n1,2,0\n2,5,7\n", "12", "may be data under a header"),
        ("member,1,2\n1,5,0\n2,6,7\n", "12", "lists the members"),
        ("Jahr,A\n2019,5\n2021,7\n", ["A", "Jahr"], "seems to hold years"),
        ("scenario,A\n1,5\n2,7\n", ["A", "Scenario"], "the numbers of the rows"),
        ("weight,A\n0.9,5\n0.1,7\n", ["A", "Weight"], "seems to hold chances"),
    ],
)
def test_data_is_no_header_and_labels_are_no_losses(scenarios, text, names, message):
    with pytest.raises(ValueError, match=message):
        scenarios(text, names)


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        ("Hill,Valley,index\n100,0,0.3\n0,400,0.2\n", "every row counts as equally likely"),
        ("Hill,Valley,weight,p\n100,0,1,0.3\n0,400,1,0.7\n", "another column weights them"),
        ("Hill,Valley,probability\n100,0,0.8\n0,400,0.7\n", "sum to 150%"),
        ("Hill,Valley\n100,-\n–,400\n", "read a dash as 0, as in row 3"),
        ("Hill,Valley\n100,0\nHill,Valley\n0,400\n", "the header again"),
        ("year,Hill,Valley\n2017,100,0\n2021,0,400\n", "skips 2018 and 2 more"),
        ("Hill (CAD),valley [CAD]\n$100,0\n0,400\n", ""),
        ("Hill,Valley,#p\n100,0,0.3\n0,400,0.7\n", ""),
        ("Hill,Valley\n100,0\n0,400\n\n\n", ""),
    ],
)
def test_a_notice_is_given_only_where_there_is_a_doubt(scenarios, caplog, text, notice):
    assert scenarios(text) == [[100, 0], [0, 400]]
    assert notice in caplog.text if notice else not caplog.text


def test_numbered_members_may_stand_under_a_title(scenarios):
    assert scenarios("Losses\nyear,1,2\n2019,5,7\n2020,1,2\n", "12") == [[5, 7], [1, 2]]


def test_a_member_may_have_a_currency_in_its_name(scenarios):
    assert scenarios("Fund (£),Fund\n1,2\n", ["Fund", "Fund (£)"]) == [[2, 1]]


def test_a_workbook_cell_shown_as_a_percentage_is_not_money(tmp_path):
    book = openpyxl.Workbook()
    for row in (["member", "loss"], ["Hill", 0.02]):
        book.active.append(row)
    book.active["B2"].number_format = "0%"
    book.save(tmp_path / "losses.xlsx")
    with pytest.raises(ValueError, match="'2%' is a percentage"):
        read_losses(tmp_path / "losses.xlsx", ["Hill"])


@pytest.mark.parametrize(
    "text", ["member,loss\nValley,200\nTotal,200\n", "year,Valley\n2031,200\n"]
)
def test_missing_members_count_as_0_only_on_request(actual, caplog, text):
    with pytest.raises(ValueError, match=r"member 'Hill'.*--missing-as-zero.*missing_as_zero=True"):
        actual(text)
    assert actual(text, missing_as_zero=True) == [0, 200]
    assert "no loss is listed for member 'Hill'" in caplog.text


def test_an_actual_loss_may_be_a_recovery(actual):
    assert actual("member,loss\nHill,(50.00)\nValley,200\nTotal,150\n") == [-50, 200]


def test_a_year_with_no_claims_is_a_header_alone(actual):
    assert actual("member,loss\n", missing_as_zero=True) == [0, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("member,loss\nValley,200\nHil,200\n", "Did you mean 'Hill'"),
        ("Valley,Hil\n200,100\n", "Did you mean 'Hill'"),
        ("member,loss\nValley,\n", "no number"),
    ],
)
def test_counting_missing_members_as_0_hides_no_slip(actual, text, message):
    with pytest.raises(ValueError, match=message):
        actual(text, missing_as_zero=True)


@pytest.mark.parametrize("key", ["limit", "annual_limit"])
def test_a_limit_of_0_gets_a_warning(caplog, key):
    alike = {
        "rate": 1,
        "severity": "fixed",
        "severity_amount": 9,
        "disutility": "power",
        "sigma": 1,
    }
    table = {heading: [cell] * 2 for heading, cell in alike.items()}
    model = read_members(table | {"member": ["A", "B"], key: [None, 0]}).model
    assert model.expected_loss().tolist() == pytest.approx([9, 0])
    assert f"{key!r} is 0 for member 'B'" in caplog.text and "leave the cell empty" in caplog.text


@pytest.mark.parametrize("label", ["", "-"])
@pytest.mark.parametrize("labels", [("wet", "dry"), ("2020", "2021")])
def test_dashes_are_a_quiet_year_only_with_a_label(scenarios, label, labels):
    text = "case,Hill,Valley\n{},-,-\n{},5,7\n{},3,1\n"
    with pytest.raises(ValueError, match="row 2: the row has only dashes"):
        scenarios(text.format(label, *labels))
    assert scenarios(text.format("2019", *labels)) == [[0, 0], [5, 7], [3, 1]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Hill,Valley\n£000,£000\n1,3\n2,5\n", "row 2, column 'Hill': '£000' is a unit"),
        ("year,Hill,Valley\n,$'000,$'000\n2020,1,3\n", "row 2, column 'Hill'.* is a unit"),
        ("year,Hill,Valley\n2020,1,3\nAmounts in thousands\n", "row 3 says .* in full"),
        ("year,Hill,Valley,unit\n2020,1,3,$\n2021,1,3,$m\n", r"column 'unit' says '\$m'"),
    ],
)
def test_thousands_are_noticed_wherever_they_are_said(scenarios, text, message):
    with pytest.raises(ValueError, match=message):
        scenarios(text)


def test_zeros_with_a_currency_are_no_unit(actual):
    assert actual("member,loss\nHill,£0.000\nValley,£ 0\n") == [0, 0]


def test_a_heading_with_a_scale_is_not_taken_for_a_misspelling(actual):
    with pytest.raises(ValueError, match=r"'loss \(£000\)' seems to be in thousands"):
        actual("member,loss (£000)\nHill,1\nValley,2\n")
    member = {"member": ["Hill"], "disutility": ["power"], "sigma": [1]}
    for heading, unit in [("cap ($m)", "millions"), ("cap %", "per cent")]:
        with pytest.raises(ValueError, match=unit):
            read_members(member | {heading: [2]}, {"Hill": [1, 2]})
