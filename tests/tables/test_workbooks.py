"""What a sheet can hold besides plain values, in every workbook format."""

import io
import re
import struct
import zipfile

import olefile
import pytest
import xlsxwriter

from afpo_jax.tables import read_losses, read_members
from afpo_jax.tables._numbers import Percentage
from afpo_jax.tables._sources import read_grid
from afpo_jax.tables._sources.workbooks.cells import style
from tests.tables import books
from tests.tables.books import Error, Formula, Styled

HEADER = ["member", "loss"]
MEMBERS = ["member", "rate", "severity", "severity_amount", "disutility", "sigma", "cap"]
every_format = pytest.mark.parametrize("write", books.WRITERS, ids=lambda write: write.__name__)


@pytest.fixture
def saved(tmp_path):
    def saved(content):
        (path := tmp_path / "book").write_bytes(content)
        return path

    return saved


def members(*caps):
    return [
        MEMBERS,
        *([name, 1, "fixed", 10, "power", 2, c] for name, c in zip("ABC", caps, strict=False)),
    ]


@every_format
def test_values_read_back_exactly(saved, write):
    names, losses = ["Café 山田", "007", "Hill Farm", "12", "_x0041_"], [0.3, 0, 1e12, 1 / 3, 20.25]
    typed = [*names[:2], "Hill\r\nFarm", 12, names[4]]
    rows = [["Losses"], [], HEADER, *zip(typed, losses, strict=True)]
    assert read_losses(saved(write(rows)), names).tolist() == losses


@every_format
@pytest.mark.parametrize(
    ("cell", "cause"),
    [(Error("#REF!"), "#REF!"), (Error("#N/A"), "#N/A"), (Formula("1+1"), "formula")],
)
def test_an_error_or_uncomputed_formula_is_never_a_blank_or_zero(saved, write, cell, cause):
    with pytest.raises(ValueError, match=f"row 3, member 'B', column 'cap': .*{cause}"):
        read_members(saved(write(members(500, cell))))
    with pytest.raises(ValueError, match=f"row 2, .*column 'loss': .*{cause}"):
        read_losses(saved(write([HEADER, ["A", cell]])), "A")
    with pytest.raises(ValueError, match=f"row 3, column 'member': .*{cause}"):
        read_members(saved(write([*members(500), [cell, *members(500)[1][1:]]])))
    with pytest.raises(ValueError, match=f"heading in G1: .*{cause}"):
        read_members(saved(write([[*MEMBERS[:-1], cell], *members(500)[1:]])))
    assert read_losses(saved(write([[*HEADER, "#check"], ["A", 5, cell]])), "A").tolist() == [5]


def test_a_zero_that_a_spreadsheet_computed_is_a_zero(saved):
    rows = [HEADER, ["A", Formula("1-1")]]
    stream = olefile.OleFileIO(io.BytesIO(xls := books.xls([*rows, ["B", Formula("1+1")]])))
    empty = struct.pack("<Q", 0xFFFF000000000003)
    assert stream.openstream("Workbook").read().count(empty) == 2
    xls = xls.replace(empty, bytes(8), 1).replace(empty, struct.pack("<d", 2))
    assert read_losses(saved(xls), "AB").tolist() == [0, 2]
    for content in (
        books.edited(books.xlsx(rows), lambda part: part.replace(b' fullCalcOnLoad="1"', b"")),
        books.edited(books.ods(rows), lambda part: part.replace(b"ODFPY", b"LibreOffice")),
        books.xlsb(rows, computed=True),
    ):
        assert read_losses(saved(content), "A").tolist() == [0]


def test_every_cell_of_an_uncomputed_array_formula_is_refused(saved):
    with xlsxwriter.Workbook(out := io.BytesIO()) as book:
        page = book.add_worksheet()
        page.write_row(0, 0, ["member", "#rate", "loss"])
        page.write(1, 0, "A")
        page.write_array_formula("B2:C2", "{={1,2}*3}")
    with pytest.raises(ValueError, match="column 'loss': the formula"):
        read_losses(saved(out.getvalue()), "A")


