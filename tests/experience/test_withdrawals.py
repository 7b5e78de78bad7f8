import numpy as np
import pandas as pd
import polars as pl
import pytest

from sklearn_lapse.datasets import make_census
from sklearn_lapse.experience import add_withdrawals, expose

CENSUS = pd.DataFrame(
    {
        "policy": ["a", "b", "c"],
        "issue_date": ["2018-01-01", "2018-07-01", "2019-01-01"],
        "exit_date": [None, "2019-09-30", "2019-03-31"],
        "status": ["active", "surrender", "death"],
    }
)
ROWS = expose(CENSUS, end="2019-12-31", target="surrender")
VALUES = pd.DataFrame(
    {
        "policy": ROWS["policy"],
        "date": ROWS["period_start"],
        "account_value": [100, 200, 400, 500, 50],
    }
)


def taken(*records):
    return pd.DataFrame(records, columns=["policy", "date", "amount"])


def join(withdrawals, values=VALUES, rows=ROWS, **options):
    return add_withdrawals(rows, withdrawals, values, surrender="surrender", **options)


TAKEN = taken(
    ("a", "2019-01-01", 20),
    ("b", "2019-06-30", 100),
    ("a", "2019-12-31", 30),
    ("b", "2019-08-01", 600),
)


def test_the_response_is_zero_the_fraction_or_one():
    rows = join(TAKEN, VALUES.iloc[::-1], ROWS.iloc[::-1]).iloc[::-1]
    assert rows["withdrawn"].tolist() == [0, 50, 100, 600, 0]
    assert rows["fraction"].tolist() == [0, 0.25, 0.25, 1, 0]
    assert "fraction" not in ROWS


def test_no_withdrawals():
    assert join(taken())["fraction"].tolist() == [0, 0, 0, 1, 0]


def test_polars_frames():
    rows = expose(pl.from_pandas(CENSUS), end="2019-12-31", target="surrender")
    rows, unmatched = join(
        pl.from_pandas(TAKEN), pl.from_pandas(VALUES), rows, return_unmatched=True
    )
    assert rows["fraction"].to_list() == [0, 0.25, 0.25, 1, 0]
    assert unmatched.shape == (0, 4)


def test_quarters_use_the_latest_earlier_value():
    rows = expose(CENSUS, end="2019-12-31", target="surrender", period="quarter")
    fractions = join(TAKEN, rows=rows).query("policy == 'a'")["fraction"]
    assert fractions.tolist() == [0, 0, 0, 0, 0.1, 0, 0, 0.15]


def test_withdrawals_outside_the_rows_are_counted_or_returned():
    strays = taken(
        ("z", "2019-01-01", 1),
        ("c", "2019-04-01", 1),
        ("a", "2020-01-01", 1),
        ("b", "2018-06-30", 1),
        ("c", "2019-03-31", 5),
    )
    with pytest.warns(UserWarning, match=r"4 of 5 .*rows: 1, after exit: 1, after"):
        assert join(strays)["withdrawn"].tolist() == [0, 0, 0, 0, 5]
    reasons = join(strays, return_unmatched=True)[1]["reason"].tolist()
    assert reasons == [
        "policy has no rows",
        "after exit",
        "after the study",
        "outside the periods",
    ]


def test_a_withdrawal_above_the_account_value_is_reported():
    with pytest.warns(UserWarning, match="In 1 of 5 rows the withdrawals reach"):
        rows = join(taken(("a", "2018-05-01", 150)))
    assert rows.loc[0, ["withdrawn", "fraction"]].tolist() == [150, 1]


def test_missing_and_stale_account_values_are_reported():
    values = VALUES.drop(index=1).replace(pd.Timestamp("2018-01-01"), "2017-06-30")
    with pytest.warns(UserWarning, match="1 of 5 rows have no account value.*the 1 of"):
        rows = join(TAKEN, values)
    np.testing.assert_array_equal(rows["fraction"], [0, np.nan, 0.25, 1, 0])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"withdrawals": taken(("a", "2019-01-01", -5))}, "'amount' .* is negative"),
        ({"withdrawals": taken(("a", None, 5))}, "'date' is missing"),
        ({"withdrawals": taken((1, "2019-01-01", 5))}, "same type and spelling"),
        ({"values": pd.concat([VALUES, VALUES[:1]])}, "repeats .* policy 'a'"),
        ({"rows": ROWS.assign(policy="a")}, "overlapping periods"),
        ({"rows": CENSUS}, "Pass the result of expose"),
        ({"amount": "paid"}, "withdrawals has no column 'paid'"),
    ],
)
def test_faults_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        join(**{"withdrawals": TAKEN} | changes)


