"""What a table's file is taken to say by the names in it."""

from xml.etree import ElementTree

import pytest

from sklearn_lapse._conventions import named_unit
from sklearn_lapse.assumptions import RateTable
from sklearn_lapse.exceptions import GuessWarning, InputError, describe

from .tables import BY_YEAR, table_of


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (path := tmp_path / "t.csv").write_text(text)
        return RateTable.read(path, **options)

    return read


@pytest.mark.parametrize(
    ("unit", "names"),
    [
        ("year", ["12_month_lapse_rate", "twelve-month rate", "annual rate", "PolYr"]),
        ("quarter", ["3 month rate", "quarterly", "policy_qtr"]),
        ("month", ["monthly_rate", "lapse_rate_mth", "duration_month", "2024 monthly"]),
        (None, ["13th month", "month 13", "6-month rate", "semi-annual", "Plymouth"]),
    ],
)
def test_the_unit_in_a_name(unit, names):
    assert [named_unit(name) for name in names] == [unit] * len(names)


@pytest.mark.parametrize(
    ("heading", "period"),
    [
        ("channel,lapse_rate_mth", "month"),
        ("channel,Monthly rate by policy year", "month"),
        ("channel,3-month rate", "quarter"),
        ("channel,13th month lapse rate", "year"),
        ("policy_month,rate", "year"),
    ],
)
def test_a_period_that_the_file_does_not_state_is_announced(read, heading, period):
    text = f"{heading}\n1,0.01\n2,0.01\n"
    with pytest.warns(GuessWarning, match=f"taken to be per {period}") as caught:
        assert read(text).period == period
    assert "period=" not in describe(caught[0].message, command_line=True)
    assert read(text, period="quarter").period == "quarter"


@pytest.mark.parametrize("name", ["12-month lapse rate", "Annual rate", "corporate"])
def test_an_annual_rate_needs_no_word(read, name):
    assert read(f"channel,{name}\nAgent,0.1\nBank,0.1\n").period == "year"


@pytest.mark.parametrize("layout", ["long", "heavylight"])
@pytest.mark.parametrize("period", ["year", "month"])
@pytest.mark.parametrize("name", ["monthly_rate", "12_month_rate", "13th month"])
def test_our_files_keep_their_period_under_any_name(tmp_path, layout, period, name):
    path = tmp_path / "t.csv"
    BY_YEAR.per(period).write(path, layout=layout, names={"rate": name})
    found = RateTable.read(path)
    assert (found.period, found.duration_period) == (period, "year")


def test_the_axis_of_ages_is_an_age(tmp_path):
    table = table_of(
        [0.1] * 4, issue_age=[30, 31], coverage_term=[10, 20], duration=[1]
    )
    table.write(tmp_path / "t.xml")
    axes = {
        (axis.findtext("AxisName"), axis.findtext("MaxScaleValue"))
        for axis in ElementTree.parse(tmp_path / "t.xml").iter("AxisDef")
    }
    assert axes == {("Age", "31"), ("Duration", "1")}


@pytest.mark.parametrize(
    ("text", "rows", "in_python"),
    [
        ("duration,a,b\n1,0.1,0.2\n1,0.1,0.2\n", None, "layout="),
        ("duration,rate\n1,0.1\nsoon,0.1\n", None, "duration=None"),
        ("term,rate\n1,0.1\n2,0.1\n", {"term": [3]}, "name it as duration"),
        ("term,rate\n1,0.1\n2,0.1\n", {"plan": [3]}, "Pass a frame"),
    ],
)
def test_the_command_is_not_advised_to_call_python(read, text, rows, in_python):
    with pytest.raises(InputError, match=in_python) as caught:
        read(text).predict(rows)
    assert in_python not in describe(caught.value, command_line=True)


def test_a_long_monthly_table_from_0_is_not_taken_for_annual(read):
    text = "duration,monthly_rate\n" + "".join(f"{t},0.01\n" for t in range(130))
    with pytest.warns(GuessWarning, match="taken to be per month"):
        assert read(text).period == "month"
