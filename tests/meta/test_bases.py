"""Each meta-estimator on each kind of base: the true rates, or a clear error."""

import numpy as np
import pandas as pd
import pytest
from imblearn.pipeline import make_pipeline as make_sampling_pipeline
from imblearn.under_sampling import RandomUnderSampler
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn import config_context
from sklearn.base import clone, is_classifier
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import VotingClassifier
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_predict
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from xgboost import XGBClassifier

import sklearn_lapse as sl
from sklearn_lapse.experience import cells_to_rows

from ..common.cases import CASES, ESTIMATORS

# Cells without noise. Unweighted, every rate would be a half.
CELLS = pd.DataFrame({"x": np.tile([0.0, 1.0], 30), "years": 1000.0})
TRUTH = expit(-4 + 2.5 * np.arange(2))
CELLS["lapses"] = CELLS["years"] * np.tile(TRUTH, 30)
X, LAPSED, WEIGHTS, GROUPS = cells_to_rows(CELLS, "lapses", "years", return_groups=True)
LABELS = np.array(["active", "lapse"])[LAPSED]
FOLDS = GroupKFold(2, shuffle=True, random_state=0)

LOGIT, PEER = sl.FusedTrendLassoLogit(alpha=0), LogisticRegression(C=1e6)
ONLY_X = make_column_transformer(("passthrough", ["x"]))
SCALED = make_column_transformer((StandardScaler(), ["x"]))
BINNED = make_column_transformer((sl.TreeBinner(), ["x"])).set_output(
    transform="pandas"
)
SEARCH = {"scoring": "neg_log_loss", "cv": FOLDS, "error_score": "raise"}
FLAT = sl.FusedTrendLassoLogit(alpha=1)
BASES = {
    "lasso": LOGIT,
    "Pipeline": make_pipeline(sl.TreeBinner(["x"]), make_pipeline(LOGIT)),
    "ColumnTransformer": make_pipeline(BINNED, LOGIT),
    "sampler": make_sampling_pipeline(RandomUnderSampler(random_state=0), LOGIT),
    "search": GridSearchCV(LOGIT, {"alpha": [1, 0]}, **SEARCH),
    "swapped step": GridSearchCV(
        Pipeline([("x", SCALED), ("model", KNeighborsClassifier())]),
        {"model": [FLAT, PEER]},
        **SEARCH,
    ),
    "calibrated": CalibratedClassifierCV(make_pipeline(SCALED, PEER), cv=FOLDS),
    "voting": VotingClassifier(
        [("a", make_pipeline(SCALED, PEER)), ("b", LOGIT)], voting="soft"
    ),
    "frozen": None,
    "XGBoost": make_pipeline(ONLY_X, XGBClassifier(n_estimators=30, n_jobs=1)),
    "no weights": make_pipeline(ONLY_X, KNeighborsClassifier()),
}


def classify(model, features=X, y=LABELS):
    model.fit(features, y, sample_weight=WEIGHTS, groups=GROUPS)
    return model.predict_proba(features[:4:2])[:, 1]


def two_part(base):
    model = sl.ZeroOneInflatedBeta(base).fit(X, LAPSED, WEIGHTS, GROUPS)
    return model.predict_components(X[:4:2])["surrender"]


def two_stage(base):
    rows = CELLS[["x"]].assign(spread=0.0)
    model = sl.DynamicLapseRegressor(base, DummyRegressor())
    return model.fit(rows, CELLS["lapses"] / 1000, CELLS["years"]).predict_base(
        rows[:2]
    )


STATES = X.assign(previous_state="active")
WRAPPERS = {
    "OneVsAllRescaled": lambda base: classify(sl.OneVsAllRescaled(base)),
    "OneVsOneCoupling": lambda base: classify(sl.OneVsOneCoupling(base)),
    "NestedBinary": lambda base: classify(sl.NestedBinary(base)),
    "MultiStateModel": lambda base: classify(
        sl.MultiStateModel(base, history="none"), STATES
    ),
    "split and nested": lambda base: classify(
        sl.MultiStateModel(sl.NestedBinary(base), history="split"), STATES
    ),
    "ResamplingDebiaser": lambda base: classify(
        sl.ResamplingDebiaser(base, cv=2, random_state=0)
    ),
    "ZeroOneInflatedBeta": two_part,
    "DynamicLapseRegressor": two_stage,
}
FROZEN_LABELS = {
    "ZeroOneInflatedBeta": np.array(["no event", "surrender"])[LAPSED],
    "DynamicLapseRegressor": LAPSED,
}


