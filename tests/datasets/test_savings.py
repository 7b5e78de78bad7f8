"""The simulated savings book has the rates that it states."""

import numpy as np
import pandas as pd
import pytest

from sklearn_lapse.datasets import make_savings_book

BOOK = make_savings_book(20_000, slope=0, random_state=0)
DATES = BOOK.movements.pivot(index="policy", columns="movement", values="date")


def test_paid_up_policies_lapse_at_the_stated_rate():
    paid_up = DATES.dropna(subset="PaidUp")
    last = paid_up[["Lapse", "Death"]].min(axis=1).fillna(pd.Timestamp(BOOK.end))
    years = (last - paid_up["PaidUp"]).dt.days.sum() / 365.25
    assert -np.expm1(-paid_up["Lapse"].count() / years) == pytest.approx(0.12, rel=0.07)


def test_nothing_is_withdrawn_after_an_exit():
    exits = DATES[["Lapse", "Death"]].min(axis=1)
    assert not (BOOK.withdrawals["date"] > BOOK.withdrawals["policy"].map(exits)).any()


def test_a_seed_gives_the_same_book():
    books = [make_savings_book(300, random_state=3) for _ in range(2)]
    for name in ("policies", "movements", "withdrawals", "account_values", "market"):
        pd.testing.assert_frame_equal(*(book[name] for book in books))
