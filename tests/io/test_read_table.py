import csv
import gzip
import io
import warnings
import zipfile
from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from sklearn_lapse.io import read_table

HEADER = ["Policy No", "Issue Date", "Exit Date", "Channel", "Age", "Premium"]
ROWS = [
    ["007", date(2019, 1, 31), None, "NA", 41, 1234.5],
    ["012", date(2020, 2, 3), date(2021, 12, 25), "Büro Süd", 38, 80.25],
    ["103", date(2018, 7, 4), date(2019, 7, 4), "Café; bar", 65, 1200000.75],
]


def as_frame(rows):
    frame = pd.DataFrame(rows, columns=HEADER)
    return frame.astype(dict.fromkeys(HEADER[1:3], "M8[us]"))


FRAME = as_frame(ROWS)


def as_text(
    rows, delimiter=",", decimal=".", thousands="", form="%Y-%m-%d", end="\n", pad=""
):
    def write(value):
        if isinstance(value, float):
            return f"{value:,.2f}".translate({44: thousands, 46: decimal})
        return (
            ""
            if value is None
            else value.strftime(form)
            if isinstance(value, date)
            else value
        )

    text = io.StringIO()
    cells = ([f"{write(value)}{pad}" for value in row] for row in rows)
    csv.writer(text, delimiter=delimiter, lineterminator=end).writerows(cells)
    return text.getvalue()


