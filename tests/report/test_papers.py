"""Statements and the schedule, from Python and from the command."""

import io
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from afpo_jax.cover import stop_loss

import afpo_jax as afpo
from afpo_jax.cli import main
from afpo_jax.disutility import Power
from afpo_jax.files import Agreement, save
from afpo_jax.report import Report, _workbook
from afpo_jax.settlement import settle
from tests.report.pages import LOSSES, NAMES, WEIGHTS, Page, number, sheets


@pytest.fixture(scope="module")
def agreement():
    cover = stop_loss(afpo.Pool.from_scenarios(LOSSES, WEIGHTS), 5000, limit=4000, loading=0.5)
    rule = afpo.solve(cover.pool, Power([3, 1]))
    return Agreement(rule, NAMES, scenarios=LOSSES, weights=WEIGHTS, cover=cover)


@pytest.fixture(scope="module")
def report(agreement):
    return Report(agreement, title="=1+1", currency="EUR")


def test_a_page_that_was_started_early_is_the_same_page(agreement, report):
    early = Report(agreement, title="=1+1", currency="EUR")
    early.start_page()
    early.statements()
    assert "priced rule" in early.page() and early.page() == report.page()


def test_a_statement_explains_one_members_bill_and_names_no_other(agreement, report):
    bills = settle(agreement, losses=[9500, 500])
    page = Page(report.statements(NAMES[0], bills=bills))
    assert f"Your bill for this year is {bills.shares[0] + bills.premiums[0]:,f}" in page.text
    assert "The cover paid 4,000.00. Members shared 6,000.00" in page.text
    assert f"so you receive {-bills.balances[0]:,f}" in page.text
    worst = agreement.rule.shares(11_000)[0] + agreement.cover.premiums[0]
    assert number(page.row("Worst scenario")["You pay"]) == round(float(worst))
    assert NAMES[0] in page.text and NAMES[1] not in page.text and "i" not in page.tags
    assert "1-in-200" not in page.text
    assert Page(report.statements()).tags.count("article") == 2


def test_statement_files_have_safe_names_that_differ(agreement):
    files = dict(Report(agreement.rule, names=["../A", "a?"]).statement_files())
    assert list(files) == ["1-A.html", "2-a.html"] and "a?" not in files["1-A.html"]


def test_statements_refuse_strangers(agreement, report):
    with pytest.raises(ValueError, match="no member is named 'Bob'"):
        report.statement_files(["Bob"])
    with pytest.raises(ValueError, match="bills are for other members"):
        report.statements(bills=settle(agreement.rule, 100))


def test_the_schedule_gives_any_share_by_a_straight_line(agreement, report):
    book = sheets(report.schedule())
    heads, expected, average, *rows = book["Schedule"]
    table = np.array(rows)
    totals, chances, shares = table[:, 0], table[:, 3], table[:, 5:]
    assert list(heads[5:]) == NAMES and totals[0] == 0 and totals[-1] >= 22_000
    np.testing.assert_allclose(shares.sum(axis=1), totals, rtol=1e-10)
    np.testing.assert_allclose([chances @ shares, average[5:]], [expected[5:]] * 2, rtol=2e-4)
    anywhere = np.random.default_rng(0).uniform(0, totals[-1], 16)
    lines = np.transpose([np.interp(anywhere, totals, column) for column in shares.T])
    exact = agreement.rule.shares(anywhere)
    assert (abs(lines - exact) <= 1e-4 * np.maximum(exact, agreement.rule.pool.means)).all()

    steps, bills = {row[0]: row[1:] for row in book["Bills"]}, settle(agreement, 3000)
    assert steps["The year's total loss"][0] == 3000
    for name, share, premium in zip(NAMES, bills.shares, bills.premiums, strict=True):
        assert steps[name][2] == pytest.approx(float(share + premium), rel=2e-4)


@pytest.mark.parametrize("names", [["=1+1", "http://a.example"], ["<r>&</r>", "007"]])
def test_users_text_stays_text_in_the_workbook(agreement, names, monkeypatch):
    monkeypatch.setattr(_workbook, "_MEMBERS_A_SHEET", 1)
    data = Report(agreement.rule, names=names, title="{=2}", currency="@A1").schedule()
    book = openpyxl.load_workbook(io.BytesIO(data))
    cells = [book["Schedule"]["F1"], book["Schedule 2"]["F1"], book["About"]["B1"]]
    cells += book["Bills"]["A"][-2:]
    assert [cell.value for cell in cells] == [*names, "{=2}", *names]
    assert all(cell.data_type == "s" and cell.hyperlink is None for cell in cells)
    assert book["Schedule"]["B4"].value == "=SUM('Schedule'!F4:F4,'Schedule 2'!F4:F4)"


@pytest.fixture
def command(agreement, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save("rule.npz", agreement)
    return lambda flags: main(["report", "rule.npz", *flags.split()])


def test_the_command_writes_all_three_papers_for_one_rule(command, report):
    papers = "--out a.html --statements b.zip --schedule c.xlsx"
    assert command(f"{papers} --total 3000 --currency CHF --date 2027-01-05") == 0
    about = dict(sheets(Path("c.xlsx").read_bytes())["About"])
    assert about["Currency"] == "CHF" and about["Date of report"] == "2027-01-05"
    with zipfile.ZipFile("b.zip") as archive:
        statements = [archive.read(name).decode() for name in archive.namelist()]
    assert len(statements) == 2 and "Your bill for this year" in statements[1]
    for text in (Path("a.html").read_text("utf-8"), *statements, report.statements()):
        assert about["Fingerprint of the rule"] in text


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "say what to write"),
        ("--schedule s.csv", "end the name in .xlsx"),
        ("--out a.html --statements a.html", "two papers would go to one file"),
        ("--out a.html --total 5", "--total is for members' statements"),
        ("--out a.html --statements b.zip --member Bob", "no member is named 'Bob'"),
    ],
)
def test_the_command_names_a_mistake_and_writes_nothing(command, flags, cause, capsys):
    assert command(flags) == 2
    assert cause in capsys.readouterr().err
    assert [path.name for path in Path().iterdir()] == ["rule.npz"]
