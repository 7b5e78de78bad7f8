"""The printed results of R's betareg, and fits by statsmodels.

Cribari-Neto and Zeileis (2010), Beta Regression in R, J. Stat. Softw. 34(2).
"""

import json
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.discrete.discrete_model import MNLogit
from statsmodels.othermod.betareg import BetaModel

from sklearn_lapse import BetaRegressor, ZeroOneInflatedBeta
from sklearn_lapse._glm import linear_model
from sklearn_lapse._inputs import as_table


@pytest.fixture(scope="module")
def reference(data_folder):
    return json.loads((data_folder / "betareg_reference.json").read_text())


@pytest.fixture(scope="module")
def fits(reference, data_folder):
    return {
        entry["id"]: (entry, *fit_entry(entry, data_folder))
        for entry in reference["models"]
        if (entry["type"], entry["dist"]) == ("ML", "beta")
    }


def fit_entry(entry, folder, **options):
    data = pd.read_csv(folder / entry["data"])
    if entry["subset"]:
        subset = entry["subset"]
        data = data.drop(index=3) if subset.startswith("drop") else data.query(subset)
        data = data.copy()
    if "dyslexia" in data:
        data["dyslexia"] = np.where(data["dyslexia"] == "yes", 1, -1)
        data["dyslexia:iq"] = data["dyslexia"] * data["iq"]
    if "batch" in data:
        data["batch"] = pd.Categorical(data["batch"], [10, *range(1, 10)])
    if "food" in data:
        data["I(food/income)"] = data["food"] / data["income"]
    response, terms = entry["formula"].split(" ~ ")
    terms = terms.replace("dyslexia * iq", "dyslexia + iq + dyslexia:iq")
    mean, _, precision = terms.removesuffix(" | 1").partition(" | ")
    X, y = data[mean.split(" + ")], data[response]
    features = precision.split(" + ") if precision else None
    return (
        BetaRegressor(link=entry["link"], precision_features=features, **options).fit(
            X, y
        ),
        X,
        y,
    )


def misprints(values, printed):
    """List the values that do not round to what was printed."""
    return [
        (value, text)
        for value, text in zip(np.ravel(values), np.ravel(printed), strict=True)
        if not abs(value - float(text))
        <= 0.5 * 10.0 ** Decimal(text).as_tuple().exponent
    ]


def printed_pairs(entry, model, X, y):
    yield from (
        (getattr(model, ours), entry[key])
        for key, ours in [
            ("loglik", "loglik_"),
            ("loglik_v323", "loglik_"),
            ("pseudo_r2", "pseudo_r2_"),
        ]
        if key in entry
    )
    table = model.summary()
    scale = "log precision" if entry["link_phi"] == "log" else "precision"
    for key, part in [("mean", "mean"), ("precision", scale)]:
        rows = table[table["part"] == part].itertuples()
        for row, printed in (
            zip(rows, entry[key].values(), strict=True) if key in entry else ()
        ):
            yield row.coefficient, printed["estimate"]
            if entry["se_information"] == "expected":
                yield row.std_error, printed["se"]
                if "z" in printed:
                    yield row.z, printed["z"]
    residuals = entry.get("residual_summary", {})
    if residuals.get("type") == "Quantile residuals":
        quartiles = np.quantile(model.residuals(X, y), np.linspace(0, 1, 5))
        yield from zip(quartiles, residuals["min_q1_median_q3_max"], strict=True)


def test_every_maximum_likelihood_entry(fits):
    assert len(fits) == 22
    pairs = {name: list(printed_pairs(*fit)) for name, fit in fits.items()}
    print(sum(map(len, pairs.values())), "printed figures")
    wrong = {name: misprints(*zip(*own, strict=True)) for name, own in pairs.items()}
    assert {name: own for name, own in wrong.items() if own} == {}


@pytest.mark.parametrize(("kind", "bias"), [("BC", "correct"), ("BR", "reduce")])
def test_the_entries_without_bias(reference, data_folder, kind, bias):
    entries = [
        e for e in reference["models"] if (e["type"], e["link_phi"]) == (kind, "log")
    ]
    pairs = [
        pair
        for e in entries
        for pair in printed_pairs(e, *fit_entry(e, data_folder, bias=bias))
    ]
    print(len(pairs), "printed figures")
    assert len(entries) == 3
    assert not misprints(*zip(*pairs, strict=True))


def test_the_correction_on_the_precisions_own_scale(reference, data_folder):
    """There the bias is larger by half the variance of the logarithm."""
    (entry,) = [e for e in reference["models"] if e["id"] == "gy_identity_BC"]
    plain, corrected = (
        fit_entry(entry, data_folder, bias=b)[0] for b in (None, "correct")
    )
    step = (
        np.log(corrected.precision_ / plain.precision_) - plain.covariance_[-1, -1] / 2
    )
    assert not misprints(
        plain.precision_ * (1 + step), entry["precision"]["(phi)"]["estimate"]
    )