def refusal(wrapper, base):
    if base == "no weights":
        return "KNeighborsClassifier takes no sample_weight"
    if base == "sampler" and wrapper != "ResamplingDebiaser":
        return "sample_weight cannot follow the rows through the sampler"
    if base == "frozen" and wrapper in ("NestedBinary", "split and nested"):
        return "which a FrozenEstimator never is"
    return None


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("base", BASES)
@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_weighted_cells_give_the_true_rates_or_a_reason(wrapper, base, routing):
    estimator = BASES[base]
    if base == "frozen":
        mine = clone(LOGIT).fit(X, FROZEN_LABELS.get(wrapper, LABELS), WEIGHTS)
        estimator = FrozenEstimator(mine)
    own = mine if base == "frozen" else estimator
    before = repr(own), set(vars(own))
    with config_context(enable_metadata_routing=routing):
        if (reason := refusal(wrapper, base)) is None:
            assert_allclose(WRAPPERS[wrapper](estimator), TRUTH, rtol=0.02)
        else:
            with pytest.raises(ValueError, match=reason):
                WRAPPERS[wrapper](estimator)
    assert (repr(own), set(vars(own))) == before


CLASSIFIERS = [name for name in ESTIMATORS if is_classifier(CASES[name].template)]


@pytest.mark.parametrize("name", CLASSIFIERS)
def test_cross_val_predict_gives_the_held_out_probabilities(name):
    case = CASES[name]
    rows = np.arange(len(case.y))
    folds = [(rows[::2], rows[1::2]), (rows[1::2], rows[::2])]
    found = cross_val_predict(
        case.new(), case.X, case.y, cv=folds, method="predict_proba"
    )
    expected = case.fit(case.X[::2], case.y[::2]).predict_proba(case.X[1::2])
    assert_allclose(found[1::2], expected, atol=1e-9)


@pytest.mark.parametrize(
    "model",
    [
        sl.FusedTrendLassoLogit(reference_class="active"),
        sl.NestedBinary(tree=("lapse", ("active", "paid_up"))),
        sl.MultiStateModel(transitions={"paid_up": ["paid_up", "lapse"]}),
        sl.ResamplingDebiaser(
            target_prior={"active": 0.8, "lapse": 0.1, "paid_up": 0.1}
        ),
    ],
)
def test_a_parameter_that_names_a_class_says_what_recoded_it(model):
    case = CASES["MultiStateModel"]
    with pytest.raises(ValueError, match=r"cross_val_predict.* number the classes"):
        cross_val_predict(model, case.X, case.y, cv=2, method="predict_proba")


def test_recoded_classes_cannot_be_projected():
    case = CASES["MultiStateModel"]
    model = case.fit(y=np.unique(case.y, return_inverse=True)[1])
    with pytest.raises(ValueError, match="Label the states alike"):
        model.project(case.X, 2)


@pytest.mark.parametrize(
    "labels", [["active", "lapse", "paid_up"], [0, 1, 2], [1, 5, 9]]
)
def test_xgboost_serves_a_state_that_lacks_a_class(labels):
    start, end = np.take(labels, [[0, 0, 0, 2, 2], [0, 1, 2, 1, 2]])
    rows = pd.DataFrame({"previous_state": start, "x": 1.0})
    model = sl.MultiStateModel(
        XGBClassifier(n_estimators=30, n_jobs=1), history="split"
    )
    model.fit(rows, end, [700, 100, 200, 300, 700])
    assert_allclose(
        model.predict_proba(rows[2:4]), [[0.7, 0.1, 0.2], [0, 0.3, 0.7]], atol=0.01
    )
    assert model.estimators_[labels[2]].predict(rows[["x"]][:1]).tolist() == labels[2:]
