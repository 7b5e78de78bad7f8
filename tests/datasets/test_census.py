import numpy as np
import pandas as pd
import pytest

from sklearn_lapse.datasets import make_census
from sklearn_lapse.experience import actual_vs_expected, expose


def test_surrenders_follow_the_true_rates():
    book = make_census(60_000, n_years=8, random_state=0)
    rows = expose(book.census, end=book.end, target="surrender")
    rows = rows[rows["period_start"] <= "2024-01-01"]  # whole years only
    rows = rows.join(
        book.rates.stack().rename("rate"), ["channel", "issue_age", "duration"]
    )
    for by in ("duration", "channel"):
        table = actual_vs_expected(
            rows["status"] == "surrender",
            rows["rate"],
            by=rows[by],
            exposure=rows["exposure"],
            level=0.999,
        )
        assert table["ratio"].between(table["lower"], table["upper"]).all()


@pytest.mark.parametrize("n_policies", [1, 300])
def test_the_seed_fixes_the_census_with_or_without_withdrawals(n_policies):
    plain = make_census(n_policies, random_state=1)
    full = make_census(n_policies, withdrawals=True, random_state=1)
    pd.testing.assert_frame_equal(plain.census, full.census)
    assert full.account_values["policy"].nunique() == n_policies


def test_an_account_loses_its_withdrawal_and_then_earns_interest():
    book = make_census(300, withdrawals=True, random_state=0)
    values = book.account_values.assign(opened=book.account_values["date"])
    taken = pd.merge_asof(
        book.withdrawals.astype({"date": "M8[s]"}).sort_values("date"),
        values.astype({"date": "M8[s]"}).sort_values("date"),
        on="date",
        by="policy",
    )
    years = values.merge(taken[["policy", "opened", "amount"]], how="left")
    closing = (years["account_value"] - years["amount"].fillna(0)) * 1.03
    following = years.groupby("policy")["account_value"].shift(-1)
    goes_on = following.notna()
    assert years["amount"][goes_on].count() > 50
    np.testing.assert_allclose(following[goes_on], closing[goes_on], atol=0.02)