def test_the_extended_entry(reference, data_folder):
    (entry,) = [e for e in reference["models"] if e["id"] == "rs_xbx"]
    model, *_ = fit_entry(entry, data_folder, boundary="extend")
    table = model.summary()
    printed = [
        row
        for part in ("mean", "precision", "exceedence")
        for row in entry[part].values()
    ]
    for ours, theirs in (("coefficient", "estimate"), ("std_error", "se"), ("z", "z")):
        assert not misprints(table[ours], [row[theirs] for row in printed])
    assert not misprints(
        [model.loglik_, model.exceedance_], [entry["loglik"], entry["nu"]]
    )
    assert model.n_parameters_ == entry["df"]
    assert not misprints(
        table["coefficient"],
        [*reference["extras"]["rs_xbx_coef_4dp"]["values"].values()],
    )


def test_printed_predictions_quantiles_and_covariance(fits, reference):
    extras, (_, model, X, _) = reference["extras"], fits["gy_phi_temp"]
    mean, law = model.predict(X), model.predict_distribution(X)
    columns = [mean, np.log(mean / (1 - mean)), model.predict_precision(X), law.var()]
    ours = np.column_stack([*columns, model.predict_quantile(X, [0.25, 0.5, 0.75])])
    assert not misprints(ours, extras["gy_phi_temp_predict"]["values"])
    cdf = law.cdf([[0.1], [0.2], [0.3]]).T[[0, 4, 9]]
    assert not misprints(cdf, extras["gy_phi_temp_cdf"]["values"])
    assert not misprints(model.covariance_, extras["gy_phi_temp_vcov"]["values"])


def test_printed_criteria_and_residual_correlations(fits, reference):
    extras = reference["extras"]
    for key, attribute in [("aic_gy", "aic_"), ("bic_fe", "bic_")]:
        for name, text in extras[key]["values"].items():
            assert not misprints(getattr(fits[name][1], attribute), text)
    _, model, X, y = fits["gy_continuous"]
    printed = extras["gy_continuous_residual_correlation"]
    ours = np.corrcoef([model.residuals(X, y, kind) for kind in printed["names"][:4]])
    assert not misprints(ours, np.array(printed["values"])[:4, :4])


def test_auto_tabulates_the_printed_likelihoods(fits):
    *_, X, y = fits["fe_phi_persons"]
    model = BetaRegressor(link="auto", precision_features=["persons"]).fit(X, y)
    assert model.link_ == "cauchit"
    table = model.selection_table_["loglik"]
    printed = [
        fits[f"fe_phi_persons_loglik_{link}"][0]["loglik"] for link in table.index
    ]
    assert len(printed) == 5
    assert not misprints(table, printed)


def test_inflated_model_equals_separate_statsmodels_fits(data_folder):
    data = pd.read_csv(data_folder / "betareg_LossAversion.csv")
    # Grade is left out: one of its levels has no zeros, so MNLogit has no optimum.
    X, y = data[["age", "male", "treatment", "arrangement"]], data["invest"].to_numpy()
    design = np.column_stack([np.ones(len(X)), pd.get_dummies(X, drop_first=True)])
    design, inner = design.astype(float), (y > 0) & (y < 1)
    logit = MNLogit(np.where(inner, 2, y), design).fit(disp=False)
    beta = BetaModel(y[inner], design[inner]).fit(
        method="newton", maxiter=100, disp=False
    )

    model = ZeroOneInflatedBeta().fit(X, y)
    table = model.summary().query("part != 'precision'")
    assert_allclose(
        table["coefficient"], np.append(logit.params.T, beta.params), rtol=0, atol=1e-8
    )
    expected = -beta.model.hessian(beta.params, observed=False)
    errors = np.append(logit.bse.T, np.sqrt(np.linalg.inv(expected).diagonal()))
    assert_allclose(table["std_error"], errors, rtol=1e-6)
    assert_allclose(model.log_density(X, y).sum(), logit.llf + beta.llf, rtol=1e-10)
    _, s, w = logit.predict(design).T
    assert_allclose(model.predict(X), s + w * beta.predict(design), atol=1e-9)

    # Drawn scores have statsmodels' covariance, also across the two classes.
    fitted = linear_model(model.classifier_)
    draws = fitted.draw(40_000, np.random.default_rng(0))
    scores = draws[:, 1:] @ fitted.design_rows(as_table(X[:1]), "error")[0]
    row = np.kron(np.eye(2), design[0])
    assert_allclose(np.cov(scores.T), row @ logit.cov_params() @ row.T, rtol=0.04)
