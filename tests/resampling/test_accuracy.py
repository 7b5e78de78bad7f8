"""Against known probabilities, and on real policies."""

import numpy as np
import pytest
from imblearn.over_sampling import SMOTE, RandomOverSampler
from imblearn.under_sampling import RandomUnderSampler
from numpy.testing import assert_allclose
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression

from sklearn_lapse import ResamplingDebiaser
from sklearn_lapse.datasets import make_rare_lapses

from ..test_examples import load

MODELS = {
    "logistic": LogisticRegression(solver="newton-cholesky"),
    "forest": RandomForestClassifier(8, min_samples_leaf=3, max_samples=0.1),
    "boosting": HistGradientBoostingClassifier(
        max_iter=6, learning_rate=0.4, max_leaf_nodes=8, max_bins=32
    ),
}
SAMPLERS = {
    "under": RandomUnderSampler(),
    "over": RandomOverSampler(),
    "smote": SMOTE(),
    "chain": [SMOTE(sampling_strategy="minority"), RandomUnderSampler()],
}


@pytest.mark.parametrize(
    ("sampler", "paid_up_rate"), [*((each, 0.0) for each in SAMPLERS), ("chain", 0.05)]
)
@pytest.mark.parametrize("name", MODELS)
def test_the_default_restores_the_rate_and_cuts_the_error(name, sampler, paid_up_rate):
    """A small version of benchmarks/resampling_accuracy.py."""
    book = make_rare_lapses(12_000, paid_up_rate=paid_up_rate, random_state=0)
    X, fresh = np.split(book.data.to_numpy(), 2)
    truth = book.probabilities.to_numpy()[len(X) :]
    y = book.target[: len(X)].factorize(sort=True)[0]
    model = ResamplingDebiaser(MODELS[name], SAMPLERS[sampler], cv=3, random_state=0)
    corrected = model.fit(X, y).predict_proba(fresh)
    raw = np.mean([each.predict_proba(fresh) for each in model.estimators_], axis=0)
    # So few events fix the true rate to 7% only: their own rate is what can be known.
    assert_allclose(corrected.mean(axis=0), np.bincount(y) / len(y), rtol=0.05)
    assert np.abs(corrected - truth).mean() < np.abs(raw - truth).mean() / 2


def test_the_simulator_draws_from_its_probabilities():
    book = make_rare_lapses(50_000, lapse_rate=0.02, paid_up_rate=0.1, random_state=0)
    assert_allclose(book.probabilities.mean(), [0.88, 0.02, 0.1], rtol=1e-6)
    for state, p in book.probabilities.items():
        high = p > p.median()
        excess = ((book.target == state) - p).groupby(high).sum()
        assert (excess.abs() < 3 * np.sqrt((p * (1 - p)).groupby(high).sum())).all()
    with pytest.raises(ValueError, match="The sum of the rates"):
        make_rare_lapses(lapse_rate=0.5, paid_up_rate=0.5)


def test_the_example_on_simulated_data(tmp_path):
    example = load("resampling_study")
    table = example["run"](example["simulated_study"](9_000), tmp_path)
    inside = table["ratio"].between(table["lower"], table["upper"])
    assert inside.tolist() == [False, True, True]
    assert len(list(tmp_path.glob("*.png"))) == 2


def test_us_policies_meet_their_held_out_experience(tmp_path, data_folder):
    example = load("resampling_study")
    study = example["us_study"](data_folder / "cas_uslapseagent.csv.gz")
    assert study.rows["lapsed"].sum() == 11_098
    ratio = example["run"](study, tmp_path)["ratio"]
    assert ratio["Uncorrected"] < 0.15
    assert 0.95 < ratio["Corrected"] < 1.05