@every_format
def test_a_merged_amount_is_refused(saved, write):
    with pytest.raises(
        ValueError, match=r"row 3, member 'B', column 'cap': .*G2:G4.* merged|merged G2:G4"
    ):
        read_members(saved(write(members(500, None, None), merged=[(1, 3, 6, 6)])))
    with pytest.raises(ValueError, match=r"column 'B': .*A2:B2"):
        read_losses(saved(write([["A", "B"], [5, None]], merged=[(1, 1, 0, 1)])), "AB")


@every_format
def test_merged_words_and_merges_for_looks_are_read(saved, write):
    rows = members(1, 2, 3)
    rows[2][4] = rows[3][4] = None
    grid = read_grid(
        saved(write(rows, merged=[(1, 3, 4, 4)])), lambda row: "cap" in row, None, None
    )
    assert grid.columns[4] == ("power",) * 3
    rows = [[2031], [*HEADER, None], ["A", 5, None], [None, None, None], ["B", 6]]
    merged = [(0, 0, 0, 2), (1, 1, 1, 2), (2, 3, 0, 0), (2, 3, 1, 2)]
    assert read_losses(saved(write(rows, merged=merged)), "AB").tolist() == [5, 6]


@every_format
def test_hidden_rows_and_columns_are_read_and_named(saved, write, caplog):
    rows = [HEADER, ["A", 1], ["B", 2]]
    read_losses(saved(write(rows)), "AB")
    assert "hidden" not in caplog.text
    content = write(rows, hidden_rows=[2, 7], hidden_columns=[1, 5])
    assert read_losses(saved(content), "AB").tolist() == [1, 2]
    assert "hidden row 3 like" in caplog.text and "hidden column B ('loss') like" in caplog.text


@every_format
def test_number_formats_make_ids_percentages_and_dates(saved, write):
    rows = [HEADER, [Styled(7, "000"), Styled(5, "0000")]]
    assert read_losses(saved(write(rows)), ["007"]).tolist() == [5]
    assert read_losses(saved(write([[Styled(7, "000")], [5]])), ["007"]).tolist() == [5]
    grid = read_grid(saved(write([["a"], [Styled(0.02, "0.0%")]])), lambda row: 0, None, None)
    assert grid.columns == [(0.02,)] and isinstance(grid.columns[0][0], Percentage)
    with pytest.raises(ValueError, match="is not a number"):
        read_losses(saved(write([HEADER, ["A", Styled(45292, "yyyy-mm-dd")]])), "A")


@pytest.mark.parametrize(
    ("code", "value", "shown"),
    [
        ("00000", 42, "00042"),
        ("000", 12345, "12345"),
        ('"M"000', 7, "M007"),
        (r"00\-000", 1234, "01-234"),
        ("[$-409]000;;@", 7, "007"),
        ("000", 7.5, "7.5"),
        ("General", 7, "7"),
        ('0" days"', 7, "7"),
        ('0"%"', 7, "7"),
        ("0.00E+00", 7, "7"),
        ("[$SEK-41D] #,##0.00_);[Red](#,##0.00)", 7, "7"),
        ("[h]", 1, "1899-12-31 00:00:00"),
    ],
)
def test_what_a_format_shows(code, value, shown):
    assert str(style(code)(float(value))) == shown


def test_what_is_no_table_says_what_it_is(saved):
    sample = books.xls([HEADER, ["A", 1]])
    locked = sample.replace(b"\xe1\x00\x02\x00\xb0\x04", b"\x2f\x00\x02\x00\x01\x00")
    for content, message in [
        (locked, "has a password"),
        (books.zipped({"losses.csv": "member,loss"}), "zip archive of other files"),
        (b"<html><table><tr><td>member", "HTML or XML"),
    ]:
        with pytest.raises(ValueError, match=message):
            read_losses(saved(content), "A")


def test_a_small_file_cannot_ask_for_a_vast_sheet(saved):
    content = books.ods([HEADER, ["A", 1]])
    filled = rb'<table:table-cell office:value-type="float" office:value="1" \1'
    vast = books.edited(content, lambda p: re.sub(rb'<table:table-cell (\S+"16384")', filled, p))
    assert len(zipfile.ZipFile(io.BytesIO(vast)).read("content.xml")) < 5000
    with pytest.raises(ValueError, match=r"more than .* cells"):
        read_losses(saved(vast), "A")
