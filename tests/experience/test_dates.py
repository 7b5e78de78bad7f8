"""However the dates are written, the exposure is the same."""

from datetime import UTC, date, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import polars as pl
import pytest

from sklearn_lapse.experience import expose

ISSUED = pd.Series(pd.to_datetime(["2018-01-31", "2019-03-04", "2016-02-29"]))
EXITED = pd.Series(pd.to_datetime([None, "2020-06-05", "2019-11-01"]))
STATUS = ["active", "lapse", "death"]


def study(issued=ISSUED, exited=EXITED, end="2020-12-31", **options):
    census = pd.DataFrame({"issue_date": issued, "exit_date": exited, "status": STATUS})
    return expose(census, end=end, target="lapse", **options)


def written(pattern):
    return lambda dates: dates.dt.strftime(pattern)


def at(hour, zone):
    return lambda dates: (dates + pd.Timedelta(hours=hour)).dt.tz_localize(zone)


FORMS = {
    **{unit: lambda d, unit=unit: d.dt.as_unit(unit) for unit in ("s", "ms", "ns")},
    "date objects": lambda d: d.dt.date,
    "timestamp objects": lambda d: d.astype(object),
    "arrow dates": lambda d: d.astype("date32[pyarrow]"),
    "arrow zoned": lambda d: at(1, "Asia/Tokyo")(d).convert_dtypes(
        dtype_backend="pyarrow"
    ),
    "categorical": lambda d: d.astype("category"),
    "categorical text": lambda d: written("%F")(d).astype("category"),
    "east": at(1, "Asia/Tokyo"),
    "west": at(23, "America/New_York"),
    "floats": lambda d: written("%Y%m%d")(d).astype(float),
    "integers": lambda d: written("%Y%m%d")(d).astype("Int64"),
    "zero for none": lambda d: written("%Y%m%d")(d).fillna("0").astype(int),
    "blank for none": lambda d: written(" %F ")(d).fillna(""),
    **{
        pattern: written(pattern)
        for pattern in (
            "%Y-%m-%d",
            "%Y%m%d",
            "%Y/%m/%d",
            "%Y-%m-%dT23:30:00-05:00",
            "%Y-%m-%d 00:00:00.000",
            "%d/%m/%Y",
            "%m/%d/%Y",
            "%m/%d/%Y 1:05 PM",
            "%d.%m.%Y",
            "%d%b%Y:00:00:00",
            "%d-%b-%Y",
            "%B %d, %Y",
        )
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_a_date(form):
    convert = FORMS[form]
    pd.testing.assert_frame_equal(study(convert(ISSUED), convert(EXITED)), study())


@pytest.mark.parametrize("form", ["date objects", "east", "west", "integers", "%Y%m%d"])
def test_forms_of_a_date_in_polars(form):
    dates = {"issue_date": FORMS[form](ISSUED), "exit_date": FORMS[form](EXITED)}
    census = pl.from_pandas(pd.DataFrame(dates).assign(status=STATUS))
    rows = expose(census, end="2020-12-31", target="lapse")
    assert rows["period_end"].to_list() == study()["period_end"].dt.date.tolist()


def test_one_instant_in_two_zones_is_two_dates():
    instant = datetime(2018, 1, 31, 23, tzinfo=UTC)
    issued = [instant, instant.astimezone(timezone(timedelta(hours=9))), instant]
    assert study(issued)["issue_date"].dt.day.unique().tolist() == [31, 1]


@pytest.mark.parametrize(
    "end",
    [
        20201231,
        "31/12/2020",
        date(2020, 12, 31),
        np.datetime64("2020-12-31"),
        pd.Timestamp("2020-12-31 23:00", tz="America/New_York"),
    ],
)
def test_forms_of_the_end(end):
    pd.testing.assert_frame_equal(study(end=end), study())


@pytest.mark.parametrize(
    "exited",
    [
        ["9999-12-31", "2020-06-05", "2019-11-01"],
        ["31/12/9999", "05/06/2020", "01/11/2019"],
        [99991231, 20200605, 20191101],
        [date.max, date(2020, 6, 5), date(2019, 11, 1)],
        np.array(["9999-12-31", "2020-06-05", "2019-11-01"], dtype="M8[s]"),
    ],
)
def test_the_year_9999_means_in_force(exited):
    pd.testing.assert_frame_equal(study(exited=exited), study())


@pytest.mark.parametrize("pattern", ["%d/%m/%Y", "%m/%d/%Y"])
def test_an_unsettled_order_asks_for_the_format(pattern):
    exited = written(pattern)(EXITED)
    with pytest.raises(ValueError, match=r"day or the month first. Pass date_format="):
        study(exited=exited)
    pd.testing.assert_frame_equal(study(exited=exited, date_format=pattern), study())


def test_contradicting_orders_are_refused():
    with pytest.raises(ValueError, match=r"'31/01/2018' but .* '02/29/2016'"):
        study(["31/01/2018", "04/03/2019", "02/29/2016"])


@pytest.mark.parametrize(
    "value", ["2020-02-30", "05/06/20", "soon", "Jun 2020", "2020-06", 43987, 0.5]
)
def test_an_unreadable_date_is_quoted(value):
    message = f"'exit_date' is not a date in 1 of 3 rows.*position 1, is '?{value}"
    with pytest.raises(ValueError, match=message):
        study(exited=[None, value, "2019-11-01"])
