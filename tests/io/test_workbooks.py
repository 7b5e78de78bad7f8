"""What a workbook holds besides plain values."""

import io
import re
from datetime import date, time

import openpyxl
import pandas as pd
import pytest
import xlsxwriter
from pandas.testing import assert_frame_equal

from sklearn_lapse.assumptions import RateTable
from sklearn_lapse.exceptions import GuessWarning, InputError

from .test_read_table import read
from .workbooks import KINDS, archive, ods, parts_of, xlsx

EACH_KIND = pytest.mark.parametrize("write", KINDS)
GRID = [["issue_age", 1, 2, 3], [30, 0.1, 0.08, 0.04], [40, 0.09, 0.07, 0.035]]


def edited(content, old, new):
    parts = parts_of(content)
    name = "xl/worksheets/sheet1.xml"
    parts[name], n_found = re.subn(old, new, parts[name])
    assert n_found
    return archive(parts)


def by_openpyxl(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


@EACH_KIND
@pytest.mark.parametrize("error", ["#N/A", "#DIV/0!"])
@pytest.mark.parametrize("other", [0.04, None])
def test_an_error_cell_is_named(tmp_path, write, error, other):
    rows = [GRID[0], [*GRID[1][:3], other], [*GRID[2][:3], error]]
    with pytest.raises(InputError, match=f"'3' holds '{error}' in row 3"):
        read(tmp_path, write(rows))


def test_an_error_cell_needs_no_address_and_among_labels_gives_a_warning(tmp_path):
    content = xlsx([["channel", "n"], ["Bank", 1], ["#N/A", 2]])
    with pytest.warns(GuessWarning, match="'channel' holds '#N/A' in row 3"):
        found = read(tmp_path, edited(content, rb' r="\w+"', b""))
    assert found["channel"].tolist() == ["Bank", "#N/A"]


@pytest.mark.parametrize("write", [xlsx, by_openpyxl])
def test_a_formula_needs_a_stored_value_only_within_the_table(tmp_path, write):
    rows = [GRID[0], [*GRID[1][:3], "=C2/2"], GRID[2]]
    with pytest.raises(InputError, match="In row 2, column '3' has a formula with no"):
        read(tmp_path, write(rows))
    with pytest.warns(GuessWarning, match="skipped"):
        found = read(tmp_path, write([*GRID, ["Total", "=SUM(B2:B3)"]]))
    assert found.to_numpy().tolist() == GRID[1:]


def test_calculated_formulas_may_give_zero_or_nothing(tmp_path):
    content = edited(
        by_openpyxl([["a", "b", "c"], [1, 101, 102], [2, 103, 4]]),
        rb't="n"><v>(10\d)</v>',
        lambda found: {
            b"101": b"><f>1-1</f><v>0</v>",
            b"102": b't="str"><f>""</f><v></v>',
            b"103": b'><f t="shared" si="0"/><v>7</v>',
        }[found[1]],
    )
    expected = pd.DataFrame({"a": [1, 2], "b": [0, 7], "c": [None, 4.0]})
    assert_frame_equal(read(tmp_path, content), expected)


@EACH_KIND
def test_merged_keys_count_for_each_row(tmp_path, write):
    rows = [
        ["channel", "year", "duration", "lapses"],
        ["Agent", 2020, 1, 10],
        [None, None, 2, 5],
        [None, 2021, 1, 4],
        ["Bank", 2020, 1, 30],
        [None, None, 2, 20],
    ]
    merged = [(1, 3, 0, 0), (4, 5, 0, 0), (1, 2, 1, 1), (4, 5, 1, 1)]
    found = read(tmp_path, write(rows, merged))
    assert found["channel"].tolist() == ["Agent"] * 3 + ["Bank"] * 2
    assert found["year"].tolist() == [2020, 2020, 2021, 2020, 2020]


@EACH_KIND
def test_merged_titles_names_and_rates(tmp_path, write):
    rows = [
        ["Rates"],
        ["issue_age", "Year"],
        [None, 1, 2, 3],
        GRID[1],
        [40, 0.09, 0.07],
    ]
    merged = [(0, 0, 0, 3), (1, 2, 0, 0), (1, 1, 1, 3), (4, 4, 2, 3)]
    with pytest.warns(GuessWarning) as heard:
        found = read(tmp_path, write(rows, merged))
    assert list(found) == ["issue_age", "1", "2", "3"]
    assert found["3"].tolist() == [0.04, 0.07]
    assert "C5:D5 counts for each" in str(heard[-1].message)


@EACH_KIND
@pytest.mark.parametrize("origin", [date(1899, 12, 30), date(1904, 1, 1)])
def test_day_numbers_count_as_the_workbook_does(tmp_path, write, origin):
    days = [date(2020, 2, 29), date(1991, 1, 1), date(9999, 12, 31)]
    rows = [["policy", "exit_date"], *(["a", (day - origin).days] for day in days)]
    with pytest.warns(GuessWarning, match="is 2020-02-29"):
        found = read(tmp_path, write(rows, is_1904=origin.year == 1904))
    assert found["exit_date"].dropna().dt.date.tolist() == days[:2]


def test_the_sheet_called_rates_comes_first_only_for_a_rate_table(tmp_path):
    with pd.ExcelWriter(content := io.BytesIO(), engine="xlsxwriter") as book:
        pd.DataFrame({"policy": range(9)}).to_excel(book, sheet_name="All", index=False)
        rates = pd.DataFrame({"duration": [1, 2], "rate": [0.2, 0.1]})
        rates.to_excel(book, sheet_name="Rates", index=False)
    with pytest.warns(GuessWarning, match="only the longest, 'All'"):
        assert len(read(tmp_path, content.getvalue())) == 9
    assert RateTable.read(tmp_path / "file").predict({"duration": [2]}) == [0.1]


def test_an_archive_may_give_a_part_two_times_of_saving(tmp_path):
    content = bytearray(archive(parts_of(xlsx(GRID))))
    for header in re.finditer(rb"PK\x03\x04", bytes(content)):
        content[header.start() + 10] ^= 32
    assert read(tmp_path, bytes(content)).to_numpy().tolist() == GRID[1:]


def test_an_archive_of_other_files_is_named_as_one(tmp_path):
    with pytest.raises(InputError, match=r"archive of 'census\.csv'.*Unpack it"):
        read(tmp_path, archive({"census.csv": "a,b\n1,2\n"}))


@pytest.mark.parametrize("cell", ["ZZ1048576", "XFD7000", "CQ1000000", "Z500000"])
def test_a_stray_cell_is_refused_only_on_the_sheet_that_is_read(tmp_path, cell):
    with xlsxwriter.Workbook(content := io.BytesIO()) as book:
        book.add_worksheet("Table").write_column("A1", ["duration", 1, 2, 3])
        stray = book.add_worksheet("Stray")
        stray.write_column("A1", ["duration", 1])
        stray.write(cell, "x")
    with pytest.raises(InputError, match=f"'Stray' reaches to cell {cell}.*stray"):
        read(tmp_path, content.getvalue(), sheet="Stray")
    with pytest.warns(GuessWarning, match="longest, 'Table'"):
        assert len(read(tmp_path, content.getvalue())) == 3


@EACH_KIND
def test_an_empty_sheet_is_named(tmp_path, write):
    with pytest.raises(InputError, match="Sheet 'S' is empty"):
        read(tmp_path, write([]), sheet="S")


def test_spans_are_read_as_pandas_means_them(tmp_path):
    rows = [["a", "b", "c"], ["x", 1, 2], [None, 3, 4], ["y", 5, 6], [None, 7, 8]]
    parts = parts_of(ods(rows, [(1, 4, 0, 0), (3, 6, 0, 0)]))
    xml = parts["content.xml"].replace(b'spanned="1"', b'spanned="0"')
    found = read(tmp_path, archive(parts | {"content.xml": xml}))
    assert found["a"].tolist() == ["x", "x", "y", "y"]


def test_zero_in_the_format_of_a_date_is_no_date(tmp_path):
    rows = [["policy", "exit_date"], ["a", time()], ["b", date(2021, 1, 1)]]
    found = read(tmp_path, by_openpyxl(rows))
    assert found["exit_date"].tolist() == [pd.NaT, pd.Timestamp("2021-01-01")]
