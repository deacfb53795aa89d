import csv
import io
import sys
from pathlib import Path

import pytest

import afpo_jax as afpo
from afpo_jax.cli import main

ROOT = Path(__file__).parents[2]
GROWERS = [str(ROOT / "examples/growers.csv"), "--scenarios", str(ROOT / "examples/harvests.csv")]


@pytest.fixture
def solve(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setenv("LINES", "24")

    def run(*arguments, terminal=False):
        monkeypatch.setattr(sys.stdout, "isatty", lambda: terminal)
        assert main(["solve", *arguments]) == 0
        return capsys.readouterr().out

    return run


def test_a_terminal_gets_money_and_no_year_beyond_the_scenarios(solve):
    rows = list(csv.DictReader(io.StringIO(solve(*GROWERS, "--amounts"))))
    assert sum(float(row["1_in_20_year"]) for row in rows) == pytest.approx(9500 + 6800 + 2100)
    screen = solve(*GROWERS, terminal=True)
    assert "The scenarios reach a 1-in-20 year" in " ".join(screen.split())
    assert "200" not in screen
    hill = next(line for line in screen.splitlines() if line.startswith("Hill")).split()
    assert (hill[1], hill[-1]) == ("1,270", f"{float(rows[0]['1_in_20_year']):,.0f}")


def test_the_flag_only_adds_columns_to_what_a_pipe_gets(solve):
    plain, more = solve(*GROWERS).splitlines(), solve(*GROWERS, "--amounts").splitlines()
    assert plain[0] == "member,expected_loss,alpha,log_alpha"
    assert [line.rsplit(",", 3)[0] for line in more] == plain


def test_with_a_cover_the_amounts_include_the_premium_and_keep_to_the_budgets(solve):
    Path("m.csv").write_text("member,budget\nHill,4000\nValley,4500\nCoast,2500\n")
    table = solve("m.csv", *GROWERS[1:], "--retention", "9000", "--loading", "0.5", "--amounts")
    rows = list(csv.DictReader(io.StringIO(table)))
    premium = 1.5 * (0.1 * 600 + 0.05 * 9400)
    assert sum(float(row["1_in_20_year"]) for row in rows) == pytest.approx(9000 + premium)
    assert all(float(row["1_in_20_year"]) < float(row["budget"]) for row in rows)
    assert float(rows[2]["sigma"]) > float(rows[0]["sigma"])


def test_names_stay_text_and_fit_the_screen(solve):
    names = ["\u202eevil\x1b[2J", "東" * 60, "North " * 30 + "2"]
    Path("m.csv").write_text("\n".join(["member", *names]), "utf-8")
    Path("s.csv").write_text(",".join(names) + "\n1,2,3\n0,9,1\n4,4,4\n2,0,0\n7,1,9", "utf-8")
    lines = solve("m.csv", "--scenarios", "s.csv", terminal=True).splitlines()
    assert all(line.isprintable() and len(line) + line.count("東") <= 80 for line in lines)
    assert sum("North 2 " in line for line in lines) == 1


def test_amounts_too_wide_for_the_screen_are_shown_in_a_larger_unit(solve):
    Path("m.csv").write_text("member,budget\nNorth Valley,9e12\nB,9e12\nC,\n")
    rows = ("1e12,2e12,3e12", "0,9e12,1e12", "4e12,4e12,4e12", "2e12,0,0", "7e12,1e12,2e12")
    Path("s.csv").write_text("\n".join(["North Valley,B,C", *rows]))
    lines = solve("m.csv", "--scenarios", "s.csv", terminal=True).splitlines()
    assert max(map(len, lines)) <= 80
    assert lines[lines.index("(in millions)") + 2].split()[2] == "2,800,000"


def test_the_demo_fits_one_screen_and_names_a_command_that_works(solve, capsys):
    recipe = next(x for x in (ROOT / "Makefile").read_text().splitlines() if "/afpo solve" in x)
    _, _, table, *flags = recipe.split()
    lines = solve(str(ROOT / table), *flags).splitlines()
    assert len(lines) <= 21 and max(map(len, lines)) <= 80
    assert any("none larger. For all, add --amounts" in line for line in lines)
    means = afpo.read_members(ROOT / table).pool().means
    assert next(x for x in lines if x[:1].isdigit() and "year" not in x).split()[:2] == [
        str(means.argmax() + 1),
        f"{means.max():.2f}",
    ]
    assert main(lines[-1].split()[1:]) == 0
    assert len(capsys.readouterr().out.splitlines()) == 1001