def workbook(path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


def read(tmp_path, content, **options):
    (path := tmp_path / "file").write_bytes(
        content.encode() if isinstance(content, str) else content
    )
    return read_table(path, **options)


def test_every_kind_of_file_gives_the_same_frame(tmp_path):
    text = as_text([HEADER, *ROWS])
    pd.DataFrame(ROWS, columns=HEADER).to_parquet(tmp_path / "p.parquet")
    for found in (
        read(tmp_path, text),
        read(tmp_path, gzip.compress(text.encode())),
        read(tmp_path, as_text([HEADER, *ROWS], "\t")),
        read(tmp_path, "sep=;\r\n" + as_text([HEADER, *ROWS], ";", ",", ".")),
        read_table(workbook(tmp_path / "w.xlsx", [HEADER, *ROWS])),
        read_table(tmp_path / "p.parquet"),
    ):
        assert_frame_equal(found, FRAME)


DAYS = st.dates(date(1950, 1, 1), date(2030, 1, 1))
POLICIES = st.tuples(
    st.from_regex(r"\A[0-9]{4}\Z"),
    DAYS,
    st.none() | DAYS,
    st.sampled_from(["NA", "None", "Büro", 'a "b"', "x, y", "=1+1", "line\nbreak"]),
    st.integers(0, 99),
    st.integers(0, 10**9).map(lambda cents: cents / 100),
)


@given(
    st.lists(POLICIES, max_size=6),
    st.sampled_from(",;\t|"),
    st.sampled_from(
        [(".", ""), (".", ","), (",", ""), (",", "."), (",", "\xa0"), (".", "'")]
    ),
    st.sampled_from(
        [
            "%Y-%m-%d",
            "%d/%m/%Y",
            "%m/%d/%Y",
            "%d.%m.%Y",
            "%Y%m%d",
            "%d-%b-%Y",
            "%Y-%m-%d 00:00",
        ]
    ),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["", " "]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    st.sampled_from([[], [["Lapse extract"], []]]),
)
def test_any_dialect_reads_back_the_same(
    tmp_path_factory, rows, delimiter, marks, form, end, pad, encoding, title
):
    # A writer that ends its lines otherwise leaves a line feed unquoted.
    rows = [*ROWS, *(row for row in rows if end != "\r" or "\n" not in row[3])]
    text = as_text([*title, HEADER, *rows], delimiter, *marks, form, end, pad)
    with warnings.catch_warnings(record=True, action="always") as heard:
        found = read(tmp_path_factory.mktemp("dialect"), text.encode(encoding))
    assert_frame_equal(found, as_frame(rows))
    assert len(heard) == bool(title) + (encoding == "cp1252")


def test_titles_blank_lines_and_a_total_are_skipped_and_named(tmp_path):
    total = ["Total", None, None, None, None, sum(row[-1] for row in ROWS)]
    rows = [["Census at year end"], [], HEADER, ROWS[0], [], *ROWS[1:], total]
    rows = [[None, *row] for row in rows]
    for load in (
        lambda: read(tmp_path, as_text(rows)),
        lambda: read_table(workbook(tmp_path / "w.xlsx", rows)),
    ):
        with pytest.warns(UserWarning, match="skipped") as heard:
            found = load()
        assert_frame_equal(found, FRAME)
        assert "'Census at year end'" in str(heard[0].message)
        assert "'Total 1201315.5" in str(heard[1].message)
        assert {"2 empty rows are skipped.", "1 empty columns are skipped."} <= set(
            found.attrs["notes"]
        )


def test_day_numbers_are_dates_but_those_of_other_systems_stay_numbers(tmp_path):
    def count(value, origin=date(1899, 12, 30)):
        return (value - origin).days if isinstance(value, date) else value

    rows = [HEADER, *([count(value) for value in row] for row in ROWS)]
    with pytest.warns(UserWarning, match="day numbers, so that 4"):
        assert_frame_equal(read_table(workbook(tmp_path / "w.xlsx", rows)), FRAME)
    with pytest.warns(UserWarning, match="43496 is 2019-01-31"):
        mixed = read_table(workbook(tmp_path / "w.xlsx", [*rows[:2], *ROWS[1:]]))
    assert_frame_equal(mixed, FRAME)
    assert read(tmp_path, "issue_date,age\n21580,3\n21581,4\n")[
        "issue_date"
    ].tolist() == [21580, 21581]
    with pytest.warns(UserWarning, match="'Start' is read"):
        found = read(tmp_path, "Start,salary\n43496,43496\n", dates="start")
    assert found.iloc[0].tolist() == [pd.Timestamp("2019-01-31"), 43496]


def test_placeholders_are_no_date_and_a_format_settles_doubt(tmp_path):
    text = (
        "issued,exit_date\n"
        + "03/04/2019,0\n" * 8
        + "05/04/2019,9999-12-31\n01/02/2019,02/03/2020\n"
    )
    with pytest.raises(ValueError, match=r"day or the month first.*date_format"):
        read(tmp_path, text)
    found = read(tmp_path, text, date_format="%d/%m/%Y")
    assert found.iloc[-1].tolist() == list(pd.to_datetime(["2019-02-01", "2020-03-02"]))
    assert found["exit_date"].isna().sum() == 9
    assert "9 placeholders" in found.attrs["notes"][0]
    short = read(
        tmp_path, "issue_date,code\n10299,10299\n310199,310199\n", date_format="%d%m%y"
    )
    assert short.iloc[0].tolist() == [pd.Timestamp("1999-02-01"), 10299]


def test_numbers_in_their_usual_dress(tmp_path):
    found = read(tmp_path, 'a,b,c\n4.5%,"$1,200.50",(3.5)\n10%,$7,2.25\n')
    np.testing.assert_allclose(found, [[0.045, 1200.5, -3.5], [0.1, 7, 2.25]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a;b\nx;1,234\ny;2,500\n", "'b' holds '1,234' in row 2.*Set decimal"),
        ("a,b\nx,1\ny,#N/A\nz,3\n", "'b' holds '#N/A' in row 3, among numbers"),
        (
            "a,b\n"
            + "x,2019-01-31\n"
            + "".join(f"x,2019-02-0{d}\n" for d in range(1, 9))
            + "y,2019-02-30\n",
            "'2019-02-30' in row 11",
        ),
        ("a,b\nx,1\ny,2,3\n", "Row 3 has '3' beyond the last column"),
        ('a,b\nx,1\ny,"2\n', "quote opens"),
        ("a,a\n1,2\n", "Several columns are called 'a'"),
        ("a,b\n", "a header, but no rows"),
        ("", "empty"),
        ("\ufeff", "empty"),
        ("<html></html>", "XML, HTML or JSON"),
    ],
)
def test_what_is_in_doubt_is_an_error_with_its_place(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, text)


def test_a_workbooks_error_cell_is_not_taken_for_empty(tmp_path):
    path = workbook(
        tmp_path / "w.xlsx", [["a", "b"], ["x", 1], ["y", "#N/A"], ["z", 3]]
    )
    with pytest.raises(ValueError, match="'b' holds '#N/A' in row 3"):
        read_table(path)


def test_what_unpacks_too_far_or_declares_entities_is_refused(tmp_path):
    with pytest.raises(ValueError, match="unpacks to more than the limit of 10,000"):
        read(tmp_path, gzip.compress(b"a,b\n" + b"1,2\n" * 10_000), max_bytes=10_000)
    path = workbook(tmp_path / "w.xlsx", [HEADER, *ROWS])
    with pytest.raises(ValueError, match="unpacks to more than"):
        read_table(path, max_bytes=path.stat().st_size + 1)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("xl/extra.xml", '<!DOCTYPE a [<!ENTITY b "c">]><a/>')
    with pytest.raises(ValueError, match="declares entities"):
        read_table(path)


@pytest.mark.parametrize(
    "header",
    [
        "duration,L001,L002",
        "age,Y2019,Y2020",
        "age,Year 1,Year 2",
        "age,1-5,6+",
        "age,1-5,Ultimate",
        "age,1,Ultimate",
        "age,1,2-5",
        "L001,L002,L003",
    ],
)
def test_codes_and_bands_can_name_columns(tmp_path, header):
    found = read(tmp_path, f"{header}\n0,0.03,0.06\n1,0.04,0.07\n")
    assert list(found) == header.split(",")
    assert len(found) == 2


@pytest.mark.parametrize(
    "text",
    ["P001,31JAN2020,Agent\nP002,28FEB2020,Bank\n", "1-5,0.1\n6+,0.05\n"],
)
def test_codes_and_bands_above_their_like_are_data(tmp_path, text):
    with pytest.raises(ValueError, match="Row 1 looks like data"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("issued", "left", "given"),
    [
        ("%d-%m-%Y", "%d-%b-%y", "%d-%b-%y"),
        ("%Y%m%d", "%m/%d/%y", "%m/%d/%y"),
        ("%d/%m/%y", "%d-%b-%y", ["%d-%b-%y", "%d/%m/%y"]),
        ("%m/%d/%Y", "%d/%m/%Y", ["%d/%m/%Y", "%m/%d/%Y"]),
        ("%m/%d/%Y", "%d.%m.%Y", None),
    ],
)
def test_each_column_has_its_own_date_format(tmp_path, issued, left, given):
    dates = FRAME[HEADER[1:3]]
    text = pd.DataFrame(
        {x: dates[x].dt.strftime(y) for x, y in zip(dates, (issued, left), strict=True)}
    ).to_csv(index=False)
    assert_frame_equal(read(tmp_path, text, date_format=given), dates)


def test_formats_that_both_fit_a_column_are_refused(tmp_path):
    with pytest.raises(ValueError, match="'issued' fit each of"):
        read(tmp_path, "issued\n03/04/19\n", date_format=["%d/%m/%y", "%m/%d/%y"])


@pytest.mark.parametrize("delimiter", ",\t§")
@pytest.mark.parametrize("quotes", [('"', '"'), ('"Big shop', '5" disk')])
@pytest.mark.parametrize("last", [3, 40])
def test_lone_quotes_do_not_swallow_rows(tmp_path, delimiter, quotes, last):
    remarks = dict(zip((2, last), quotes, strict=True))
    rows = [f"P{k},{remarks.get(k, 'none')},{k}" for k in range(50)]
    text = "\n".join(["policy,remark,age", *rows]).replace(",", delimiter)
    with pytest.raises(ValueError, match=r"quote opens in row 4|as delimited text"):
        read(tmp_path, text, delimiter=delimiter)


def test_a_quoted_address_may_have_commas_and_lines(tmp_path):
    address = "1, High St\nLeeds, LS1\nUK"
    found = read(tmp_path, f'policy,address,age\n1,"{address}",30\n2,none,40\n')
    assert found["address"].tolist() == [address, "none"]


def test_a_short_row_is_named_unless_the_writer_leaves_out_empty_cells(tmp_path):
    whole = "policy,age,premium\n1,30,10\n2,40,\n3,50,30\n"
    with pytest.raises(ValueError, match="Row 5, the last, ends after 2 of 3 cells"):
        read(tmp_path, whole + "4,6")
    with pytest.warns(UserWarning, match="Row 5 has 2 cells, where most have 3"):
        read(tmp_path, whole + "4,6\n5,60,20\n")
    assert len(read(tmp_path, whole + "4,60,")) == 4
    assert len(read(tmp_path, "age,1,2,3\n30,0.3,0.2,0.1\n31,0.3,0.2\n32,0.3")) == 3


def test_one_very_wide_row_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"has 16,384 cells.*stray"):
        read(tmp_path, "a,b\n" + "," * 16_383 + "x\n" + "1,2\n" * 10_000)


