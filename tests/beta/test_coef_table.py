"""The table of effects, and level codes against indicator columns."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from statsmodels.othermod.betareg import BetaModel

from sklearn_lapse import BetaRegressor


def make_book(n_rows=600):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {"plan": rng.choice(list("abc"), n_rows), "age": rng.normal(50, 9, n_rows)}
    )
    mean = expit(0.02 * X["age"] - 1 - 0.7 * (X["plan"] == "c"))
    return X, rng.beta(9 * mean, 9 - 9 * mean)


def test_the_table_has_every_level_and_agrees_with_statsmodels():
    X, y = make_book()
    table = BetaRegressor(precision_features=["plan"]).fit(X, y).coef_table()
    plans = np.column_stack([np.ones(len(X)), X["plan"] == "b", X["plan"] == "c"])
    peer = BetaModel(y, np.column_stack([plans, X["age"]]), exog_precision=plans)
    expected = np.insert(peer.fit(disp=False, method="newton").params, [1, 5], 0.0)
    assert table["part"].tolist() == ["mean"] * 5 + ["log precision"] * 4
    assert_allclose(table["coefficient"], expected, atol=1e-6)
    rows = table[table["feature"] == "plan"]
    assert rows["level"].tolist() == list("abcabc")
    assert (
        rows["exposure"].tolist() == X["plan"].value_counts().sort_index().tolist() * 2
    )


def test_a_penalised_fit_has_a_table_that_gives_its_predictions():
    X, y = make_book()
    model = BetaRegressor(alpha=0.1).fit(X, y)
    intercept, _, _, plan_c, slope, _ = model.coef_table()["coefficient"]
    found = model.predict(pd.DataFrame({"plan": ["c"], "age": [40.0]}))[0]
    assert found == pytest.approx(expit(intercept + plan_c + 40 * slope))
