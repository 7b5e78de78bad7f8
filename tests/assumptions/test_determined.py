"""A column that a table's keys determine follows them, and is never averaged over."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, RegressorMixin

from sklearn_lapse.assumptions import RateTable
from sklearn_lapse.exceptions import DataWarning, GuessWarning

AXES = {"issue_age": range(30, 61), "duration": range(1, 21)}
BOOK = pd.MultiIndex.from_product(AXES.values(), names=list(AXES)).to_frame(index=False)
AGE = BOOK["issue_age"] + BOOK["duration"] - 1


class Formula(RegressorMixin, BaseEstimator):
    """A rate of one thousandth of a column."""

    def __init__(self, column):
        self.column = column

    def fit(self, X):
        self.feature_names_in_ = X.columns.to_numpy()
        return self

    def predict(self, X):
        return X[self.column].to_numpy(float) / 1000


def tabulate(column, axes, X, features=None, **options):
    """Return the cells, with the mean of `column` that each was given."""
    model = Formula(column).fit(X[features or list(X)])
    cells = RateTable.from_estimator(model, axes, X, **options).to_frame()
    return cells.assign(mean=1000 * cells["rate"])


@pytest.mark.parametrize("name", ["attained_age", "Age", "x"])
@pytest.mark.parametrize("dtype", [int, float, "category"])
def test_the_attained_age_follows_under_any_name(name, dtype):
    axes = {"issue_age": [30, 70], "duration": [1, 30]}
    cells = tabulate(name, axes, BOOK.assign(**{name: AGE.astype(dtype)}))
    assert_allclose(cells["mean"], [30, 59, 70, 99])


def test_a_key_may_reach_the_model_only_through_the_attained_age():
    X = BOOK.assign(attained_age=AGE)
    cells = tabulate("attained_age", AXES, X, ["attained_age", "duration"])
    assert_allclose(cells["mean"], AGE)


def test_with_one_key_each_policy_keeps_its_age_at_issue():
    X = BOOK.assign(attained_age=AGE)
    assert_allclose(tabulate("attained_age", {"duration": [1, 9]}, X)["mean"], [45, 53])
    assert_allclose(tabulate("issue_age", {"duration": [1, 9]}, X)["mean"], 45)


def test_the_age_at_issue_follows_from_the_attained_age():
    axes = {"attained_age": [50], "duration": [1, 11]}
    cells = tabulate("issue_age", axes, BOOK.assign(attained_age=AGE))
    assert_allclose(cells["mean"], [50, 40])


def test_new_business_alone_is_enough_and_a_birthday_may_fall_within_the_year():
    X = pd.DataFrame({"issue_age": [30, 40], "duration": 1, "attained_age": [30, 41]})
    cells = tabulate("attained_age", {"issue_age": [50], "duration": [1, 6]}, X)
    assert_allclose(cells["mean"], [50.5, 55.5])


def test_months_add_whole_years():
    X = BOOK.assign(attained_age=BOOK["issue_age"] + (BOOK["duration"] - 1) // 12)
    axes = {"issue_age": [30], "duration": [12, 13, 25]}
    cells = tabulate("attained_age", axes, X, period="month")
    assert_allclose(cells["mean"], [30, 31, 32])


def test_the_years_left_follow_the_products_term():
    X = pd.concat(
        [BOOK.assign(product="A", term=20), BOOK.assign(product="B", term=30)]
    )
    X["years_left"] = X["term"] - X["duration"]
    cells = tabulate("years_left", {"product": ["A", "B"], "duration": [1, 5]}, X)
    assert_allclose(cells["mean"], [19, 15, 29, 25])


def test_a_function_of_a_key_follows_it_and_says_where_it_is_unknown():
    X = BOOK.assign(is_new=(BOOK["duration"] == 1).astype(int))
    assert_allclose(tabulate("is_new", {"duration": [1, 2]}, X)["mean"], [1, 0])
    with pytest.warns(GuessWarning, match="'is_new' follows from 'duration'.* at 40"):
        assert_allclose(tabulate("is_new", {"duration": [1, 40]}, X)["mean"], [1, 0])


def test_what_each_policy_has_to_itself_determines_nothing():
    rng = np.random.default_rng(0)
    policies = pd.DataFrame({"premium": rng.random(60), "smoker": np.arange(60) % 2})
    X = policies.merge(pd.DataFrame({"duration": range(1, 9)}), "cross")
    cells = tabulate("smoker", {"premium": policies["premium"][:4]}, X)
    assert_allclose(cells["mean"], 0.5)


def test_ages_that_do_not_add_up_are_named():
    X = BOOK.assign(attained_age=np.random.default_rng(0).permutation(AGE))
    with pytest.warns(DataWarning, match="should determine 'attained_age'"):
        tabulate("attained_age", {"issue_age": [30], "duration": [1]}, X)
