import numpy as np
import pandas as pd
import pytest
from scipy.stats import kendalltau

from sklearn_lapse.datasets import make_dynamic_lapse

# The deviations of Table 1 and the taus of Table 2, in Baione and Santoro.
PRINTED = {
    "deferred capital": (0.3359, 0.13),
    "capitalisation": (0.7463, 0.22),
    "mixed": (0.4322, 0.39),
    "deferred annuity": (0.5674, 0.29),
    "fixed term": (0.5260, 0.11),
    "whole life": (0.3521, 0.21),
}


def test_products_match_the_papers_tables():
    book = make_dynamic_lapse(15_000, autocorrelation=0, random_state=0)
    for name, (deviation, tau) in PRINTED.items():
        rows = book.frame[book.frame["product"] == name]
        assert rows["multiplier"].mean() == pytest.approx(1, abs=0.02)
        assert rows["multiplier"].std() == pytest.approx(deviation, rel=0.03)
        assert kendalltau(rows["spread"], rows["rate"])[0] == pytest.approx(
            tau, abs=0.02
        )
        high = rows[rows["spread"] > 0.015]
        assert high["rate"].mean() == pytest.approx(high["true_rate"].mean(), rel=0.04)
    with_zeros = set(book.data["product"][book.target == 0])
    assert with_zeros == {"capitalisation", "deferred annuity", "fixed term"}


def test_the_spread_is_seeded_and_persistent():
    book, again = (
        make_dynamic_lapse(4000, products="whole life", random_state=1) for _ in "ab"
    )
    pd.testing.assert_frame_equal(book.frame, again.frame)
    assert np.array_equal(book.month, np.arange(4000))
    assert book.data["spread"].autocorr() == pytest.approx(0.8, abs=0.03)
    assert book.data["spread"].std() == pytest.approx(0.015, rel=0.08)


@pytest.mark.parametrize(
    "options",
    [{"n_months": 0}, {"products": ["term"]}, {"products": []}, {"autocorrelation": 1}],
)
def test_bad_parameters(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        make_dynamic_lapse(**options)
