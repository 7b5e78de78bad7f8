"""How close resampled models come to the true probabilities, corrected and not.

Each case trains on 100,000 simulated rows and predicts 200,000 fresh ones. This
measures accuracy, not time. `--classes` and `--model` run a part of the table.
"""

import argparse

import numpy as np
from imblearn.over_sampling import SMOTE, RandomOverSampler
from imblearn.under_sampling import RandomUnderSampler
from measure import heading, row
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_lapse import ResamplingDebiaser
from sklearn_lapse.datasets import make_rare_lapses
from sklearn_lapse.resampling import correct_prior_shift

MODELS = {
    "logistic": make_pipeline(StandardScaler(), LogisticRegression()),
    "forest": RandomForestClassifier(
        25, min_samples_leaf=5, max_samples=0.2, random_state=0
    ),
    "boosting": HistGradientBoostingClassifier(
        max_iter=50, max_leaf_nodes=15, early_stopping=False, random_state=0
    ),
}


def triple_the_exits(y):
    labels, counts = np.unique(y, return_counts=True)
    return dict(zip(labels[1:], 3 * counts[1:], strict=True))


SAMPLERS = {
    "under": [RandomUnderSampler(random_state=0)],
    "over": [RandomOverSampler(random_state=0)],
    "SMOTE": [SMOTE(random_state=0)],
    "SMOTE, under": [
        SMOTE(sampling_strategy=triple_the_exits, random_state=0),
        RandomUnderSampler(random_state=0),
    ],
}


def simulate(n_classes, n_rows):
    """Return training rows, and twice as many fresh ones with their probabilities."""
    paid_up_rate = 0.05 if n_classes == 3 else 0.0
    book = make_rare_lapses(3 * n_rows, paid_up_rate=paid_up_rate, random_state=0)
    X, y, truth = book.data, book.target.to_numpy(), book.probabilities.to_numpy()
    return X[:n_rows], y[:n_rows], X[n_rows:], truth[n_rows:]


def predictions(model, samplers, X, y, X_fresh):
    """Return the uncorrected, Bayes-corrected and default predictions."""
    X_resampled, y_resampled = X, y
    for sampler in samplers:
        X_resampled, y_resampled = clone(sampler).fit_resample(X_resampled, y_resampled)
    raw = clone(model).fit(X_resampled, y_resampled).predict_proba(X_fresh)
    shares = [np.unique(v, return_counts=True)[1] / len(v) for v in (y_resampled, y)]
    default = ResamplingDebiaser(model, samplers, random_state=0).fit(X, y)
    return raw, correct_prior_shift(raw, *shares), default.predict_proba(X_fresh)


def score(predicted, truth):
    """Return the exits' predicted over true rates, and their mean absolute error."""
    ratios = predicted.mean(axis=0) / truth.mean(axis=0)
    return ratios[1:], np.abs(predicted - truth)[:, 1:].mean()


def cell(ratios, error):
    return f"{', '.join(f'{ratio:.3f}' for ratio in ratios)} ({100 * error:.2f})"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--classes", type=int, choices=[2, 3])
    parser.add_argument("--model", choices=MODELS)
    parser.add_argument("--rows", type=int, default=100_000)
    arguments = parser.parse_args()
    columns = ["Uncorrected", '`"prior"`', "Default", "Never resampled"]
    for n_classes in [arguments.classes] if arguments.classes else [2, 3]:
        X, y, X_fresh, truth = simulate(n_classes, arguments.rows)
        title = "predicted over true rate (absolute error, percentage points)"
        heading(f"{n_classes} classes: {title}", "Model", "Sampler", *columns)
        for name in [arguments.model] if arguments.model else MODELS:
            plain = clone(MODELS[name]).fit(X, y).predict_proba(X_fresh)
            for label, samplers in SAMPLERS.items():
                results = *predictions(MODELS[name], samplers, X, y, X_fresh), plain
                row(name, label, *(cell(*score(each, truth)) for each in results))


if __name__ == "__main__":
    main()