def test_simulated_fractions_have_their_true_distribution():
    book = make_census(5000, withdrawals=True, random_state=0)
    rows = expose(book.census, end=book.end, target="surrender")
    rows = join(book.withdrawals, book.account_values, rows)
    fraction = rows.query("exposure == 1 and status == 'active'")["fraction"]
    assert (fraction > 0).mean() == pytest.approx(0.08, abs=0.005)
    assert fraction[fraction > 0].mean() == pytest.approx(0.2, abs=0.01)


def test_actxps_withdrawals_match_a_plain_merge(data_folder):
    census, paid, values = (
        pd.read_csv(data_folder / f"actxps_{name}.csv.gz")
        for name in ("census_dat", "withdrawals", "account_vals")
    )
    rows = expose(census, end="2019-12-31", target="Surrender", exit_date="term_date")
    names = {"policy": "pol_num", "date": "trx_date", "amount": "trx_amt"}
    names |= {
        "value_date": "pol_date_yr",
        "value": "av_anniv",
        "exit_date": "term_date",
    }
    joined, unmatched = add_withdrawals(
        rows, paid, values, surrender="Surrender", return_unmatched=True, **names
    )
    pairs = rows[["pol_num", "period_start", "period_end"]].reset_index().merge(paid)
    day = pd.to_datetime(pairs["trx_date"])
    inside = pairs[day.between(pairs["period_start"], pairs["period_end"])]
    sums = inside.groupby("index")["trx_amt"].sum().reindex(rows.index, fill_value=0)
    np.testing.assert_array_equal(joined["withdrawn"], sums)
    np.testing.assert_array_equal(joined["account_value"], values["av_anniv"])
    assert len(inside) + len(unmatched) == len(paid)
    late = unmatched.merge(census)
    assert (late["trx_date"] > late["term_date"]).sum() == 3_190
    assert (late["trx_date"] > "2019-12-31").sum() == 9_795


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("value", [900.6, 900.604])
def test_an_account_is_emptied_to_the_cent(dtype, value):
    values = VALUES.assign(account_value=value).astype({"account_value": dtype})
    paid = taken(
        ("a", "2018-03-01", 300.2),
        ("a", "2018-04-01", 600.4),
        ("a", "2019-04-01", 900.59),
    )
    with pytest.warns(UserWarning, match="In 1 of 5 rows the withdrawals reach"):
        fractions = join(paid.astype({"amount": dtype}), values)["fraction"]
    assert fractions[0] == 1
    assert fractions[1] == pytest.approx(900.59 / value, abs=1e-12)


def test_amounts_in_millions_keep_their_digits():
    values = VALUES.assign(account_value=0.004)
    assert join(taken(("a", "2018-03-01", 0.001)), values)["fraction"][0] == 0.25


def test_an_account_value_lasts_a_leap_year_and_no_longer():
    rows = expose(CENSUS, end="2021-12-31", target="surrender")
    rows = rows[rows["period_start"].isin(pd.to_datetime(["2021-01-01", "2019-07-01"]))]
    paid = taken(("a", "2021-06-30", 20))
    value = pd.DataFrame({"policy": ["a", "b"], "account_value": [80, 500]})
    found = join(paid, value.assign(date=["2020-01-01", "2019-07-01"]), rows)
    assert found["fraction"].tolist() == [0.25, 1]
    with pytest.warns(UserWarning, match="1 of 2 rows have no account value"):
        found = join(paid, value.assign(date=["2019-12-31", "2019-07-01"]), rows)
    assert found["fraction"].isna().tolist() == [True, False]