@pytest.mark.parametrize("dash", ["-", "\u2013", "$ -", "- €"])
def test_a_dash_among_sums_needs_its_meaning(tmp_path, dash):
    text = f"agent,lapses\nA,7\n-,{dash}\nB,{dash}\n"
    mark = dash.strip("$€ ")
    with pytest.raises(ValueError, match=rf"in row 3, .*zero=\['{mark}'\] or missing"):
        read(tmp_path, text)
    found = read(tmp_path, text, zero=mark)
    assert found.to_dict("list") == {"agent": ["A", "-", "B"], "lapses": [7, 0, 0]}
    found = read(tmp_path, text, missing=[mark, "-"])
    assert found.isna().sum().tolist() == [1, 2]


@pytest.mark.parametrize("mark", ".-")
def test_a_mark_in_a_census_is_no_value(tmp_path, mark):
    text = f"exit_date,premium\n20200131,1.5\n{mark},{mark}\n{mark},{mark}\n"
    with pytest.warns(UserWarning, match="'premium' holds .* in row 3, .* as missing"):
        found = read(tmp_path, text)
    assert_frame_equal(found, read(tmp_path, text, missing=mark))
    assert found.isna().sum().tolist() == [2, 2]
    assert [each.kind for each in found.dtypes] == ["M", "f"]


def test_any_text_can_be_a_mark_but_has_one_meaning(tmp_path):
    text = "a,b\nx,1\ny,#N/A\nz,nil\n"
    found = read(tmp_path, text, missing="#N/A", zero="nil")
    np.testing.assert_array_equal(found["b"], [1, np.nan, 0])
    with pytest.raises(ValueError, match="'nil' is given as missing and as zero"):
        read(tmp_path, text, missing="nil", zero="nil")
    with pytest.raises(ValueError, match="missing must be a list of marks"):
        read(tmp_path, text, missing=[-999])


def test_a_point_that_may_set_off_thousands_is_announced(tmp_path):
    text = "policy\tpremium\nA\t32.140\nB\t950\n"
    with pytest.warns(
        UserWarning, match=r"'32\.140' in row 2, where the point is taken"
    ):
        assert read(tmp_path, text)["premium"].tolist() == [32.14, 950]
    assert read(tmp_path, text, decimal=",")["premium"].tolist() == [32140, 950]


def test_digits_may_have_full_width(tmp_path):
    digits = "\uff11\uff12\uff0e\uff15"
    assert read(tmp_path, f"a,b\nx,{digits}\ny,3\n")["b"].tolist() == [12.5, 3]
