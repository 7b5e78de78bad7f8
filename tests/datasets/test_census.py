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
